"""The wire: a versioned envelope round raw samples or one control message. Nothing is pickled."""

import contextlib
import struct
from typing import Any

import msgspec
import zmq
import zmq.backend

from dsp_blocks._core import RunError
from flowgraphs._runtime.messages import PLAIN, Message, pack

MAGIC, VERSION = b"PL", 1
ENVELOPE = struct.Struct("<2sBBHH")  # magic, version, content, sender, sequence number
RECORD = struct.Struct("<BBHIIqq")  # kind, slot, stream, offset, count, frame, stamp_ns
CONTROL, RECORDS = 0, 1  # an envelope's content
CHUNK, END = 0, 1  # a record's kind
OWN_PART_BYTES = 2**16  # samples of this size or more follow in a part of their own, and are sent without a copy
CONDUCTOR = 0xFFFF  # as a sender; workers count from 0

Socket = zmq.Socket[bytes]
send_part = zmq.backend.Socket.send  # without the Python wrapper, whose options are for other socket types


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
