"""Random draws keyed by (seed, purpose, frame, position), so that chunking and placement cannot change them.

The generator is Threefry-2x32 (Salmon et al., "Parallel random numbers: as easy as 1, 2, 3", SC 2011) with its full 20
rounds. One counter gives one complex normal through the Box-Muller transform, whose radius reaches 6.7 standard
deviations of a part: a tail of 1e-10.

Long runs of normal draws cost half as much as those that are keyed one by one. Threefry seeds many xoshiro128++
generators (Blackman and Vigna, "Scrambled linear pseudorandom number generators", ACM TOMS 2021), which then step side
by side. A run follows from its key, its number and the sizes in which it is taken.
"""

import functools
import hashlib
import math

import numpy as np
from numpy import float32, int32, uint32

from dsp_blocks._core import Array
from dsp_blocks._numerics.compiling import inline, kernel
from dsp_blocks._numerics.cores import own_lanes, own_part, shared
from dsp_blocks._numerics.fast_math import log, sin_cos

_SIDE_BY_SIDE = 256


@functools.lru_cache(maxsize=256)
def random_key(seed: int, purpose: str, frame: int = 0) -> int:
    """The key of one independent sequence of draws."""
    digest = hashlib.blake2b(f"{seed}/{purpose}/{frame}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@inline
def _mix(a: uint32, b: uint32, turn: int) -> tuple[uint32, uint32]:
    a = uint32(a + b)
    return a, uint32(uint32(uint32(b << uint32(turn)) | uint32(b >> uint32(32 - turn))) ^ a)


@inline
def _four_rounds(
    a: uint32, b: uint32, turns: tuple[int, int, int, int], key_a: uint32, key_b: uint32, count: int
) -> tuple[uint32, uint32]:
    a, b = _mix(a, b, turns[0])
    a, b = _mix(a, b, turns[1])
    a, b = _mix(a, b, turns[2])
    a, b = _mix(a, b, turns[3])
    return uint32(a + key_a), uint32(b + uint32(key_b + uint32(count)))


@inline
def threefry(key: int, row: int, index: int) -> tuple[uint32, uint32]:
    """Two random words for the counter ``(index, row)``."""
    key_0, key_1 = uint32(key), uint32(key >> 32)
    key_2 = uint32(key_0 ^ key_1 ^ uint32(0x1BD11BDA))
    a, b = uint32(uint32(index) + key_0), uint32(uint32(row) + key_1)
    a, b = _four_rounds(a, b, (13, 15, 26, 6), key_1, key_2, 1)
    a, b = _four_rounds(a, b, (17, 29, 16, 24), key_2, key_0, 2)
    a, b = _four_rounds(a, b, (13, 15, 26, 6), key_0, key_1, 3)
    a, b = _four_rounds(a, b, (17, 29, 16, 24), key_1, key_2, 4)
    return _four_rounds(a, b, (13, 15, 26, 6), key_2, key_0, 5)


@inline
def box_muller(for_radius: uint32, for_angle: uint32) -> tuple[float32, float32]:
    """The parts of a CN(0, 1) number."""
    uniform = float32(int32(for_radius >> uint32(1))) * float32(2.0**-31)
    uniform += float32(2.0**-33) + float32(int32(for_radius & uint32(1))) * float32(2.0**-32)
    radius = float32(math.sqrt(max(-log(uniform), float32(0))))
    sine, cosine = sin_cos(for_angle)
    return radius * cosine, radius * sine


_BATCH = 512


@shared
def _normals(part: int, parts: int, key: int, first_row: int, scale: float, add: bool, out: Array) -> None:
    entries, words = out.reshape(out.shape[0], -1), np.empty((2, _BATCH), np.uint32)
    rows, own = range(len(entries)), own_lanes(entries.shape[1], part, parts)  # noise goes by subband, as its stream
    if not add and len(entries) >= 8 * parts:
        rows, own = own_part(len(entries), part, parts), slice(0, entries.shape[1])
    for row in rows:
        for start in range(own.start, own.stop, _BATCH):
            target = entries[row, start : min(start + _BATCH, own.stop)].view(np.float32)
            count = len(target) // 2
            for n in range(count):
                words[0, n], words[1, n] = threefry(key, first_row + row, start + n)
            if not add:
                for n in range(2 * count):
                    target[n] = 0
            for n in range(count):
                real, imaginary = box_muller(words[0, n], words[1, n])
                target[2 * n] += float32(scale) * real
                target[2 * n + 1] += float32(scale) * imaginary


def fill_normal(out: Array, key: int, first_row: int = 0, scale: float = 1.0) -> Array:
    """Fill complex64 ``out`` with CN(0, scale²). A draw depends on the key, its row number and its place in the row."""
    _normals(key, first_row, scale, False, out if out.ndim == 3 else out.reshape(len(out), 1, -1))
    return out


def add_normal(out: Array, key: int, first_row: int = 0, scale: float = 1.0) -> Array:
    """Add to complex64 ``out`` what ``fill_normal`` would write."""
    _normals(key, first_row, scale, True, out if out.ndim == 3 else out.reshape(len(out), 1, -1))
    return out


@shared
def fill_bits(part: int, parts: int, out: Array, key: int, first_row: int, bits: int) -> None:
    """Fill uint8 ``out``, ``(rows, subbands, ports)``, with ``bits`` fair bits in each entry."""
    entries = out.reshape(out.shape[0], -1)
    own = own_lanes(entries.shape[1], part, parts)
    words = np.empty(2 * ((own.stop - own.start + 7) // 8), np.uint32)
    octets = words.view(np.uint8)
    for row in range(entries.shape[0]):
        target = entries[row, own]
        for n in range(len(words) // 2):
            words[2 * n], words[2 * n + 1] = threefry(key, first_row + row, own.start // 8 + n)
        for n in range(len(target)):
            target[n] = octets[n] & np.uint8((1 << bits) - 1)


def keyed_generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """NumPy's generator for the draws of one ``random_key``."""
    return np.random.default_rng(random_key(seed, purpose, index) % 2**64)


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
