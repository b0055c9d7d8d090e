"""Checks that equalised symbols bear out the constellation that they were fitted to. Holes in a grid are NaN.

``noise`` is the variance of each symbol's error. The limits come from trials on noise and on fading grids.
"""

import math

import numpy as np
import scipy

from dsp_blocks._core import Array
from dsp_blocks._modulation import constellation

CLEAR = 50  # nats by which one fit must beat another, beyond what its coefficients gain by chance
_STRIP, _MOST_SHORTFALL = 14, 15  # symbols or subcarriers that are looked at together, and nats that they may lack
_SHARPEST_BEND = 0.4  # radians by which the phase's slope may change from one subcarrier to the next
_MOST_UNEVENNESS = 0.2  # nats a symbol; using half of the points gives 0.7


def _misses(symbols: Array, noise: Array, modulation: str) -> Array:
    """How many deviations either part of a symbol lies above each level: ``(levels, 2, ...)``."""
    parts, levels = np.array([symbols.real, symbols.imag], np.float32), np.unique(constellation(modulation).real)
    return np.add.outer(-levels, parts) * np.sqrt(2 / noise).astype(np.float32)


def log_likelihood(symbols: Array, noise: Array, modulation: str) -> Array:
    """That of each symbol."""
    costs = np.square(_misses(symbols, noise, modulation).clip(-1e9, 1e9)) / 2
    least = costs.min(axis=0)
    return (np.log(np.exp(np.maximum(least - costs, -30)).mean(axis=0)) - least).sum(axis=0) - np.log(np.pi * noise)


def is_locked(symbols: Array, noise: Array, likelihood: Array, chance: float) -> bool:
    """Whether the constellation's log ``likelihood`` clearly beats that of Gaussian noise, and no stretch of a strip
    of the grid falls far short of a quarter of that lead."""
    lead = likelihood + np.abs(symbols) ** 2 / (1 + noise) + np.log(np.pi * (1 + noise))
    surplus = np.nan_to_num(lead - np.nanmean(lead) / 4)
    for part in (surplus, surplus.T):
        sums = np.add.reduceat(part, np.arange(0, len(part), _STRIP)).cumsum(axis=1)
        if (np.maximum.accumulate(sums.clip(0), axis=1) - sums).max() > _MOST_SHORTFALL:
            return False
    return bool(np.nansum(lead) > chance + CLEAR)


def is_smooth(phase: Array) -> bool:
    """Whether the unwrapped phase is free of the kinks at which a fit slips a quarter-turn."""
    return bool((np.abs(np.diff(phase, 2)) < _SHARPEST_BEND).all())


def is_even(symbols: Array, noise: Array, modulation: str) -> bool:
    """Whether the symbols fill the constellation evenly: the quantiles of their two parts should be uniform."""
    present = np.isfinite(symbols)
    misses = _misses(symbols[present], noise[present], modulation)
    real, imaginary = scipy.special.ndtr(misses).mean(axis=0)
    counts = np.histogram2d(real, imaginary, min(len(misses), 8), [(0, 1)] * 2)[0]
    divergence = scipy.special.xlogy(counts, counts / counts.mean()).sum()  # by chance, half a χ² variable
    return bool(divergence < _MOST_UNEVENNESS * counts.sum() + counts.size / 2 + 3 * math.sqrt(counts.size / 2))
