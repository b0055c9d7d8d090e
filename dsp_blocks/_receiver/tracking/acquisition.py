"""A first guess at the phase of a slot behind a radio, from the fourth power of its samples, which strips the data."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy import float32
from scipy.special import ive

from dsp_blocks._core import Array
from dsp_blocks._modulation import constellation
from dsp_blocks._numerics import kernel
from dsp_blocks._ofdm import phasors

_LOG_SNRS = np.arange(-2, 3.1, 0.5)  # no higher, for the gain is not yet known well
_FEWEST_SUBBANDS, _FEWEST_ROWS = 3, 0.3  # the least reach of that sum; a fade of a subband or two then slips no turn
_RADII, _RADII_TO_MEAN = 96, 16
_USUAL_SLOPE, _USUAL_DRIFT = 0.005, 0.05  # radians a subcarrier, and an OFDM symbol
_MOMENT_PENALTY = 12  # that a share must gain over a floor alone: some four times a subband's own squared error
_POOLED_SNR = 12  # that fourth powers are summed to, before their phase is unwrapped


@functools.cache
def _harmonics(modulation: str) -> Array:
    """``E{cos 4θ}`` of a sample at the angle θ, ``(len(_LOG_SNRS), _RADII)``, given its share of the mean power.

    It is the best weight for a fourth power: twice their weighted sum is, to first order, the log-likelihood.
    """
    points = constellation(modulation)
    points = points[(points.real > 0) & (points.imag >= points.real)].astype(complex)
    snr = np.exp(_LOG_SNRS)[:, None, None]
    radius = np.sqrt((snr + 1) * (np.arange(_RADII)[:, None] + 0.5) / _RADII_TO_MEAN)
    size = np.sqrt(snr) * np.abs(points)
    odds = np.exp(-((radius - size) ** 2)) * np.where(points.imag > points.real, 2, 1)
    fourth = (odds * ive(4, 2 * radius * size) * np.cos(4 * np.angle(points))).sum(axis=-1)
    return (fourth / (odds * ive(0, 2 * radius * size)).sum(axis=-1)).astype(float32)


@kernel
def _fourth_powers(samples: Array, power: Array, log_snr: Array, harmonics: Array, grid: Array) -> None:
    """Each sample's direction to the fourth power, with its weight, on the grid ``(rows, subbands, width)``."""
    width, subbands = grid.shape[2], len(power)
    real, imaginary = np.empty(subbands, float32), np.empty(subbands, float32)
    first, entry, weights = np.empty(subbands, np.uint32), np.empty(subbands, np.uint32), harmonics.reshape(-1)
    for n in range(subbands):
        first[n] = _RADII * int(min(max(2 * (log_snr[n] - _LOG_SNRS[0]) + 0.5, 0), len(_LOG_SNRS) - 1))
    for step in range(len(samples)):
        parts, target = samples[step].view(np.float32), grid[step // width, :, step % width]
        for n in range(subbands):
            a, b = parts[2 * n], parts[2 * n + 1]
            squared = a * a + b * b + float32(1e-20)
            c, d = (a * a - b * b) / squared, (a + a) * b / squared
            real[n], imaginary[n] = c * c - d * d, (c + c) * d
            entry[n] = first[n] + np.int32(min(squared / power[n] * float32(_RADII_TO_MEAN), float32(_RADII - 1)))
        for n in range(subbands):
            target[n] = complex(real[n] * weights[entry[n]], imaginary[n] * weights[entry[n]])


@functools.lru_cache(maxsize=64)
def _surprise(size: int, usual: float) -> Array:
    """How unlikely each bin of a spectrum is beforehand, as a negative logarithm: any may be, but small ones mostly."""
    return (1.5 * np.log1p(np.square(2 * np.pi * np.fft.fftfreq(size) / usual))).astype(float32)


@functools.lru_cache(maxsize=64)
def _drifts(times: tuple[int, ...]) -> Array:
    """What undoes each of twice as many steady drifts as there are times: ``(drifts, times)``."""
    return phasors(-2 * np.pi * np.outer(np.fft.fftfreq(2 * (times[-1] + 1)), times))


@kernel
def _likeliest(spectra: Array, drifts: Array, noise: float32, by_drift: Array, by_slope: Array) -> tuple[int, int]:
    """The drift and the bin at which the rows' ``spectra`` add up best, less the surprise of either.

    A bin's energy bounds what it can add up to, so where there is a clear peak few bins are tried.
    """
    rows, bins = spectra.shape
    bounds, parts = np.zeros(bins, float32), spectra.view(np.float32)
    for row in range(rows):
        for n in range(bins):
            bounds[n] += parts[row, 2 * n] * parts[row, 2 * n] + parts[row, 2 * n + 1] * parts[row, 2 * n + 1]
    start = 0
    for n in range(bins):
        bounds[n] = bounds[n] * float32(rows) - noise * by_slope[n]
        start = n if bounds[n] > bounds[start] else start
    real, imaginary = np.empty((rows, len(drifts)), float32), np.empty((rows, len(drifts)), float32)
    for row in range(rows):
        for drift in range(len(drifts)):
            real[row, drift], imaginary[row, drift] = drifts[drift, row].real, drifts[drift, row].imag
    most, found, sums = float32(-np.inf), (0, 0), np.empty((2, len(drifts)), float32)
    for step in range(bins):
        n = start + step - bins * (start + step >= bins)
        if bounds[n] > most:
            for drift in range(len(drifts)):
                sums[0, drift] = sums[1, drift] = 0
            for row in range(rows):
                a, b = parts[row, 2 * n], parts[row, 2 * n + 1]
                for drift in range(len(drifts)):
                    sums[0, drift] += a * real[row, drift] - b * imaginary[row, drift]
                    sums[1, drift] += a * imaginary[row, drift] + b * real[row, drift]
            for drift in range(len(drifts)):
                odds = sums[0, drift] ** 2 + sums[1, drift] ** 2 - noise * (by_drift[drift] + by_slope[n])
                if odds > most:
                    most, found = odds, (drift, n)
    return found


def _peak(power: Array, index: int) -> float:
    """The angle, within ±π, of a peak in a circular spectrum, by a parabola through its neighbours."""
    before, top, after = (float(power[(index + step) % len(power)]) for step in (-1, 0, 1))
    place = index + 0.5 * (after - before) / max(2 * top - before - after, abs(after - before), 1e-30)
    return 2 * math.pi * ((place / len(power) + 0.5) % 1 - 0.5)


def _unwrapped(sums: Array, energy: float, shortest: float) -> Array:
    """The phase along noisy ``sums``, each with the noise power ``energy``, pooled over as few as will do."""
    lagged = np.vdot(sums[:-1], sums[1:]).real / len(sums)
    snr = max(abs(sums.mean()) ** 2, lagged - energy / math.sqrt(len(sums)), 1e-3 * energy) / energy
    reach = len(sums) - 1
    window = np.exp(np.abs(np.arange(-reach, reach + 1)) / -max(_POOLED_SNR / 4 / snr, shortest))
    pooled = np.convolve(sums, window, "valid")
    phase = np.angle(pooled + 0.1 * pooled.mean())  # the mean carries the phase through a fade
    phase[1:] -= 2 * np.pi * np.cumsum(np.rint((phase[1:] - phase[:-1]) / (2 * np.pi)))
    return phase


def strongest_turn(values: Array) -> float:
    """The angle by which the rows of ``values`` mostly turn from one entry to the next."""
    power = np.square(np.abs(scipy.fft.fft(values, scipy.fft.next_fast_len(4 * values.shape[1])))).sum(axis=0)
    return _peak(power, int(power.argmax()))


class Phase(NamedTuple):
    """A slot's phase: a ``slope`` for each subcarrier, what each subband adds, and what each OFDM symbol adds."""

    slope: float
    by_subband: Array
    by_row: Array


def _phase_of(grid: Array, times: Array) -> Phase:
    """From ``(rows, subbands, width)`` values, at whole ``times``, that point along four times the phase.

    The peak of their spectrum gives slope and drift. What bends away from that plane is followed along either axis.
    """
    rows, subbands, width = grid.shape
    energy, subcarriers = float(np.vdot(grid, grid).real) / grid.size + 1e-30, subbands * width
    spectrum = scipy.fft.fft(grid.reshape(rows, -1), scipy.fft.next_fast_len(2 * subcarriers))
    drifts = _drifts(tuple(times.tolist()))
    surprises = _surprise(len(drifts), 4 * _USUAL_DRIFT), _surprise(spectrum.shape[1], 4 * _USUAL_SLOPE)
    row, column = _likeliest(spectrum, drifts, float32(energy * grid.size), *surprises)
    slope = _peak(np.abs(drifts[row] @ spectrum), column)
    by_row = _peak(np.abs(drifts @ spectrum[:, column]), row) * times
    sums = (grid.reshape(rows, -1) * phasors(-slope * np.arange(subcarriers))).reshape(-1, width)
    sums = (sums @ np.ones(width, np.complex64)).reshape(rows, -1) * phasors(-by_row)[:, None]
    by_subband = _unwrapped(sums.sum(axis=0), energy * rows * width, _FEWEST_SUBBANDS)
    by_row += _unwrapped(sums @ phasors(-by_subband), energy * subcarriers, _FEWEST_ROWS)
    return Phase(slope / 4, by_subband / 4, by_row / 4)


def blind_phase(samples: Array, power: Array, log_snr: Array, modulation: str, width: int, times: Array) -> Phase:
    """That of ``(count, subbands)`` with each subband's mean ``power``, up to a quarter-turn.

    Slope and drift may each be an eighth of a turn a step.
    """
    grid = np.zeros((math.ceil(len(samples) / width), len(power), width), np.complex64)
    _fourth_powers(samples, power.astype(float32), log_snr, _harmonics(modulation), grid)
    return _phase_of(grid, times)


@kernel
def noise_from_moments(power: Array, fourth: Array, count: int, kurtosis: float) -> Array:
    """Each subband's noise, from its means of ``|y|²`` and ``|y|⁴`` over ``count`` symbols of that ``kurtosis``.

    One subband's moments say too little, so the noise is fitted over all, as a floor plus a share of the power. It is
    kept high enough that no wrong gain is locked on.
    """
    subbands, usual = len(power), 0.0
    inverse, squares = np.empty(subbands), np.empty(subbands)  # the latter: of the signal's share of the power
    for n in range(subbands):
        peak = fourth[n] / power[n] ** 2
        squares[n] = (2 - peak * (count - 1) / max(count - peak, 0.5)) / (2 - kurtosis)
        inverse[n], usual = 1 / power[n], usual + math.log(power[n]) / subbands
    least, best = np.inf, (0.0, 0.0)
    for share in (0.0, 0.1, 0.2, 0.3, 0.45, 0.6):
        floor = 0.02 * math.exp(usual)
        for _ in range(24):
            cost = _MOMENT_PENALTY / count * (share > 0)
            for n in range(subbands):
                cost += (squares[n] - max(1 - share - floor * inverse[n], 0.0) ** 2) ** 2
            if cost < least:
                least, best = cost, (floor, share)
            floor *= 1.18
    for n in range(subbands):
        squares[n] = min(best[0] + best[1] * power[n], 0.95 * power[n])
    return squares
