"""The cyclic redundancy checks that guard 5G NR transport blocks (3GPP TS 38.212, 5.1)."""

import functools

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel

# Each generator polynomial, with its leading term.
CRC16, CRC24A, CRC24B = 0x1_1021, 0x1_864CFB, 0x1_800063


@functools.cache
def _table(polynomial: int) -> Array:
    """The remainder that each leading byte leaves, aligned to the top of 32 bits."""
    aligned = polynomial << (33 - polynomial.bit_length())
    remainders = np.arange(256, dtype=np.int64) << 24
    for _ in range(8):
        remainders = (remainders << 1) ^ (remainders >> 31) * aligned
    return remainders


@kernel
def _remainder(data: Array, table: Array) -> int:
    state = 0
    for index in range(len(data)):
        state = ((state << 8) & 0xFFFFFFFF) ^ table[(state >> 24) ^ data[index]]
    return state


@kernel
def _append(data: Array, length: int, table: Array, count: int) -> None:
    remainder = _remainder(data[:length], table)
    for index in range(count):
        data[length + index] = remainder >> (24 - 8 * index) & 0xFF


@kernel
def _segment(packets: Array, table: Array, count: int, block_table: Array, out: Array) -> None:
    blocks, length = len(out), packets.shape[1]
    whole, size = np.empty(length + count, np.uint8), (length + count) // blocks
    for number in range(len(packets)):
        for index in range(length):
            whole[index] = packets[number, index]
        _append(whole, length, table, count)
        for block in range(blocks):
            for index in range(size):
                out[block, number, index] = whole[block * size + index]
            _append(out[block, number], size, block_table, out.shape[2] - size)


def segment(packets: Array, polynomial: int, out: Array) -> None:
    """Cut each of ``packets`` with its CRC into ``out``, ``(blocks, packets, bytes)``. Any bytes left get a CRC24B."""
    _segment(packets, _table(polynomial), polynomial.bit_length() // 8, _table(CRC24B), out)


def crc(data: bytes, polynomial: int) -> bytes:
    """The check bytes to append to ``data``, most significant bit first. The register starts at zero."""
    remainder = _remainder(np.frombuffer(bytes(data), np.uint8), _table(polynomial))
    return remainder.to_bytes(4, "big")[: polynomial.bit_length() // 8]


def without_crc(data: bytes, polynomial: int) -> bytes | None:
    """``data`` less its check bytes, or None if they are wrong."""
    size = polynomial.bit_length() // 8
    return data[:-size] if crc(data[:-size], polynomial) == data[-size:] else None
