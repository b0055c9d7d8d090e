"""CP-OFDM: where a frame's symbols lie in time and frequency, and the transforms between the two."""

import hashlib
import math
from functools import cached_property

import numpy as np

from dsp_blocks._core import Array, Slot
from dsp_blocks._numerics import Fft
from dsp_blocks._scenario import Scenario, fft_size

SYNC_SYMBOLS = 2
_CONTROL_SUBCARRIERS = 144  # at least, which codes the beacon's message at a rate under 1/7


class Layout:
    """A scenario's frame as OFDM symbols. Places are in samples from the frame's start, on the base station's clock:

        quiet | ranging | gap | pilots | uplink data | guard, gap | sync, sync, message | downlink | quiet

    That is a whole ``period``. Of a ``cycle`` of ``beacon_every`` frames, only the first has the beacon and is used for
    ranging, and only the last ends with the quiet symbol; the others are so much shorter.

    Symbol ``t`` of a slot lies on subcarrier ``t mod width`` of its subband, in the slot's OFDM symbol ``t // width``.
    A *grid* is ``(OFDM symbols, subcarriers, ports)``, in rising frequency and without the centre subcarrier.
    The transforms have work areas, so each thread needs a layout of its own.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.width, self.subcarriers = scenario.subband_width, scenario.subbands * scenario.subband_width
        self.fft_size, self.prefix = fft_size(self.subcarriers), scenario.prefix
        self.symbol = self.fft_size + self.prefix
        self._below = scenario.subbands // 2 * self.width  # subcarriers under the centre, which splits no subband
        self.frequencies = np.arange(self.subcarriers) - self._below
        self.frequencies[self._below :] += 1
        self.lengths = [*scenario.frame.lengths[: Slot.DOWNLINK_PILOTS], 0, scenario.downlink_symbols]  # by Slot
        self.rows = [math.ceil(length / self.width) for length in self.lengths]  # OFDM symbols
        self.beacon_rows = SYNC_SYMBOLS + math.ceil(_CONTROL_SUBCARRIERS / self.subcarriers)

        self.ranging = self.symbol
        self.pilots = 3 * self.symbol
        self.uplink_data = self.pilots + self.rows[Slot.UPLINK_PILOTS] * self.symbol
        self.turnaround = (self.rows[Slot.UPLINK_DATA] + self.rows[Slot.GUARD] + 1) * self.symbol
        self.beacon = self.uplink_data + self.turnaround
        self.period = self.beacon + (self.beacon_rows + self.rows[Slot.DOWNLINK_DATA] + 1) * self.symbol
        self.beacon_every, self._beacon_length = scenario.beacon_every, self.beacon_rows * self.symbol
        self._bare = self.period - self._beacon_length - self.symbol
        self.cycle = self.period + (self.beacon_every - 1) * self._bare
        self.mean_period = self.cycle / self.beacon_every

        # The amplitude on a radio's scale of a unit symbol. It is fixed, so that the effective gain is steady.
        self.unit = 10 ** (-scenario.backoff_db / 20) * math.sqrt(self.fft_size / self.subcarriers)
        self.array_unit = self.unit * math.sqrt(scenario.antennas / scenario.downlink_power)
        self.user_unit = self.unit / math.sqrt(scenario.uplink_power)
        self._early = self.prefix // 3  # how far the FFT window reaches into the prefix

    def start(self, frame: int) -> int:
        """The sample at which a frame begins, if frame 0 begins at 0."""
        cycles, place = divmod(frame, self.beacon_every)
        return cycles * self.cycle + place * self._bare + (place > 0) * self._beacon_length

    def frame_at(self, time: int) -> int:
        """The frame that holds a sample."""
        cycles, within = divmod(time, self.cycle)
        place = min(max(within - self._beacon_length, 0) // self._bare, self.beacon_every - 1)
        return cycles * self.beacon_every + place

    def has_beacon(self, frame: int) -> bool:
        return frame % self.beacon_every == 0

    def downlink(self, frame: int) -> int:
        """The place in a frame of its first precoded sample."""
        return self.beacon + self.has_beacon(frame) * self._beacon_length

    def spent(self, slot: Slot) -> float:
        """Subcarriers times OFDM symbols that a data slot's direction takes: all of the frame but guard_symbols."""
        if slot == Slot.DOWNLINK_DATA:
            return (self.rows[slot] + (self.beacon_rows + 1) / self.beacon_every) * self.subcarriers
        return (self.beacon // self.symbol - self.rows[Slot.GUARD]) * self.subcarriers

    def sequence(self, name: str, length: int | None = None) -> Array:
        """Fixed QPSK symbols that look random, by default one for each subcarrier: the bytes of SHAKE-128(name)."""
        octets = np.frombuffer(hashlib.shake_128(name.encode()).digest(length or self.subcarriers), np.uint8)
        return np.exp(0.5j * np.pi * (octets % 4 + 0.5)).astype(np.complex64)

    def in_stream_order(self, values: Array) -> Array:
        """Values ``(subcarriers, ...)`` in the order in which a stream holds an OFDM symbol: by place, then subband."""
        return np.ascontiguousarray(values.reshape(-1, self.width, *values.shape[1:]).swapaxes(0, 1)).reshape(
            values.shape
        )

    def delayed(self, samples: float) -> Array:
        """What a delay multiplies a grid by."""
        return phasors(-2 * np.pi * samples / self.fft_size * self.frequencies)[:, None]

    def window(self, delay: float = 0.0) -> Array:
        """What makes an ``analyser`` unitary and true in phase, for samples that came a fraction ``delay`` late."""
        return self.delayed(-self._early - delay) * np.float32(self.fft_size**-0.5)

    def synthesiser(self, stream: bool = False) -> Fft:
        """From a grid's rows, or a ``stream``'s, to samples with their prefix. It is unscaled."""
        writes = self.prefix + np.arange(self.fft_size)
        return Fft(self.fft_size, True, self.bins(stream), writes, (self.subcarriers, self.symbol), self.prefix)

    def analyser(self, stream: bool = False) -> Fft:
        """The way back, but for the ``window``.

        Paths from a third of the prefix early to two thirds late cause no interference.
        """
        reads = self.prefix - self._early + np.arange(self.fft_size)
        return Fft(self.fft_size, False, reads, self.bins(stream), (self.symbol, self.subcarriers))

    def bins(self, stream: bool = False) -> Array:
        """For each bin of the FFT, its row in an OFDM symbol of a grid or of a ``stream``; −1 if it is unused."""
        rows = np.full(self.fft_size, -1)
        rows[self.in_stream_order(self.frequencies) if stream else self.frequencies] = np.arange(self.subcarriers)
        return rows

    @cached_property
    def _transforms(self) -> tuple[Fft, Fft]:
        return self.synthesiser(), self.analyser()

    def modulate(self, grid: Array) -> Array:
        """The samples ``(count, ports)`` of a grid, by a unitary transform, each symbol behind its prefix."""
        rows, _, ports = grid.shape
        samples = np.empty((rows * self.symbol, ports), np.complex64)
        self._transforms[0](np.multiply(grid.reshape(-1, ports), self.fft_size**-0.5, dtype="F", order="C"), samples)
        return samples

    def demodulate(self, samples: Array, delay: float = 0.0) -> Array:
        """The grid in whole symbols that came ``delay`` samples late, which is a fraction."""
        ports = samples.shape[1]
        grid = np.empty((len(samples) // self.symbol, self.subcarriers, ports), np.complex64)
        self._transforms[1](np.ascontiguousarray(samples, "F"), grid.reshape(-1, ports), after=self.window(delay))
        return grid

    def shifted(self, samples: Array, subcarriers: float) -> Array:
        """Samples ``(count, ports)`` moved up in frequency."""
        phase = 2 * np.pi * subcarriers / self.fft_size * np.arange(len(samples))
        return samples * phasors(phase)[:, None]


def phasors(phase: Array) -> Array:
    """``exp(j · phase)`` as complex64, by NumPy's vectorised single-precision sine and cosine."""
    reduced = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    out = np.empty(reduced.shape, np.complex64)
    out.real, out.imag = np.cos(reduced), np.sin(reduced)
    return out
