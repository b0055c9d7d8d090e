"""Between complex baseband and real audio on a carrier."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

ROLL_OFF = 0.25
REACH = 12  # baseband samples that the pulse extends to each side
_LEVEL = 0.5  # audio amplitude of a baseband sample of magnitude 1, which leaves room for |1 + j| and for overshoot


class Passband:
    """x(n) = ½ Re{e^{jωn} Σ_k s_k p(n − kR)}, and its matched filter; R is ``ratio``, and ω is 2π ``carrier``.

    The pulse p is a root-raised cosine, so that up and then down returns s. With any other delay between the two,
    the response is flat over the middle 75% of the baseband rate. The audio spans 1.25 times that rate.
    """

    def __init__(self, ratio: int, carrier: float) -> None:
        self.ratio = ratio
        self.margin = REACH * ratio  # audio frames before the first sample and after the last
        self._carrier = carrier
        size = 64 * self.margin
        excess = (np.fft.rfftfreq(size, 1 / ratio) - (1 - ROLL_OFF) / 2) / ROLL_OFF
        pulse = np.fft.irfft(np.cos(np.pi / 2 * np.clip(excess, 0, 1)), size)
        self._pulse = ratio * np.roll(pulse, self.margin)[: 2 * self.margin + 1]
        self._phases = np.pad(self._pulse, (0, ratio - 1)).reshape(-1, ratio)[::-1].astype(complex)

    def span(self, time: int, count: int) -> tuple[int, int]:
        """The first audio frame, and the number of frames, that ``count`` samples from ``time`` touch."""
        return time * self.ratio - self.margin, (count - 1) * self.ratio + 2 * self.margin + 1

    def up(self, samples: NDArray[Any], time: int) -> NDArray[np.float32]:
        """``(count, channels)`` samples to the audio of their span."""
        padded = np.pad(samples.T, [(0, 0), (2 * REACH, 2 * REACH)])
        shaped = sliding_window_view(padded, len(self._phases), axis=1) @ self._phases
        shaped = shaped.reshape(len(padded), -1).T[: 1 - self.ratio]
        return (_LEVEL * (shaped * self._oscillator(time, len(samples))).real).astype(np.float32)

    def down(self, audio: NDArray[Any], time: int, count: int) -> NDArray[Any]:
        """The audio of a span to its ``count`` samples."""
        mixed = audio * self._oscillator(time, count).conj()
        windows = sliding_window_view(mixed, len(self._pulse), axis=0)[:: self.ratio]
        return 2 / (_LEVEL * self.ratio) * (windows @ self._pulse.astype(complex))

    def _oscillator(self, time: int, count: int) -> NDArray[np.complex128]:
        first, frames = self.span(time, count)
        return np.exp(2j * np.pi * (self._carrier * np.arange(first, first + frames) % 1))[:, None]
