"""Long runs of normal draws, at half the cost of those that are keyed one by one.

Threefry seeds many xoshiro128++ generators (Blackman and Vigna, "Scrambled linear pseudorandom number generators", ACM
TOMS 2021), which then step side by side. A run follows from its key, its number and the sizes in which it is taken.
"""

import numpy as np
from numpy import float32, uint32

from dsp_blocks._core import Array
from dsp_blocks._numerics.compiling import inline, kernel
from dsp_blocks._numerics.random import box_muller, threefry

_SIDE_BY_SIDE = 256


@inline
def _rotate(word: uint32, by: int) -> uint32:
    return uint32(uint32(word << uint32(by)) | uint32(word >> uint32(32 - by)))


@inline
def _step(a: uint32, b: uint32, c: uint32, d: uint32) -> tuple[uint32, uint32, uint32, uint32, uint32]:
    """A random word, and the next state."""
    word, c, d = uint32(_rotate(uint32(a + d), 7) + a), uint32(c ^ a), uint32(d ^ b)
    return word, uint32(a ^ d), uint32(b ^ c), uint32(c ^ uint32(b << uint32(9))), _rotate(d, 11)


@kernel
def start_run(key: int, number: int) -> Array:
    """The state of a new run."""
    state = np.empty(4 * _SIDE_BY_SIDE, np.uint32)
    for n in range(2 * _SIDE_BY_SIDE):
        state[n], state[2 * _SIDE_BY_SIDE + n] = threefry(key, number, n)
    return state


@kernel
def next_normals(state: Array, scale: float, out: Array) -> None:
    """Fill contiguous complex64 ``out``, of one axis, with CN(0, scale²)."""
    size = _SIDE_BY_SIDE
    for start in range(0, len(out), size):
        parts = out[start : start + size].view(np.float32)
        for n in range(len(parts) // 2):
            first, a, b, c, d = _step(state[n], state[size + n], state[2 * size + n], state[3 * size + n])
            second, state[n], state[size + n], state[2 * size + n], state[3 * size + n] = _step(a, b, c, d)
            real, imaginary = box_muller(first, second)
            parts[2 * n], parts[2 * n + 1] = float32(scale) * real, float32(scale) * imaginary
