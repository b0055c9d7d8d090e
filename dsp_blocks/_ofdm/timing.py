"""Finding known OFDM symbols in samples, and following a clock from them."""

from typing import NamedTuple

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._ofdm.layout import Layout


class Arrival(NamedTuple):
    """When a known symbol came, in samples after its window's time, and the variance of that."""

    delay: float
    variance: float


def measure_arrival(layout: Layout, responses: Array) -> Arrival | None:
    """The centroid of the delay profile of ``responses``: a grid, divided by what was sent. None if that is noise.

    Paths count within half a prefix of zero delay. The other delays show the noise, which is taken out.
    """
    size, half = layout.fft_size, layout.prefix // 2
    spectrum = np.zeros((len(responses), size, responses.shape[2]), np.complex64)
    spectrum[:, layout.frequencies] = responses * np.hanning(layout.subcarriers + 2)[1:-1, None]
    profile = np.roll((np.abs(np.fft.ifft(spectrum, axis=1)) ** 2).sum(axis=(0, 2), dtype=float), half)
    near, noise = profile[: 2 * half + 1], profile[2 * half + 1 :].mean()
    alike = 2 * size / layout.subcarriers  # neighbouring delays that share one draw of the noise
    looks = responses.shape[0] * responses.shape[2]
    deviation = noise * np.sqrt(alike * len(near) * size / (size - len(near)) / looks)
    total = near.sum() - noise * len(near)
    if not total > 6 * deviation:
        return None
    delay = (near - noise) @ np.arange(-half, half + 1) / total
    return Arrival(float(np.clip(delay, -half, half)), float((deviation / total * half) ** 2 / 3))


def correlation_power(samples: Array, pattern: Array) -> Array:
    """``|Σ_n samples[lag + n] conj(pattern[n])|²`` at each lag where it fits; the ports broadcast."""
    size = 1 << (len(samples) - 1).bit_length()
    product = np.fft.fft(samples, size, 0, "ortho") * np.fft.fft(pattern, size, 0, "ortho").conj()
    return (size * np.abs(np.fft.ifft(product, axis=0)[: len(samples) - len(pattern) + 1])) ** 2


def find_symbol(layout: Layout, samples: Array, sequence: Array) -> Arrival | None:
    """Where in ``samples``, ``(count, ports)``, the one OFDM symbol that holds ``sequence`` begins."""
    start = int(correlation_power(samples, layout.modulate(sequence[None, :, None])).sum(axis=1).argmax())
    grid = layout.demodulate(samples[start : start + layout.symbol])
    arrival = measure_arrival(layout, grid * sequence.conj()[:, None])
    return arrival and Arrival(start + arrival.delay, arrival.variance)


class FrameTimes:
    """When frames start on a clock that runs a little fast or slow: a Kalman filter of the start and the period.

    ``jitter`` is the deviation of a measured start that is not due to noise, as fading moves the profile's centroid.
    """

    _CLOCK_ERROR = 5e-5  # of the rate, before anything is known

    def __init__(self, frame: int, start: float, period: int, jitter: float) -> None:
        self._frame, self._state, self._jitter = frame, np.array([start, period], float), jitter
        self._covariance = np.diag([jitter**2, (self._CLOCK_ERROR * period) ** 2])

    @property
    def period(self) -> float:
        return float(self._state[1])

    def start(self, frame: int) -> float:
        return float(self._state[0] + (frame - self._frame) * self._state[1])

    def correct(self, frame: int, late: Arrival) -> None:
        """Take in that a frame started later than ``start`` foretold."""
        steps = frame - self._frame
        ahead = np.array([[1, steps], [0, 1]])
        covariance = ahead @ self._covariance @ ahead.T + np.diag([1e-2, 1e-5]) * steps * self._jitter**2
        gain = covariance[0] / (covariance[0, 0] + self._jitter**2 + late.variance)
        self._frame, self._state = frame, ahead @ self._state + gain * late.delay
        self._covariance = covariance - np.outer(gain, covariance[0])
