"""The wire: a versioned envelope round raw samples or one control message. Nothing is pickled.

Control messages pass between the conductor and its workers, as MessagePack.
"""

import contextlib
import re
import struct
from typing import Annotated, Any

import msgspec
import numpy as np
import zmq
import zmq.backend

from dsp_blocks._core import RunError

_ARRAY = 1  # MessagePack extension code
Natural = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
MAGIC, VERSION = b"PL", 1
ENVELOPE = struct.Struct("<2sBBHH")  # magic, version, content, sender, sequence number
RECORD = struct.Struct("<BBHIIqq")  # kind, slot, stream, offset, count, frame, stamp_ns
CONTROL, RECORDS = 0, 1  # an envelope's content
CHUNK, END = 0, 1  # a record's kind
OWN_PART_BYTES = 2**16  # samples of this size or more follow in a part of their own, and are sent without a copy
CONDUCTOR = 0xFFFF  # as a sender; workers count from 0

Socket = zmq.Socket[bytes]
send_part = zmq.backend.Socket.send  # without the Python wrapper, whose options are for other socket types


class Message(msgspec.Struct, array_like=True, tag=True, forbid_unknown_fields=True):
    """An array: the class's name, then its fields. A run uses the subclasses in the order below."""


class Hello(Message):
    """A worker is there. It names its monotonic clock, and the settings that it must share with the conductor."""

    clock: str
    settings: dict[str, str]


class Start(Message):
    """Start the blocks, the first ``measured`` with meters. ``one_clock`` says that all read stamps alike."""

    one_clock: bool
    measured: Natural


class Ready(Message):
    """The blocks have started."""


class Grant(Message):
    """Make this frame. Both times are on the conductor's clock."""

    frame: Natural
    due_ns: Annotated[int, msgspec.Meta(ge=-1, le=2**62)]
    sent_ns: Natural


class Done(Message):
    """The frame is finished here. ``last`` asks to end the run; ``figures`` are the meters' latest, by block."""

    frame: Natural
    last: bool
    figures: dict[str, dict[str, int | float | None]]


class Stop(Message):
    """Stop the blocks and report."""


class Report(Message):
    """The blocks' reports and meters, and the message and traceback of the fault that stopped them."""

    reports: dict[str, dict[Any, Any]]
    meters: dict[str, dict[str, int | float | dict[str, float | None] | None]]
    fault: tuple[str, str] | None


class Leave(Message):
    """The run is over: why it failed, if it did, and whether bad input was the cause."""

    cause: str | None
    bad_input: bool


def _pack_array(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic | complex) or np.asarray(value).dtype.kind not in "biufc":
        raise TypeError(f"a report holds plain data and numeric arrays, not {type(value).__name__}")
    array = np.asarray(value)
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode((array.dtype.str, array.shape, array.tobytes())))


def _unpack_array(code: int, data: memoryview) -> Any:
    kind, shape, raw = msgspec.msgpack.decode(data, type=tuple[str, list[Natural], bytes])
    if code != _ARRAY or not re.fullmatch(r"[<>|][biufc]\d{1,2}", kind):
        raise ValueError("not a numeric array")
    array = np.frombuffer(raw, kind).reshape(shape).copy()
    return array if shape else array.item()


pack = msgspec.msgpack.Encoder(enc_hook=_pack_array).encode
TO_WORKER = msgspec.msgpack.Decoder(Start | Grant | Stop | Leave)
TO_CONDUCTOR = msgspec.msgpack.Decoder(Hello | Ready | Done | Report, ext_hook=_unpack_array)


PLAIN = msgspec.msgpack.Decoder(dict, ext_hook=_unpack_array)


class WireError(RunError):
    """A message was refused."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"refused a message: {cause}")


class Sender:
    """Numbers what one party sends to another."""

    def __init__(self, socket: Socket, number: int) -> None:
        self.socket, self._number, self._sequence = socket, number, -1

    def tell(self, message: Message) -> None:
        with contextlib.suppress(zmq.Again):  # the peer is gone, and whoever watches it will say so
            send_part(self.socket, self._envelope(CONTROL) + pack(message), 0)

    def _envelope(self, content: int) -> bytes:
        self._sequence = (self._sequence + 1) & 0xFFFF
        return ENVELOPE.pack(MAGIC, VERSION, content, self._number, self._sequence)


class Envelopes:
    """Checks the envelopes that reach one inbox. ``senders`` names, by number, all who may write to it."""

    def __init__(self, senders: dict[int, str]) -> None:
        self._senders = senders
        self._expected = dict.fromkeys(senders, 0)
        self.gaps_allowed = False  # once the run has failed, so that the last reports still count

    def open(self, message: bytes | memoryview, size: int) -> tuple[int, int]:
        """The content and the sender of the first ``size`` bytes of ``message``."""
        if size < ENVELOPE.size:
            raise WireError("it is not in the pilotless format")
        magic, version, content, sender, sequence = ENVELOPE.unpack_from(message)
        if magic != MAGIC:
            raise WireError("it is not in the pilotless format")
        if version != VERSION:
            raise WireError(f"it has wire version {version}, not {VERSION}; run one release on all hosts")
        expected = self._expected.get(sender)
        if expected is None or content > RECORDS:
            raise WireError(f"content {content} from sender {sender} is not expected here")
        if sequence != expected and not self.gaps_allowed:
            raise WireError(f"it is number {sequence} from {self._senders[sender]}, but number {expected} was next")
        self._expected[sender] = (sequence + 1) & 0xFFFF
        return content, sender


def unpack(body: bytes) -> dict[str, Any]:
    """The inverse of ``pack``, for a dictionary of plain data and numeric arrays."""
    return read_control(PLAIN, body)


def read_control(decoder: "msgspec.msgpack.Decoder[Any]", body: bytes | memoryview) -> Any:
    """The control message in ``body``, if it is one that ``decoder`` takes."""
    try:
        return decoder.decode(body)
    except (ValueError, TypeError, RecursionError, msgspec.DecodeError) as error:
        raise WireError(f"its body is malformed ({str(error)[:200]})") from None
