"""Random draws keyed by (seed, purpose, frame, position), so that chunking and placement cannot change them.

The generator is Threefry-2x32 (Salmon et al., "Parallel random numbers: as easy as 1, 2, 3", SC 2011) with its full
20 rounds. One counter gives one complex normal through the Box-Muller transform, whose radius reaches 6.7 standard
deviations of a part: a tail of 1e-10.
"""

import functools
import hashlib
import math

import numpy as np
from numpy import float32, int32, uint32

from dsp_blocks._core import Array
from dsp_blocks._numerics.compiling import inline, kernel
from dsp_blocks._numerics.fast_math import log, sin_cos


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


@kernel
def _normals(key: int, first_row: int, scale: float, add: bool, out: Array) -> None:
    parts = out.reshape(out.shape[0], -1).view(np.float32)
    words = np.empty((2, _BATCH), np.uint32)
    for row in range(parts.shape[0]):
        for start in range(0, parts.shape[1] // 2, _BATCH):
            target = parts[row, 2 * start : 2 * (start + _BATCH)]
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


@kernel
def fill_bits(out: Array, key: int, first_row: int, bits: int) -> None:
    """Fill uint8 ``out``, ``(rows, subbands, ports)``, with ``bits`` fair bits in each entry."""
    entries = out.reshape(out.shape[0], -1)
    words = np.empty(2 * ((entries.shape[1] + 7) // 8), np.uint32)
    octets = words.view(np.uint8)
    for row in range(entries.shape[0]):
        for n in range(len(words) // 2):
            words[2 * n], words[2 * n + 1] = threefry(key, first_row + row, n)
        for n in range(entries.shape[1]):
            entries[row, n] = octets[n] & np.uint8((1 << bits) - 1)


def keyed_generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """NumPy's generator for the draws of one ``random_key``."""
    return np.random.default_rng(random_key(seed, purpose, index) % 2**64)
