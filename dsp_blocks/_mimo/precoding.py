"""From the users' symbols to the antennas' samples."""

from numpy.typing import ArrayLike

from dsp_blocks._core import Array, aligned_zeros, checked
from dsp_blocks._numerics import to_antennas


def precode(symbols: ArrayLike, weights: ArrayLike) -> Array:
    """``x[t, s, m] = Σ_k symbols[t, s, k] · weights[s, k, m]``, for symbol t, subband s, user k and antenna m."""
    weights = checked("weights", weights, ("subbands", "users", "antennas"))
    symbols = checked("symbols", symbols, ("symbols", *weights.shape[:2]))
    out = aligned_zeros((*symbols.shape[:2], weights.shape[2]))
    to_antennas(symbols, weights, out)
    return out
