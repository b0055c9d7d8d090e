"""Orthogonal pilots, and the blocks that put them into a frame."""

import numpy as np

from dsp_blocks._core import Array, InputError


def orthogonal_pilots(pilot_symbols: int, users: int) -> Array:
    """Columns of the DFT matrix, ``(pilot_symbols, users)``: unit modulus, and ``Φᴴ Φ = pilot_symbols · I``."""
    if not 0 < users <= pilot_symbols:
        raise InputError(
            f"pilot_symbols: {pilot_symbols} cannot be orthogonal for {users} users; give at least as many"
        )
    turns = np.outer(np.arange(pilot_symbols), np.arange(users)) / pilot_symbols
    return np.exp(2j * np.pi * turns).astype(np.complex64)
