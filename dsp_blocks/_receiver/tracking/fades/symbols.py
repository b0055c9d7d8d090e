"""What a ``LinearFit`` needs to know of constellations and their bits."""

import functools

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._modulation import bits_of, constellation

QUARTERS = np.array([1, 1j, -1, -1j])
_MOST_TRUST = 10.0  # in a bit's ratio, so that a decoder's mistake can be overruled
_MOST_LEANING = 1 - 1e-6


def levels_of(modulation: str) -> tuple[int, int]:
    """How many the real axis has, and the imaginary."""
    return (2, 1) if modulation == "bpsk" else (2 ** (bits_of(modulation) // 2),) * 2


@functools.cache
def _halved_signs(modulation: str) -> Array:
    """±½ as each bit is 0 or 1 at each level of its axis, the lowest first: ``(bits, 2 · levels)``."""
    labels = np.unique(constellation(modulation).real, return_index=True)[1]
    halves = 0.5 - ((labels >> np.arange(bits_of(modulation))[::-2, None]) & 1)
    return np.einsum("dl,ab->dabl", halves, np.eye(2)).reshape(2 * len(halves), -1).astype(float32)


def level_odds(ratios: Array, modulation: str) -> Array:
    """Those of either axis' levels, ``(..., 2, levels)``, from the bits' ``ratios`` log P(0)/P(1), ``(..., bits)``."""
    trusted = np.ascontiguousarray(ratios, float32).clip(-_MOST_TRUST, _MOST_TRUST).reshape(-1, ratios.shape[-1])
    return np.exp(trusted @ _halved_signs(modulation)).reshape(*ratios.shape[:-1], 2, -1)


def turned_ratios(ratios: Array, turns: int) -> Array:
    """The ``ratios`` ``(..., bits)`` of a square QAM's symbols, had their gain been multiplied by ``1j ** turns``."""
    ratios = ratios[..., np.arange(ratios.shape[-1]) ^ turns & 1]
    ratios[..., :2] *= [(1, 1), (1, -1), (-1, -1), (-1, 1)][turns % 4]
    return ratios


def mixed_ratios(ratios: Array, odds: Array) -> Array:
    """Subbands' ``ratios`` ``(subbands, count, bits)``, if each one's gain needs 0 to 3 turns with these ``odds``."""
    leaning = np.tanh(ratios.clip(-20, 20) / 2)
    mixed = sum(odds[:, turns, None, None].astype(float32) * turned_ratios(leaning, turns) for turns in range(4))
    return 2 * np.arctanh(np.clip(mixed, -_MOST_LEANING, _MOST_LEANING))
