"""Capacity in bits a data symbol: lower bounds for one user, and the downlink's sum when all know the channel."""

import math

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, checked, scalar
from dsp_blocks._numerics import kernel

_FEWEST = 4  # draws that a line is fitted to
_TOLERANCE = 1e-5  # of the capacity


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


def water_fill(gains: Array) -> Array:
    """The shares, summing to one along the last axis, that maximise ``Σ log(1 + share · gain)``."""
    floors = 1 / np.maximum(gains, 1e-300)
    floors = np.minimum(floors - floors.min(axis=-1, keepdims=True), 1)
    levels = (1 + np.sort(floors).cumsum(axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0)


def sum_capacity(channel: ArrayLike, snr_down: float) -> Array:
    """``max log2 det(I + ρd G D_η Gᴴ)`` over shares η that sum to one, for each of ``(snapshots, users, antennas)``.

    ``snr_down`` is ρd in dB. The maximum is found by sum-power iterative water-filling (Jindal et al., IEEE Trans. Inf.
    Theory, 2005), which stops when concavity proves the result good to one part in 10⁵.
    """
    channel = checked("channel", channel, ("snapshots", "users", "antennas"), complex)
    gram = 10 ** (scalar("snr_down", snr_down, float, -60, 100) / 10) * channel @ channel.conj().swapaxes(1, 2)
    users = gram.shape[1]
    identity, result = np.eye(users), np.empty(len(gram))
    left, shares = np.arange(len(gram)), np.full((len(gram), users), 1 / users)

    def nats(shares: Array) -> Array:
        return np.linalg.slogdet(identity + shares[:, :, None] * gram)[1]

    for _ in range(200 * users):
        result[left] = value = nats(shares)
        inverse = np.linalg.inv(identity + shares[:, :, None] * gram)
        slopes = np.einsum("skj,sjk->sk", gram, inverse).real
        going = slopes.max(axis=1) - np.vecdot(slopes, shares) > _TOLERANCE * value + 1e-15
        if not going.any():
            break
        filled = water_fill(slopes / np.einsum("skk->sk", inverse).real)[going]
        left, gram, shares = left[going], gram[going], shares[going]
        careful = shares + (filled - shares) / users  # always converges; the whole step is usually much quicker
        shares = np.where((nats(filled) > nats(careful))[:, None], filled, careful)
    return result / math.log(2)
