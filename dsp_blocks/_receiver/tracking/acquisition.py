"""First guesses at a slot: the powers of signal and noise in each subband, from the second and fourth moments, and the
phase behind a radio, from the fourth power of the samples, which strips the data.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads fft and special on first use: a link that tracks nothing starts sooner
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._modulation import constellation
from dsp_blocks._numerics import kernel
from dsp_blocks._ofdm import phasors

_PENALTY = 12  # that a share must gain over a floor alone: some four times a subband's own squared error
_LOG_SNRS = np.arange(-2, 3.1, 0.5)  # no higher, for the gain is not yet known well
_RADII, _RADII_TO_MEAN = 96, 16
_USUAL_SLOPE, _USUAL_DRIFT = 0.005, 0.05  # radians a subcarrier, and an OFDM symbol
_POOLED_SNR = 12  # that fourth powers are summed to, before their phase is unwrapped
_FEWEST_ROWS = 0.3  # the least reach of that sum in time


@kernel
def _moments(samples: Array, sums: Array) -> None:
    """Add up ``|y|²`` and ``|y|⁴``, in double precision for the sake of its range."""
    for step in range(len(samples)):
        parts, second, fourth = samples[step].view(np.float32), sums[0], sums[1]
        for n in range(len(second)):
            squared = np.float64(parts[2 * n]) ** 2 + np.float64(parts[2 * n + 1]) ** 2
            second[n] += squared
            fourth[n] += squared * squared


@kernel
def _noise(power: Array, fourth: Array, count: int, kurtosis: float) -> Array:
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
            cost = _PENALTY / count * (share > 0)
            for n in range(subbands):
                cost += (squares[n] - max(1 - share - floor * inverse[n], 0.0) ** 2) ** 2
            if cost < least:
                least, best = cost, (floor, share)
            floor *= 1.18
    for n in range(subbands):
        squares[n] = min(best[0] + best[1] * power[n], 0.95 * power[n])
    return squares


@kernel
def first_powers(samples: Array, kurtosis: float, floor: float, out: Array) -> float:
    """Returns the RMS of the ``samples``, or NaN if they are not all finite and small enough to square.

    In that unit, the rows of ``out`` get each subband's power, and the logarithms of its power, signal and noise.
    """
    (count, subbands), sums, total = samples.shape, np.zeros((2, samples.shape[1])), 0.0
    _moments(samples, sums)
    for n in range(subbands):
        total += sums[0, n]
    if not total < 1e36:
        return math.nan
    unit = total / (count * subbands) + 1e-36
    for n in range(subbands):
        out[0, n], sums[1, n] = sums[0, n] / count / unit + 1e-9, sums[1, n] / count / unit / unit
    noises = _noise(out[0], sums[1], count, kurtosis)
    for n in range(subbands):
        power = out[0, n]
        noise = min(max(noises[n], floor / unit), 0.95 * power)
        out[1, n], out[2, n], out[3, n] = (
            math.log(power),
            math.log(power - noise),
            math.log(noise + power / (2 * count)),
        )
    return math.sqrt(unit)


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
    fourth = (odds * scipy.special.ive(4, 2 * radius * size) * np.cos(4 * np.angle(points))).sum(axis=-1)
    return (fourth / (odds * scipy.special.ive(0, 2 * radius * size)).sum(axis=-1)).astype(float32)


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


@kernel
def _peak(before: float, top: float, after: float, place: int, count: int) -> float:
    """The angle, within ±π, of a peak at a ``place`` in a circular spectrum, by a parabola through its neighbours."""
    turns = (place + 0.5 * (after - before) / max(2 * top - before - after, abs(after - before), 1e-30)) / count
    return 2 * math.pi * (turns - math.floor(turns + 0.5))


@kernel
def _height(spectra: Array, drifts: Array, drift: int, place: int) -> float:
    total = 0j
    for row in range(len(spectra)):
        total += drifts[drift % len(drifts), row] * spectra[row, place % spectra.shape[1]]
    return abs(total)


@kernel
def _add_unwrapped(sums: Array, energy: float, shortest: float, phase: Array) -> None:
    """Add the phase along noisy ``sums``, each with the noise power ``energy``, pooled over as few as will do."""
    count, total, lagged = len(sums), 0j, 0.0
    for n in range(count):
        total += sums[n]
        lagged += (sums[n] * sums[n - 1].conjugate()).real * (n > 0)
    snr = max(abs(total / count) ** 2, lagged / count - energy / math.sqrt(count), 1e-3 * energy) / energy
    keep, pooled = math.exp(-1 / max(_POOLED_SNR / 4 / snr, shortest)), np.empty(count, np.complex128)
    running = total = 0j
    for n in range(count):
        pooled[n] = running = sums[n] + keep * running
    running = 0j
    for n in range(count - 1, -1, -1):
        pooled[n] += keep * running
        running, total = sums[n] + keep * running, total + pooled[n]
    last = 0.0
    for n in range(count):
        value = pooled[n] + 0.1 * total / count  # the mean carries the phase through a fade
        angle = math.atan2(value.imag, value.real)
        last = angle - 2 * math.pi * math.floor((angle - last) / (2 * math.pi) + 0.5)
        phase[n] += last


@kernel
def _follow(
    grid: Array,
    spectra: Array,
    drifts: Array,
    times: Array,
    peak: tuple[int, int],
    energy: float,
    reach: float,
    bends: Array,
) -> tuple[float, Array]:
    """The slope at the spectra's ``peak``, and the phase of each row. ``bends`` gets that of each subband."""
    (rows, subbands, width), (row, place) = grid.shape, peak
    top = _height(spectra, drifts, row, place)
    below, above = _height(spectra, drifts, row, place - 1), _height(spectra, drifts, row, place + 1)
    slope = _peak(below, top, above, place, spectra.shape[1])
    below, above = _height(spectra, drifts, row - 1, place), _height(spectra, drifts, row + 1, place)
    drift, by_row = _peak(below, top, above, row, len(drifts)), np.empty(rows)
    sums = np.empty((rows, subbands), np.complex128)
    across, along = np.zeros(subbands, np.complex128), np.zeros(rows, np.complex128)
    turns, turn, step = np.empty((subbands, width), np.complex64), 1 + 0j, complex(math.cos(slope), -math.sin(slope))
    for n in range(subbands):
        for within in range(width):
            turns[n, within], turn = turn, turn * step
    for row in range(rows):
        by_row[row] = drift * times[row]
        turn = complex(math.cos(by_row[row]), -math.sin(by_row[row]))
        for n in range(subbands):
            total = np.complex64(0)
            for within in range(width):
                total += grid[row, n, within] * turns[n, within]
            sums[row, n] = total * turn
            across[n] += sums[row, n]
    _add_unwrapped(across, energy * rows * width, reach, bends)
    for n in range(subbands):
        turn = complex(math.cos(bends[n]), -math.sin(bends[n]))
        for row in range(rows):
            along[row] += sums[row, n] * turn
    _add_unwrapped(along, energy * subbands * width, _FEWEST_ROWS, by_row)
    return slope, by_row


def strongest_turn(values: Array) -> float:
    """The angle by which the rows of ``values`` mostly turn from one entry to the next."""
    power = np.square(np.abs(scipy.fft.fft(values, scipy.fft.next_fast_len(4 * values.shape[1])))).sum(axis=0)
    place = int(power.argmax())
    before, top, after = power.take([place - 1, place, place + 1], mode="wrap").tolist()
    return _peak(before, top, after, place, len(power))


class Phase(NamedTuple):
    """A slot's phase: a ``slope`` for each subcarrier, what each subband adds, and what each OFDM symbol adds."""

    slope: float
    by_subband: Array
    by_row: Array


def blind_phase(
    samples: Array, power: Array, log_snr: Array, modulation: str, width: int, times: Array, reach: float
) -> Phase:
    """That of ``(count, subbands)`` at the rows' whole ``times``, up to a quarter-turn, given each subband's ``power``.

    The peak of the fourth power's spectrum gives slope and drift, each up to an eighth of a turn a step. What bends
    away from that plane is followed along either axis, pooled over a ``reach`` of subbands or more.
    """
    grid, bends = np.zeros((len(times), len(power), width), np.complex64), np.zeros(len(power))
    _fourth_powers(samples, power.astype(float32), log_snr, _harmonics(modulation), grid)
    energy, drifts = float(np.vdot(grid, grid).real) + 1e-30, _drifts(tuple(times.tolist()))
    spectra = scipy.fft.fft(grid.reshape(len(grid), -1), scipy.fft.next_fast_len(2 * width * len(power)))
    surprises = _surprise(len(drifts), 4 * _USUAL_DRIFT), _surprise(spectra.shape[1], 4 * _USUAL_SLOPE)
    peak = _likeliest(spectra, drifts, float32(energy), *surprises)
    slope, by_row = _follow(grid, spectra, drifts, times, peak, energy / grid.size, float(reach), bends)
    return Phase(slope / 4, bends / 4, by_row / 4)
