"""The Gold sequence that whitens coded bits (3GPP TS 38.211, 5.2.1)."""

import numpy as np

from dsp_blocks._core import Array, InputError

_DISCARDED = 1600


def _shift_register(state: int, taps: tuple[int, ...], length: int) -> Array:
    """``x[n + 31] = Σ x[n + tap]`` modulo 2. It also holds with all lags doubled, so the steps grow as x does."""
    bits = np.zeros(length, np.uint8)
    bits[:31] = (state >> np.arange(31)) & 1
    known, spacing = 31, 1
    while known < length:
        if known >= 62 * spacing:
            spacing *= 2
        count = min((31 - max(taps)) * spacing, length - known)
        for tap in taps:
            start = known - (31 - tap) * spacing
            bits[known : known + count] ^= bits[start : start + count]
        known += count
    return bits


def gold_sequence(length: int, initial: int) -> Array:
    """The first ``length`` bits for the standard's c_init, uint8. XOR with them scrambles, and descrambles."""
    if length < 0 or not 0 <= initial < 2**31:
        raise InputError(f"initial: no sequence of length {length} from {initial}; give 0 to 2**31 - 1, and a length")
    total = _DISCARDED + length
    return (_shift_register(1, (0, 3), total) ^ _shift_register(initial, (0, 1, 2, 3), total))[_DISCARDED:]
