"""Lower bounds on a user's capacity, in bits a data symbol, and the net throughput that they give."""

import math

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel

_FEWEST = 4  # draws that a line is fitted to


@kernel
def _assign_bins(values: Array, ordered: Array, bins: int, out: Array) -> None:
    """Equal-count bins from 0 up. The commonest value, such as an estimator's fallback, gets the last to itself."""
    commonest, longest, run = float32(np.nan), _FEWEST - 1, 1
    for n in range(1, len(ordered)):
        run = run + 1 if ordered[n] == ordered[n - 1] else 1
        if run > longest:
            commonest, longest = ordered[n], run
    for n in range(len(values)):
        out[n] = 0
    for number in range(1, bins):
        edge = ordered[number * len(ordered) // bins]
        for n in range(len(values)):
            out[n] += np.int32(values[n] >= edge)
    for n in range(len(values)):
        out[n] = bins if values[n] == commonest else out[n]


@kernel
def _fit_bins(gain: Array, estimate: Array, interference: Array, where: Array, power: float, lines: Array) -> None:
    """Fill ``lines[bin]`` with the offset and slope of E{α | α̂} for each part, with power over noise, and with the
    mean power of the fit's own error."""
    sums = np.zeros((len(lines), 12))
    for n in range(len(where)):
        row = where[n]
        sums[row, 10] += 1
        sums[row, 11] += interference[n]
        for part in range(2):
            x, y = np.float64(estimate[part, n]), np.float64(gain[part, n])
            sums[row, 5 * part] += x
            sums[row, 5 * part + 1] += y
            sums[row, 5 * part + 2] += x * x
            sums[row, 5 * part + 3] += x * y
            sums[row, 5 * part + 4] += y * y
    for row in range(len(lines)):
        count, unexplained = sums[row, 10], 0.0
        if count < 2:  # nothing to tell the noise from, so no rate is claimed
            continue
        for part in range(2):
            x, y = sums[row, 5 * part] / count, sums[row, 5 * part + 1] / count
            xx, xy = sums[row, 5 * part + 2] - count * x * x, sums[row, 5 * part + 3] - count * x * y
            sloped = count >= _FEWEST and xx > 1e-11 * sums[row, 5 * part + 2]
            slope = xy / xx if sloped else 0.0
            lines[row, 2 * part], lines[row, 2 * part + 1] = y - slope * x, slope
            scatter = max(sums[row, 5 * part + 4] - count * y * y - slope * xy, 0.0) / (count - 1 - sloped)
            unexplained += scatter
            lines[row, 5] += scatter * (1 + sloped) / count
        lines[row, 4] = power / (1 + sums[row, 11] / count + power * unexplained)


@kernel
def _sinrs(estimate: Array, where: Array, lines: Array, out: Array) -> None:
    for n in range(len(where)):
        row = where[n]
        real, imaginary = lines[row, 0] + lines[row, 1] * estimate[0, n], lines[row, 2] + lines[row, 3] * estimate[1, n]
        out[n] = lines[row, 4] * (real * real + imaginary * imaginary - lines[row, 5])


def _by_user(values: Array) -> Array:
    """Complex ``(draws, users)`` as ``(users, 2, draws)``."""
    return values.view(np.float32).T.copy().reshape(-1, 2, len(values))


def side_information_rate(gain: Array, interference: Array, estimate: Array, power: Array) -> Array:
    """``capacity_bound`` of draws ``(draws, users)``, for users who are sent these powers."""
    gains, estimates, interference = _by_user(gain), _by_user(estimate), interference.T.copy()
    bins, where = min(math.isqrt(len(gain)) // 2, 128), np.empty(len(gain), np.int32)
    sinrs = np.empty(interference.shape, np.float32)
    for user, parts in enumerate(estimates):
        lines = np.zeros((bins + 1, 6))
        _assign_bins(parts[0], np.sort(parts[0]), bins, where)
        _fit_bins(gains[user], parts, interference[user], where.view(np.uint32), power[user], lines)
        _sinrs(parts, where.view(np.uint32), lines, sinrs[user])
    return np.log1p(sinrs).mean(axis=1).clip(0).astype(float) / math.log(2)


def use_and_forget_rate(gain: Array, interference: Array, estimate: Array, power: Array) -> Array:
    """``use_and_forget_bound`` of the same."""
    with np.errstate(all="ignore"):
        inverse = 1 / estimate.astype(complex)
        ratio, noise = gain * inverse, (1 + interference) * (inverse.real**2 + inverse.imag**2)
        sinr = np.abs(ratio.mean(axis=0)) ** 2 / (ratio.var(axis=0) + noise.mean(axis=0) / power)
    return np.log1p(np.nan_to_num(sinr)) / math.log(2)
