"""Checks that equalised symbols bear out the constellation that they were fitted to. Holes in a grid are NaN.

``noise`` is the variance of each symbol's error, and ``levels`` are how many either axis has. The limits come from
trials on noise and on fading grids.
"""

import math

import numpy as np
import scipy

from dsp_blocks._core import Array

CLEAR = 50  # nats by which one fit must beat another, beyond what its coefficients gain by chance
_STRIP, _MOST_SHORTFALL = 14, 15  # symbols or subcarriers that are looked at together, and nats that they may lack
_MOST_UNEVENNESS = 0.2  # nats a symbol; using half of the points gives 0.7
_MOST_WANDER, _MOST_JUMP = 0.3, 0.1  # radians across a gap: their deviation, and a miss beyond three of those
_LEAST_COST, _NEGLIGIBLE = 12, 0.01  # nats that a slip must cost, unless it would turn only this share of the samples


def _misses(symbols: Array, noise: Array, levels: tuple[int, int]) -> list[Array]:
    """For either axis, how many deviations a symbol lies above each level: ``(levels, ...)``."""
    unit, weight = math.sqrt(3 / (levels[0] ** 2 + levels[1] ** 2 - 2)), np.sqrt(2 / noise)
    return [
        (np.add.outer(unit * np.arange(count - 1, -count, -2), part) * weight).clip(-1e9, 1e9).astype(np.float32)
        for count, part in zip(levels, (symbols.real, symbols.imag), strict=True)
    ]


def _log_likelihood(symbols: Array, noise: Array, levels: tuple[int, int]) -> Array:
    """That of each symbol."""
    total = -np.log(np.pi * noise)
    for misses in _misses(symbols, noise, levels):
        least = (costs := np.square(misses) / 2).min(axis=0)
        total += np.log(np.exp(np.maximum(least - costs, -30)).mean(axis=0)) - least
    return total


def is_locked(symbols: Array, noise: Array, levels: tuple[int, int], power: Array, chance: float) -> bool:
    """Whether the constellation's likelihood clearly beats that of Gaussian noise, and no stretch of a strip of the
    grid falls far short of a quarter of that lead, or of less where the received ``power`` fades."""
    lead = _log_likelihood(symbols, noise, levels) + np.abs(symbols) ** 2 / (1 + noise) + np.log(np.pi * (1 + noise))
    surplus = np.nan_to_num(lead - np.nanmean(lead) / 4 * np.minimum(power / power.mean(), 1))
    for part in (surplus, surplus.T):
        sums = np.add.reduceat(part, np.arange(0, len(part), _STRIP)).cumsum(axis=1)
        if (np.maximum.accumulate(sums.clip(0), axis=1) - sums).max() > _MOST_SHORTFALL:
            return False
    return bool(np.nansum(lead) > chance + CLEAR)


def is_settled(slips: Array, doubt: Array, counts: Array) -> bool:
    """Whether every quarter-turn is settled, by a ``LinearFit``'s odds for subbands of these ``counts`` of samples."""
    shares = counts / counts.sum()
    below = shares.cumsum() - shares
    matters = np.minimum(below, 1 - below) > _NEGLIGIBLE
    return bool(doubt @ shares < _NEGLIGIBLE and (slips[matters, 1:] < -_LEAST_COST).all())


def is_even(symbols: Array, noise: Array, levels: tuple[int, int]) -> bool:
    """Whether the symbols fill the constellation evenly: the quantiles of their two parts should be uniform."""
    present = np.isfinite(symbols)
    real, imaginary = (scipy.special.ndtr(x).mean(axis=0) for x in _misses(symbols[present], noise[present], levels))
    counts = np.histogram2d(real, imaginary, min(levels[0], 8), [(0, 1)] * 2)[0]
    divergence = scipy.special.xlogy(counts, counts / counts.mean()).sum()  # by chance, half a χ² variable
    return bool(divergence < _MOST_UNEVENNESS * counts.sum() + counts.size / 2 + 3 * math.sqrt(counts.size / 2))


def spans_gaps(gain: Array) -> bool:
    """Whether the phase of a ``gain``, zero in the holes, is steady enough to be carried across each run of missing
    symbols, and goes on beyond it as that foretells."""
    rows = np.flatnonzero(gain.any(axis=1))
    turns, gaps = np.vecdot(gain[rows[:-1]], gain[rows[1:]]), np.diff(rows)
    if not (usual := gaps == gaps.min(initial=len(gain))).any() or usual.all():
        return True
    lengths = gaps / gaps.min()
    misses = np.abs(np.angle(turns * np.exp(-1j * np.angle(turns[usual].sum()) * lengths)))[turns != 0]
    usual, lengths = usual[turns != 0], lengths[turns != 0]
    deviations = np.sqrt(
        np.square(misses[usual]).sum() * (lengths + lengths**2 / (usual.sum() + 1)) / (usual.sum() + 1)
    )
    return bool(((deviations < _MOST_WANDER) & (misses < 3 * deviations + _MOST_JUMP))[~usual].all())
