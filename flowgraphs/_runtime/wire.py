"""The wire: a message is a small versioned header and one body, raw samples or MessagePack. Nothing is pickled."""

import re
import struct
from enum import IntEnum
from typing import Any

import msgspec
import numpy as np
import zmq

from dsp_blocks._errors import RunError

MAGIC, VERSION = b"PL", 1
HEADER = struct.Struct("<2sBBHBxIIqq")  # magic, version, kind, stream, slot, offset, count, frame, stamp_ns
MORE = int(zmq.SNDMORE)
_ARRAY = 1  # MessagePack extension code


class Kind(IntEnum):
    """What a message says."""

    CHUNK = 1  # between workers
    END_OF_FRAME = 2
    GRANT = 3  # conductor to worker: make this frame, due at the stamp
    STOP = 4  # stop the blocks and report
    LEAVE = 5  # the report has arrived
    READY = 6  # worker to conductor; the stream field is the worker's number
    DONE = 7  # this frame is finished here; a count of 1 asks to end the run
    REPORT = 8  # the blocks' reports, and the fault that stopped them, if any


class WireError(RunError):
    """A message that this version does not understand."""


def send(
    socket: zmq.Socket[bytes],
    kind: Kind,
    number: int = 0,
    frame: int = 0,
    count: int = 0,
    stamp_ns: int = 0,
    body: bytes = b"",
) -> None:
    """Send any message but a chunk."""
    socket.send(HEADER.pack(MAGIC, VERSION, kind, number, 0, 0, count, frame, stamp_ns), MORE)
    socket.send(body)


def parse_header(header: bytes) -> tuple[int, int, int, int, int, int, int]:
    """``(kind, stream, slot, offset, count, frame, stamp_ns)``."""
    if len(header) != HEADER.size or header[:2] != MAGIC:
        raise WireError("a message is not in the pilotless format")
    fields = HEADER.unpack(header)
    if fields[1] != VERSION:
        raise WireError(f"a message has wire version {fields[1]}, not {VERSION}; run one release on all hosts")
    return fields[2:]


def pack(value: Any) -> bytes:
    """Plain data and numeric NumPy arrays, as MessagePack."""
    return msgspec.msgpack.encode(value, enc_hook=_pack_array)


def unpack(body: bytes) -> Any:
    """The inverse of ``pack``."""
    try:
        return msgspec.msgpack.decode(body, ext_hook=_unpack_array)
    except (ValueError, TypeError, RecursionError) as error:
        raise WireError(f"a message's body is malformed: {error}") from None


def _pack_array(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic | complex) or np.asarray(value).dtype.kind not in "biufc":
        raise TypeError(f"a report holds plain data and numeric arrays, not {type(value).__name__}")
    array = np.asarray(value)
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode((array.dtype.str, array.shape, array.tobytes())))


def _unpack_array(code: int, data: memoryview) -> Any:
    kind, shape, raw = msgspec.msgpack.decode(data, type=tuple[str, list[int], bytes])
    if code != _ARRAY or not re.fullmatch(r"[<>|][biufc]\d{1,2}", kind):
        raise ValueError("not a numeric array")
    array = np.frombuffer(raw, kind).reshape(shape).copy()
    return array if shape else array.item()
