"""The blind search for a slot's phase behind a radio, from the fourth power of the samples, which strips the data."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads fft and special on first use: a link that tracks nothing starts sooner
from numpy import float32

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._modulation import constellation
from dsp_blocks._numerics import (
    Fft,
    at_least,
    at_most,
    every_lane,
    exp2,
    in_lanes,
    inline,
    kernel,
    lane_sum,
    own_part,
    padded,
    rounded,
    shared,
)
from dsp_blocks._ofdm import phasors
from dsp_blocks._receiver.tracking.likelihood import AMPLITUDE, IMAGINARY, NOISE, PHASE, REAL
from dsp_blocks._receiver.tracking.model import FitState, Modes, share_out

_LOG_SNRS = np.arange(-2, 3.1, 0.5)  # no higher, for the gain is not yet known well
_RADII, _RADII_TO_MEAN = 96, 16
_USUAL_SLOPE, _USUAL_DRIFT = 0.005, 0.05  # radians a subcarrier, and an OFDM symbol
_POOLED_SNR = 12  # that fourth powers are summed to, before their phase is unwrapped
_FEWEST_ROWS = 0.3  # the least reach of that sum in time


@functools.cache
def _harmonics(modulation: str) -> Array:
    """``E{cos 4θ}`` of a sample at the angle θ, for each SNR and each share of the mean power.

    It is the best weight for a fourth power: twice their weighted sum is, to first order, the log-likelihood.
    """
    points = constellation(modulation)
    points = points[(points.real > 0) & (points.imag >= points.real)].astype(complex)
    snr = np.exp(_LOG_SNRS)[:, None, None]
    radius = np.sqrt((snr + 1) * (np.arange(_RADII)[:, None] + 0.5) / _RADII_TO_MEAN)
    size = np.sqrt(snr) * np.abs(points)
    odds = np.exp(-((radius - size) ** 2)) * np.where(points.imag > points.real, 2, 1)
    fourth = (odds * scipy.special.ive(4, 2 * radius * size) * np.cos(4 * np.angle(points))).sum(axis=-1)
    return (fourth / (odds * scipy.special.ive(0, 2 * radius * size)).sum(axis=-1)).astype(float32).ravel()


@shared
def _fourth_powers(
    part: int, parts: int, state: FitState, users: Array, modes: Modes, harmonics: Array, grids: Array
) -> None:
    """Each sample's direction to the fourth power, with its weight, on the ``grids`` ``(users, subcarriers, rows)``."""
    row, width = np.empty((3, state.weights.shape[3]), float32), modes.width
    lanes = in_lanes(row)
    for index in own_part(len(users), part, parts):
        user = users[index]
        samples, weights = in_lanes(state.samples[user]), in_lanes(state.weights[user])
        log_power = in_lanes(state.log_power[user])
        for step in range(len(modes.values)):
            for n in range(lanes.shape[1]):
                a, b = samples[step, REAL, n], samples[step, IMAGINARY, n]
                squared = a * a + b * b + 1e-20
                c, d = (a * a - b * b) / squared, (a + a) * b / squared
                lanes[0, n], lanes[1, n] = c * c - d * d, (c + c) * d
                snr = rounded(2 * (2 * weights[AMPLITUDE, 0, n] - weights[NOISE, 0, n] - _LOG_SNRS[0]))
                radius = at_most(squared * exp2(log_power[n] * (-1 / math.log(2))) * _RADII_TO_MEAN, _RADII - 1)
                lanes[2, n] = at_most(at_least(snr, 0), len(_LOG_SNRS) - 1) * _RADII + radius
            time, place = divmod(step, width)
            for n in range(state.subbands):
                weight = harmonics[np.uint32(row[2, n])]
                grids[index, np.uint64(n * width + place), time] = complex(row[0, n] * weight, row[1, n] * weight)


def _surprise(size: int, usual: float) -> Array:
    """How unlikely each bin of a spectrum is beforehand, as a negative logarithm: any may be, but small ones mostly."""
    return (1.5 * np.log1p(np.square(2 * np.pi * np.fft.fftfreq(size) / usual))).astype(float32)


class _Candidates(NamedTuple):
    """The planes of phase that are tried: twice as many steady drifts as there are times, and a slope for each bin."""

    times: Array  # of the rows
    drifts: int
    undoing: Array  # (rows, 2, padded drifts): the two parts of what undoes each drift
    by_drift: Array  # their surprise
    by_slope: Array


@functools.lru_cache(maxsize=64)
def _candidates(times: tuple[int, ...], bins: int) -> _Candidates:
    drifts = 2 * (times[-1] + 1)
    turns = phasors(-2 * np.pi * np.outer(times, np.resize(np.fft.fftfreq(drifts), padded(drifts))))
    by_drift = np.resize(_surprise(drifts, 4 * _USUAL_DRIFT), padded(drifts))
    undoing = np.stack([turns.real, turns.imag], axis=1)
    return _Candidates(np.array(times), drifts, undoing, by_drift, _surprise(bins, 4 * _USUAL_SLOPE))


@inline
def _energies(values: Array) -> tuple[Array, float]:
    """That in each row of complex ``values``, and in all."""
    lanes, energies, total = in_lanes(values), np.empty(len(values), float32), every_lane(0)
    for row in range(len(lanes)):
        energy = every_lane(0)
        for n in range(lanes.shape[1]):
            energy += lanes[row, n] * lanes[row, n]
        energies[row], total = lane_sum(energy), total + energy
    return energies, lane_sum(total)


@inline
def _likeliest(spectra: Array, tried: _Candidates) -> tuple[int, int, float]:
    """The drift and the bin at which the ``spectra`` ``(bins, rows)`` add up best, less the surprise of either, and the
    energy of their grid. A bin's energy bounds what it can add up to, so where there is a clear peak few are tried.
    """
    (bounds, total), bins, rows, start = _energies(spectra), len(spectra), len(tried.times), 0
    noise, highest, by_slope = total / bins + 1e-30, -np.inf, tried.by_slope
    for n in range(bins):
        bounds[n] = bounds[n] * rows - noise * by_slope[n]
        if bounds[n] > highest:
            start, highest = n, bounds[n]
    odds, undoing, by_drift = np.empty_like(tried.by_drift), in_lanes(tried.undoing), in_lanes(tried.by_drift)
    most, found, lanes = -np.inf, (0, 0, noise), in_lanes(odds)
    for step in range(bins):
        n = start + step - bins * (start + step >= bins)
        if bounds[n] > most:
            for k in range(len(lanes)):
                real = imaginary = every_lane(0)
                for row in range(rows):
                    a, b, c, d = spectra[n, row].real, spectra[n, row].imag, undoing[row, 0, k], undoing[row, 1, k]
                    real, imaginary = real + (a * c - b * d), imaginary + (a * d + b * c)
                lanes[k] = real * real + imaginary * imaginary - noise * (by_drift[k] + by_slope[n])
            for drift in range(tried.drifts):
                if odds[drift] > most:
                    most, found = odds[drift], (drift, n, noise)
    return found


@kernel
def _peak(before: float, top: float, after: float, place: int, count: int) -> float:
    """The angle, within ±π, of a peak at a ``place`` in a circular spectrum, by a parabola through its neighbours."""
    turns = (place + 0.5 * (after - before) / max(2 * top - before - after, abs(after - before), 1e-30)) / count
    return 2 * math.pi * (turns - math.floor(turns + 0.5))


@inline
def _height(spectra: Array, tried: _Candidates, drift: int, place: int) -> float:
    total, drift, place = 0j, drift % tried.drifts, place % len(spectra)
    for row in range(len(tried.times)):
        total += complex(tried.undoing[row, 0, drift], tried.undoing[row, 1, drift]) * spectra[place, row]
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


@inline
def _by_subband(grid: Array, slope: float, width: int, rows: int) -> Array:
    """The sums of a grid over each subband's subcarriers, without the ``slope``: ``(subbands, rows)``."""
    sums, products = np.empty((len(grid) // width, rows), np.complex64), np.zeros((2, grid.shape[1]), np.complex64)
    values, lanes = in_lanes(grid), in_lanes(products)
    turn, step = 1 + 0j, complex(math.cos(slope), -math.sin(slope))
    for n in range(len(sums)):
        for k in range(lanes.shape[1]):
            by_real, by_imaginary, own = every_lane(0), every_lane(0), turn
            for place in range(n * width, (n + 1) * width):
                by_real, by_imaginary = (
                    by_real + own.real * values[place, k],
                    by_imaginary + own.imag * values[place, k],
                )
                own *= step
            lanes[0, k], lanes[1, k] = by_real, by_imaginary
        for row in range(rows):
            first, second = products[0, row], products[1, row]
            sums[n, row] = complex(first.real - second.imag, first.imag + second.real)
        turn = own
    return sums


@inline
def _bends(sums: Array, energy: float, reach: float, by_row: Array) -> Array:
    """Each subband's phase in ``sums`` of that ``energy`` each, beyond that ``by_row``, which is then improved."""
    (subbands, rows), bends = sums.shape, np.zeros(len(sums))
    across, along, turns = np.empty(subbands, np.complex128), np.zeros(rows, np.complex128), np.empty_like(sums[0])
    for row in range(rows):
        turns[row] = complex(math.cos(by_row[row]), -math.sin(by_row[row]))
    for n in range(subbands):
        total = np.complex64(0)
        for row in range(rows):
            total += sums[n, row] * turns[row]
        across[n] = total
    _add_unwrapped(across, energy * rows, reach, bends)
    for n in range(subbands):
        turn = np.complex64(complex(math.cos(bends[n]), -math.sin(bends[n])))
        for row in range(rows):
            along[row] += sums[n, row] * turn * turns[row]
    _add_unwrapped(along, energy * subbands, _FEWEST_ROWS, by_row)
    return bends


@shared
def _follow(
    part: int, parts: int, state: FitState, users: Array, modes: Modes, tried: _Candidates, grids: Array,
    spectra: Array, reach: float,
) -> None:  # fmt: skip
    """Give each fit the plane of phase at its spectra's peak, and what bends away from it."""
    rows = len(tried.times)
    for index in own_part(len(users), part, parts):
        user, own, by_row = users[index], spectra[index], np.empty(rows)
        row, place, energy = _likeliest(own, tried)
        top = _height(own, tried, row, place)
        slope = _peak(_height(own, tried, row, place - 1), top, _height(own, tried, row, place + 1), place, len(own))
        drift = _peak(_height(own, tried, row - 1, place), top, _height(own, tried, row + 1, place), row, tried.drifts)
        for row in range(rows):
            by_row[row] = drift * tried.times[row]
        sums = _by_subband(grids[index], slope, modes.width, rows)
        bends, state.slope[user] = _bends(sums, energy / sums.size, reach, by_row), slope / 4
        for n in range(len(bends)):
            state.weights[user, PHASE, 0, n] = bends[n] / 4
        for row in range(rows):
            by_row[row] /= 4
        share_out(by_row, modes, state.drift[user], state.wander[user], state.weights[user])


def strongest_turn(values: Array) -> float:
    """The angle by which the rows of ``values`` mostly turn from one entry to the next."""
    power = np.square(np.abs(scipy.fft.fft(values, scipy.fft.next_fast_len(4 * values.shape[1])))).sum(axis=0)
    place = int(power.argmax())
    before, top, after = power.take([place - 1, place, place + 1], mode="wrap").tolist()
    return _peak(before, top, after, place, len(power))


class PhaseSearch:
    """Starts the phase of up to so many users' fits, up to a quarter-turn, in slots with rows at whole ``times``.

    The peak of the fourth power's spectrum gives slope and drift, each up to an eighth of a turn a step. What bends
    away from that plane is followed along either axis, pooled over a ``reach`` of subbands or more.
    """

    def __init__(self, users: int, subcarriers: int, times: Array, modulation: str, reach: float) -> None:
        bins = min(size for n in range(4, 40) for size in (2 << n, 3 << n) if size >= 2 * subcarriers)
        points, self._columns = np.arange(bins), padded(2 * len(times)) // 2
        self._fft = Fft(bins, reads=np.where(points < subcarriers, points, -1), steps=(subcarriers, bins))
        self._grids, self._spectra = (aligned_zeros((users, size, self._columns)) for size in (subcarriers, bins))
        self._tried, self._harmonics = _candidates(tuple(times.tolist()), bins), _harmonics(modulation)
        self._reach = float(reach)

    def __call__(self, state: FitState, users: Array, modes: Modes) -> None:
        grids, spectra = self._grids[: len(users)], self._spectra[: len(users)]
        _fourth_powers(state, users, modes, self._harmonics, grids)
        self._fft(grids.reshape(-1, self._columns), spectra.reshape(-1, self._columns))
        _follow(state, users, modes, self._tried, grids, spectra, self._reach)
