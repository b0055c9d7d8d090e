"""How a file is cut into packets that each say what they are.

A packet is an 8-byte header and one piece. The header holds the format's version and the piece's kind (four bits
each), three bytes that tell one transfer from another, and the piece's number among those of its kind. The pieces of
kind MANIFEST join into the file's size, its SHA-256 and its name; those of kind CONTENT join into the file.
"""

import hashlib
import os
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from dsp_blocks._core import InputError

VERSION = 1
HEADER = struct.Struct(">B3sI")
MAX_PIECES = 1 << 28
_FIXED = struct.Struct(">Q32sH")
MAX_MANIFEST_BYTES = _FIXED.size + 1024


class Kind(IntEnum):
    """What a packet carries."""

    IDLE = 0
    MANIFEST = 1
    CONTENT = 2


def piece_size(payload_bytes: int) -> int:
    """The bytes of a file that one packet carries."""
    if payload_bytes <= HEADER.size:
        raise InputError(
            f"subbands: a packet of {payload_bytes} bytes has no room after its {HEADER.size}-byte header; "
            "raise subbands, the slot's length, the modulation or code_rate"
        )
    return payload_bytes - HEADER.size


def pack(kind: Kind, tag: bytes, index: int, piece: bytes, payload_bytes: int) -> bytes:
    """One packet, padded with zeros."""
    return (HEADER.pack(VERSION << 4 | kind, tag, index) + piece).ljust(payload_bytes, b"\0")


@dataclass(frozen=True)
class Manifest:
    """What a receiver must know of a file."""

    size: int
    digest: bytes
    name: bytes

    def to_bytes(self) -> bytes:
        return _FIXED.pack(self.size, self.digest, len(self.name)) + self.name

    @classmethod
    def from_bytes(cls, data: bytes) -> Self | None:
        """The manifest at the start of ``data``, or None if there is not enough of it yet."""
        if len(data) < _FIXED.size:
            return None
        size, digest, length = _FIXED.unpack_from(data)
        name = data[_FIXED.size : _FIXED.size + length]
        return cls(size, digest, name) if len(name) == length else None

    @property
    def tag(self) -> bytes:
        return hashlib.sha256(self.to_bytes()).digest()[:3]

    def plain_name(self) -> str | None:
        """The name, unless it could lead out of the folder that it is joined to."""
        name = os.fsdecode(self.name)
        return name if name not in ("", ".", "..") and "\0" not in name and os.path.basename(name) == name else None
