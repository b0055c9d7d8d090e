"""Finding known OFDM symbols in samples, and what their times tell: a clock, and which users are there and how far."""

import math
from typing import NamedTuple

import numpy as np

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._numerics import Fft, kernel, own_part, shared
from dsp_blocks._ofdm.layout import Layout
from dsp_blocks._ofdm.noise import Average, mean_powers

JOINING_FRAMES = 3  # from a user's first timing advance to its first pilots, as both ends reckon
MOST_UNANSWERED = 4  # turns to range, before a user counts as gone


class Arrival(NamedTuple):
    """When a known symbol came, in samples after its window's time, and the variance of that."""

    delay: float
    variance: float


@kernel
def _profile_sums(taps: Array, half: int) -> tuple[float, float, float]:
    """The energy in the first ``2 · half + 1`` delays, its moment about their middle, and the energy in the others."""
    near = moment = far = 0.0
    for symbol in range(len(taps)):
        for delay in range(taps.shape[1]):
            power = np.float32(0)
            for n in range(taps.shape[2]):
                power += taps[symbol, delay, n] * taps[symbol, delay, n]
            if delay <= 2 * half:
                near, moment = near + float(power), moment + float(power) * (delay - half)
            else:
                far += float(power)
    return near, moment, far


class DelayMeter:
    """Measures when known symbols came, from ``symbols`` of them on ``ports`` ports."""

    def __init__(self, layout: Layout, symbols: int, ports: int) -> None:
        size, self._half = layout.fft_size, layout.prefix // 2
        delays = (np.arange(size) + self._half) % size  # the profile begins half a prefix early
        self._to_delays = Fft(size, True, layout.bins(), delays, (layout.subcarriers, size))
        self._taper = np.hanning(layout.subcarriers + 2)[1:-1, None].astype(np.complex64)
        self._taps, lags = aligned_zeros((symbols, size, ports)), 2 * self._half + 1
        alike = 2 * size / layout.subcarriers  # neighbouring delays that share one draw of the noise
        self._spread = math.sqrt(alike * lags * size / (size - lags) / (symbols * ports))

    def measure(self, responses: Array) -> Arrival | None:
        """The centroid of the delay profile of ``responses``: a grid, divided by what was sent. None if that is noise.

        Paths count within half a prefix of zero delay. The other delays show the noise, which is taken out.
        """
        ports, half = self._taps.shape[2], self._half
        self._to_delays(responses.reshape(-1, ports), self._taps.reshape(-1, ports), self._taper)
        near, moment, far = _profile_sums(self._taps.view(np.float32), half)
        noise = far / (self._taps.shape[1] - 2 * half - 1)
        total, deviation = near - noise * (2 * half + 1), noise * self._spread
        if not total > 6 * deviation:
            return None
        return Arrival(min(max(moment / total, -half), half), (deviation / total * half) ** 2 / 3)


def correlation_power(samples: Array, pattern: Array) -> Array:
    """``|Σ_n samples[lag + n] conj(pattern[n])|²`` at each lag where it fits; the ports broadcast."""
    size = 1 << (len(samples) - 1).bit_length()
    product = np.fft.fft(samples, size, 0, "ortho") * np.fft.fft(pattern, size, 0, "ortho").conj()
    return (size * np.abs(np.fft.ifft(product, axis=0)[: len(samples) - len(pattern) + 1])) ** 2


class Correlator:
    """``correlation_power`` with one ``pattern``, again and again, in windows ``(length, ports)``."""

    def __init__(self, pattern: Array, length: int, ports: int) -> None:
        size = min(size for n in range(4, 30) for size in (2 << n, 3 << n) if size >= length)
        self._forward, self._back = Fft(size), Fft(size, True)
        self._matched = (np.fft.fft(pattern, size, 0).conj() / size).astype(np.complex64)
        self._spectrum, self._sums = aligned_zeros((size, ports)), aligned_zeros((length - len(pattern) + 1, ports))

    def power(self, samples: Array, weights: Array) -> Array:
        """At each lag, in a weighted sum over the ports."""
        self._forward(samples, self._spectrum, after=self._matched)
        self._back(self._spectrum, self._sums)
        parts = self._sums.view(np.float32)
        return np.square(parts, out=parts) @ np.repeat(weights, 2).astype(np.float32)


class FrameTimes:
    """When frames start on a clock that runs a little fast or slow: a Kalman filter of the start and the period.

    A ``frame`` is a place on the base station's clock, in periods. ``jitter`` is the deviation of a measured start that
    is not due to noise, as fading moves the profile's centroid.
    """

    _CLOCK_ERROR = 5e-5  # of the rate, before anything is known

    def __init__(self, frame: float, start: float, period: int, jitter: float) -> None:
        self._frame, self._start, self.period, self._jitter = frame, float(start), float(period), jitter
        self._covariance = jitter**2, 0.0, (self._CLOCK_ERROR * period) ** 2  # of the start, of both, of the period

    def start(self, frame: float) -> float:
        return self._start + (frame - self._frame) * self.period

    def correct(self, frame: float, late: Arrival) -> None:
        """Take in that a frame started later than ``start`` foretold."""
        steps, jitter, (start, both, period) = frame - self._frame, self._jitter**2, self._covariance
        start += steps * (2 * both + steps * period + 1e-2 * jitter)
        both, period = both + steps * period, period + 1e-5 * steps * jitter
        weight = 1 / (start + jitter + late.variance)
        self._frame, self._start = frame, self.start(frame) + start * weight * late.delay
        self.period += both * weight * late.delay
        self._covariance = start - start * start * weight, both - start * both * weight, period - both * both * weight


@shared
def _phase_steps(part: int, parts: int, estimate: Array, out: Array) -> None:
    """The inner product of each subband with the one below."""
    for subband in own_part(len(out), part, parts):
        for user in range(out.shape[1]):
            below, here = estimate[subband, user], estimate[subband + 1, user]
            along = across = np.float32(0)
            for n in range(len(here) // 2):
                along += here[2 * n] * below[2 * n] + here[2 * n + 1] * below[2 * n + 1]
                across += here[2 * n + 1] * below[2 * n] - here[2 * n] * below[2 * n + 1]
            out[subband, user] = complex(along, across)


@shared
def _turn_back(part: int, parts: int, estimate: Array, steps: Array, phases: Array, out: Array) -> None:
    own = own_part(len(estimate), part, parts)
    for user in range(estimate.shape[1]):
        total = 0j
        for subband in range(len(steps)):
            total += steps[subband, user]
        real, imaginary = total.real, total.imag
        size = np.sqrt(real * real + imaginary * imaginary)
        step, phasor = complex(real / size, -imaginary / size) if size > 0 else 1 + 0j, np.exp(1j * phases[user])
        for subband in range(own.stop):
            if subband >= own.start:
                here, turned = estimate[subband, user], out[subband, user]
                cosine, sine = np.float32(phasor.real), np.float32(phasor.imag)
                for n in range(len(here) // 2):
                    a, b = here[2 * n], here[2 * n + 1]
                    turned[2 * n], turned[2 * n + 1] = a * cosine - b * sine, a * sine + b * cosine
            phasor *= step


def align_delays(estimates: Array, out: Array) -> None:
    """Turn back the first estimate's mean phase step from subband to subband, and each later one's phase against the
    one before. They are ``(estimates, subbands, users, antennas)``."""
    steps, phases = np.empty((estimates.shape[1] - 1, estimates.shape[2]), np.complex64), np.zeros(estimates.shape[2])
    _phase_steps(estimates[0].view(np.float32), steps)
    for part in range(len(out)):
        if part:
            phases += np.angle(np.vecdot(estimates[part], estimates[part - 1]).sum(axis=0))
        _turn_back(estimates[part].view(np.float32), steps, phases, out[part].view(np.float32))


class Ranging:
    """An array's view of its users. ``advances`` are how many samples late each one's ranging symbols come."""

    def __init__(self, layout: Layout, users: int, antennas: int) -> None:
        self._layout, self._fft, self._whitening = layout, layout.analyser(), np.empty(0)
        sequence = layout.sequence("ranging")[:, None]
        self._despreading = layout.window() * sequence.conj()
        self._grid, self._factors = (aligned_zeros((layout.subcarriers, antennas)) for _ in range(2))
        self._first = layout.ranging - layout.symbol // 2  # of the samples in which a ranging symbol is looked for
        self._correlator = Correlator(layout.modulate(sequence[None]), layout.pilots - self._first, antennas)
        self._delays, self.advances = DelayMeter(layout, 1, antennas), [Average(8) for _ in range(users)]
        self._unanswered, self._sends_from = [MOST_UNANSWERED] * users, [0] * users

    def absent_in(self, frame: int) -> list[bool]:
        states = zip(self._unanswered, self._sends_from, strict=True)
        return [unanswered >= MOST_UNANSWERED or frame < first for unanswered, first in states]

    def hear(self, samples: Array, frame: int, user: int, whitening: Array) -> float | None:
        """The advance of the user whose turn it is, if it is heard in a frame's samples up to the pilots."""
        if whitening is not self._whitening:
            self._whitening = whitening
            np.multiply(self._despreading, whitening, self._factors)
        self._unanswered[user] += 1
        if (late := self._follow(samples, user)) is None and (late := self._search(samples)) is None:
            return None
        if abs(late - self.advances[user].value) > self._layout.prefix / 4:  # the user has moved, or is another
            self.advances[user] = Average(8)
        self.advances[user].add(late)
        if self._unanswered[user] > MOST_UNANSWERED:
            self._sends_from[user] = frame + JOINING_FRAMES
        self._unanswered[user] = 0
        return float(self.advances[user].value)

    def _follow(self, samples: Array, user: int) -> float | None:
        """How late the ranging symbol of a user that is there came, if that is much as before."""
        if self._unanswered[user] > MOST_UNANSWERED:
            return None
        layout, expected = self._layout, self.advances[user].value
        late = self._measure(samples, min(max(layout.ranging + round(expected), 0), layout.pilots - layout.symbol))
        return late if late is not None and abs(late - expected) <= layout.prefix / 4 else None

    def _search(self, samples: Array) -> float | None:
        weights, symbol = self._whitening**2, self._layout.symbol
        start = self._first + int(self._correlator.power(samples[self._first :], weights).argmax())
        if (late := self._measure(samples, start)) is None:
            return None
        # The prefix alone, or the end that it repeats, would pass for a symbol that lies a whole FFT further on.
        parts = samples[:symbol], samples[start : start + symbol // 2], samples[start + symbol // 2 : start + symbol]
        quiet, *halves = (float(mean_powers(part) @ weights) for part in parts)
        chance = 6 * quiet / math.sqrt(symbol * len(weights))
        return late if min(halves) - quiet + chance > (max(halves) - quiet) / 4 else None

    def _measure(self, samples: Array, start: int) -> float | None:
        self._fft(samples[start:], self._grid, None, self._factors)
        arrival = self._delays.measure(self._grid)
        return arrival and start + arrival.delay - self._layout.ranging
