"""Max-min power control: the shares η that give all users one SINR, where each trusts its mean gain."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._mimo.estimation import EstimateStatistics

_ROUNDS, _SETTLED = 2000, 1e-6


def max_min_shares(statistics: EstimateStatistics, power: float, cancels_interference: bool) -> Array:
    """In one cell with a pilot for each user: ``η_k ∝ (1 + ρd·leak_k) / γ_k``, where the leak is β, or else β − γ."""
    known = statistics.known_variance
    need = (1 + power * (statistics.large_scale - known * cancels_interference)) / known
    return need / need.sum()


def max_min_of_gains(mean: Array, square: Array, power: float, shares: Array) -> Array:
    """Anywhere: from ``E{α_kk}`` and ``E|α_kk'|²`` of unit beams that the sites carry in proportion to ``shares``.

    Each user's shares ``(sites, users)`` are scaled together, until the busiest site spends all its power.
    """
    signal, parts = np.abs(mean) ** 2, shares / shares.sum(axis=0)
    leak, totals = power * (square - np.diag(signal)), shares.sum(axis=0)
    for _ in range(_ROUNDS):
        last, need = totals, (1 + leak @ totals) / signal
        totals = (need / (parts @ need).max() + last) / 2
        if np.abs(totals / last - 1).max() < _SETTLED:
            break
    return parts * totals / (parts @ totals).max()
