"""One socket in one direction. Only the radio's pump thread touches a socket after it is made.

A message is little-endian complex64 samples, after a header if GNU Radio's ``pass_tags`` is on.
"""

import struct
import threading
from collections import deque

import numpy as np
import zmq
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._radio import CAPACITY_BYTES, Timeline

_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first item, number of tags
_MAGIC = (0x5FF0, 1)
_TAG_OFFSET_BYTES = 8

# GNU Radio's serialised polymorphic types (PMTs), by their first byte.
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL, _PAIR, _VECTOR, _DICTIONARY, _UNIFORM_VECTOR, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_MESSAGE_BYTES = 1 << 17
_QUEUED_MESSAGES = 16  # shallow, so that no queue hides seconds of delay

# ROUTER and DEALER speak to REQ and REP, without being wedged by a peer that restarts in mid-exchange.
# XPUB, unlike PUB, can wait for its subscriber and refuse to drop.
SOCKET_TYPES = {
    "push": (zmq.PUSH, zmq.PULL),
    "pub": (zmq.XPUB, zmq.SUB),
    "rep": (zmq.ROUTER, zmq.DEALER),
    "srsran": (zmq.ROUTER, zmq.DEALER),
}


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


def _make_socket(context: zmq.Context, kind: int) -> zmq.Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.hwm = _QUEUED_MESSAGES
    socket.maxmsgsize = CAPACITY_BYTES // 2
    return socket


class Outlet:
    """Binds, and sends an unbroken stream: the queued bursts, with zeros between them, up to ``horizon``."""

    def __init__(self, context: zmq.Context, address: str, pattern: str, width: int, tags: bool) -> None:
        self.address = address
        self.horizon = 0
        self.sent = 0
        self._pattern, self._width, self._tags = pattern, width, tags
        self._bursts: deque[tuple[int, NDArray[np.complex64]]] = deque()
        self._bytes = 0
        self._room = threading.Condition()
        self._request: list[bytes] | None = None
        self._subscribed = False
        self.socket = _make_socket(context, SOCKET_TYPES[pattern][0])
        if pattern == "pub":
            self.socket.xpub_nodrop = True
        elif pattern != "push":
            self.socket.router_mandatory = True
        try:
            self.socket.bind(address)
        except zmq.ZMQError as error:
            raise InputError(f"radio: cannot bind tx={address} ({error.strerror}); give another") from None

    @property
    def has_bursts(self) -> bool:
        return bool(self._bursts)

    def queue(self, burst: NDArray[np.complex64], time: int, timeout: float) -> None:
        with self._room:
            if not self._room.wait_for(lambda: self._bytes < CAPACITY_BYTES, timeout):
                raise RunError(f"radio: nothing took samples from {self.address} for {timeout:g} s; start the peer")
            self._bursts.append((time, burst))
            self._bytes += burst.nbytes

    def awaited(self) -> int:
        """The poll events that would let ``serve`` go on."""
        if self._pattern == "push":
            return zmq.POLLOUT if self.sent < self.horizon else 0
        return 0 if self._request else zmq.POLLIN

    def serve(self) -> bool:
        """Send one message if the peer can take it."""
        if self._pattern != "push" and not self._request and self.socket.poll(0):
            frames = self.socket.recv_multipart()
            if self._pattern == "pub":
                self._subscribed = frames[0][:1] == b"\x01"
            else:
                self._request = frames
        # A GNU Radio source that has split a message keeps its tail until another comes. So the last is one sample.
        left = self.horizon - self.sent
        limit = min(left - (left > 1 and self._pattern != "srsran"), self._allowance())
        if limit <= 0:
            return False
        samples = self._next_samples(limit)
        envelope = self._request[:-1] if self._request else []
        self._request = None
        try:
            self.socket.send_multipart([*envelope, encode(samples, self.sent if self._tags else None)], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno in (zmq.EAGAIN, zmq.EHOSTUNREACH):  # the peer is full, or gone: keep the samples
                return False
            raise
        self._advance(len(samples))
        return True

    def _allowance(self) -> int:
        most = max(1, _MESSAGE_BYTES // (8 * self._width))
        if self._pattern == "push" or self._subscribed:
            return most
        if not self._request:
            return 0
        if len(self._request[-1]) == 4:  # GNU Radio asks for a count; srsRAN's one byte takes any
            return max(1, min(most, struct.unpack("<I", self._request[-1])[0]))
        return most

    def _next_samples(self, limit: int) -> NDArray[np.complex64]:
        if self._bursts:
            time, burst = self._bursts[0]
            if time <= self.sent:
                return burst[self.sent - time :][:limit]
            limit = min(limit, time - self.sent)
        return np.zeros((limit, self._width), np.complex64)

    def _advance(self, count: int) -> None:
        with self._room:
            self.sent += count
            if self._bursts and self._bursts[0][0] + len(self._bursts[0][1]) <= self.sent:
                self._bytes -= self._bursts.popleft()[1].nbytes
                self._room.notify()


class Inlet:
    """Connects, and puts what arrives on a timeline."""

    def __init__(
        self, context: zmq.Context, address: str, pattern: str, width: int, tags: bool, timeout: float
    ) -> None:
        self.address = address
        self.timeline = Timeline(
            timeout, f"radio: no samples came from {address} for {timeout:g} s; start the peer, or raise timeout="
        )
        self._width, self._tags = width, tags
        self._request = {"rep": struct.pack("<I", _MESSAGE_BYTES // 8), "srsran": b"\xff"}.get(pattern)
        self._asked = False
        self._shift: int | None = None  # from the peer's count of samples to ours
        self.socket = _make_socket(context, SOCKET_TYPES[pattern][1])
        self._disconnections = self.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        if pattern == "pub":
            self.socket.subscribe(b"")
        try:
            self.socket.connect(address)
        except zmq.ZMQError as error:
            raise InputError(f"radio: cannot use rx={address} ({error.strerror}); give another") from None

    def awaited(self) -> int:
        return 0 if self.timeline.full else zmq.POLLIN

    def serve(self) -> bool:
        """Take one message if there is one, and room for it."""
        if self.timeline.full:
            return False
        if self._request and not self._asked and self.socket.poll(0, zmq.POLLOUT):
            self.socket.send_multipart([b"", self._request])
            self._asked = True
        try:
            message = self.socket.recv_multipart(zmq.NOBLOCK)[-1]  # after any key or envelope
        except zmq.Again:
            if self._disconnections.poll(0):  # our request died with the peer
                self._disconnections.recv_multipart()
                self._asked = False
            return False
        self._asked = False
        try:
            samples, offset = decode(message, self._width, self._tags)
        except RunError as error:
            raise RunError(f"rx={self.address}: {error}") from None
        self.timeline.put(samples, self._place(offset))
        return True

    def _place(self, offset: int | None) -> int:
        if offset is None:
            return self.timeline.end
        if self._shift is None or offset + self._shift < self.timeline.end:  # the peer is new, or has restarted
            self._shift = self.timeline.end - offset
        return offset + self._shift
