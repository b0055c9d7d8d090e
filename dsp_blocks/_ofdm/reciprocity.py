"""Reciprocity calibration: from what an array's antennas hear of each other to the ratio of each one's chains."""

import numpy as np

from dsp_blocks._core import Array


def chain_ratios(heard: Array) -> Array:
    """``c_m = t_m / r_m``, ``(bands, antennas)``, from ``heard[band, m, n] = r_m C_mn t_n`` with any symmetric C.

    It minimises ``Σ_{m ≠ n} |c_m heard_mn − c_n heard_nm|²`` at unit mean power. A factor common to the array cannot
    be known; each band's is chosen to keep its phase nearest to the band before.
    """
    antennas = heard.shape[1]
    ratios, previous = np.empty(heard.shape[:2], complex), np.ones(antennas)
    for band, pairs in enumerate(heard):
        pairs = pairs * (1 - np.eye(antennas))
        cost = np.diag((np.abs(pairs) ** 2).sum(axis=1)) - pairs.conj() * pairs.T
        ratio = np.linalg.eigh(cost)[1][:, 0] * np.sqrt(antennas)
        previous = ratios[band] = ratio * np.exp(1j * np.angle(np.vdot(ratio, previous)))
    return ratios


def ratio_errors(first: Array, second: Array) -> Array:
    """Each antenna's relative error power in the mean of two independent results of ``chain_ratios``."""
    second = second * np.exp(1j * np.angle((second.conj() * first).sum(axis=1, keepdims=True)))
    return (np.abs(first - second) ** 2 / (2 * (np.abs(first) ** 2 + np.abs(second) ** 2) + 1e-300)).mean(axis=0)
