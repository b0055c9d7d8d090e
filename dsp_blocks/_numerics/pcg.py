"""The bytes of ``numpy.random.PCG64(key)``. NumPy takes longer to seed it than a packet takes to code.

The seeding is O'Neill's ``seed_seq_fe``, and the generator her PCG XSL RR 128/64.
"""

import numpy as np
from numpy import uint32, uint64

from dsp_blocks._core import Array
from dsp_blocks._numerics.compiling import inline, kernel

_HIGH, _LOW = uint64(0x2360ED051FC65DA4), uint64(0x4385DF649FCCF645)  # the multiplier
_HALF, _LOW_HALF = uint64(32), uint64(0xFFFFFFFF)


@inline
def _hashed(value: uint32, state: uint32, factor: int) -> tuple[uint32, uint32]:
    later = uint32(state * uint32(factor))
    value = uint32(uint32(value ^ state) * later)
    return uint32(value ^ value >> uint32(16)), later


@inline
def _step(high: uint64, low: uint64, add_high: uint64, add_low: uint64) -> tuple[uint64, uint64]:
    middle = (low >> _HALF) * (_LOW & _LOW_HALF) + ((low & _LOW_HALF) * (_LOW & _LOW_HALF) >> _HALF)
    other = (low & _LOW_HALF) * (_LOW >> _HALF) + (middle & _LOW_HALF)
    carry = (low >> _HALF) * (_LOW >> _HALF) + (middle >> _HALF) + (other >> _HALF)
    total = low * _LOW + add_low
    return high * _LOW + low * _HIGH + carry + add_high + uint64(total < add_low), total


@kernel
def pcg_words(key: int, count: int) -> Array:
    """``PCG64(key % 2**64).random_raw(count)``."""
    pool, seed, out, state = np.empty(4, uint32), np.zeros(4, uint64), np.empty(count, uint64), uint32(0x43B0D7E5)
    for n in range(4):
        pool[n], state = _hashed(uint32(key >> 32 * n if n < 2 else 0), state, 0x931E8875)
    for source in range(4):
        for n in range(4):
            if n != source:
                value, state = _hashed(pool[source], state, 0x931E8875)
                value = uint32(uint32(0xCA01F9DD) * pool[n] - uint32(0x4973F715) * value)
                pool[n] = value ^ value >> uint32(16)
    state = uint32(0x8B51F9DD)
    for n in range(8):
        value, state = _hashed(pool[n % 4], state, 0x58F38DED)
        seed[n // 2] |= uint64(value) << uint64(32 * (n % 2))
    add_high, add_low = seed[2] << uint64(1) | seed[3] >> uint64(63), seed[3] << uint64(1) | uint64(1)
    low = add_low + seed[1]
    high, low = _step(add_high + seed[0] + uint64(low < add_low), low, add_high, add_low)
    for n in range(count):
        high, low = _step(high, low, add_high, add_low)
        word, turn = high ^ low, high >> uint64(58)
        out[n] = word >> turn | word << (uint64(64) - turn & uint64(63))
    return out
