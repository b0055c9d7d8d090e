"""The bytes of a sample message: little-endian complex64, after a header if GNU Radio's ``pass_tags`` is on."""

import struct

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import RunError

_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first item, number of tags
_MAGIC = (0x5FF0, 1)
_TAG_OFFSET_BYTES = 8

# GNU Radio's serialised polymorphic types (PMTs), by their first byte.
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL, _PAIR, _VECTOR, _DICTIONARY, _UNIFORM_VECTOR, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def encode(samples: NDArray[np.complex64], offset: int | None) -> bytes:
    header = b"" if offset is None else _HEADER.pack(*_MAGIC, offset, 0)
    return header + samples.astype("<c8", copy=False).tobytes()


def decode(message: bytes, width: int, tags: bool) -> tuple[NDArray[np.complex64], int | None]:
    """The ``(count, width)`` samples, and the sender's count of earlier ones if there is a header."""
    has_header = len(message) >= _HEADER.size and _HEADER.unpack_from(message)[:2] == _MAGIC
    start, offset = 0, None
    if tags:
        if not has_header:
            raise RunError("the peer sends no tag header; turn its pass_tags on, or leave out tags=yes")
        _, _, offset, count = _HEADER.unpack_from(message)
        start = _skip_tags(message, count)
    if (len(message) - start) % (8 * width):
        if has_header and not tags:
            raise RunError("the peer sends tag headers; add tags=yes, or turn its pass_tags off")
        raise RunError(
            f"{len(message) - start} bytes are no whole number of samples; set the peer to complex with vlen={width}"
        )
    return np.frombuffer(message, "<c8", offset=start).reshape(-1, width), offset


def _skip_tags(message: bytes, count: int) -> int:
    position = _HEADER.size
    try:
        for _ in range(count):
            position = _skip_values(message, position + _TAG_OFFSET_BYTES, 3)  # key, value, source
        if position <= len(message):
            return position
    except (IndexError, KeyError, struct.error):
        pass
    raise RunError("a tag header is malformed; put a Tag Gate before the peer's sink")


def _skip_values(message: bytes, position: int, remaining: int) -> int:
    while remaining:
        kind = message[position]
        position += 1
        remaining -= 1
        if kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", message, position)[0]
        elif kind in (_PAIR, _DICTIONARY):
            remaining += 2
        elif kind in (_VECTOR, _TUPLE):
            remaining += struct.unpack_from(">I", message, position)[0]
            position += 4
        elif kind == _UNIFORM_VECTOR:
            item, length, padding = struct.unpack_from(">BIB", message, position)
            position += 6 + padding + length * _UNIFORM_ITEM_BYTES[item]
        else:
            position += _FIXED_BYTES[kind]
    return position
