"""Chunks on the wire: an outbox for each peer, and one inbox that checks all it is given.

A message holds at most one chunk of each stream, and any number of frame ends.
"""

import select
from collections.abc import Callable
from time import perf_counter_ns
from typing import Any

import zmq

from dsp_blocks._core import Array, Chunk, Slot
from flowgraphs._runtime import wire
from flowgraphs._runtime.group import SPIN_NS
from flowgraphs._runtime.local import BELL
from flowgraphs._runtime.plan import GroupPlan, Stream
from flowgraphs._runtime.wire import ENVELOPE, RECORD, Envelopes, Message, Sender, Socket, WireError, send_part

_SLOTS, _MORE = tuple(Slot), int(zmq.SNDMORE)
_EVENTS, _READABLE, _TIMEOUT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVTIMEO)
_COARSE_NS = 3_000_000
_LAST_LOOK_NS = 10_000  # a look at the inbox any closer to a due time would delay the source
_CONTROL_BYTES = 2**12
_PER_FRAME_BYTES = 2**28  # a per-frame chunk may have this size, or a row for each symbol of the frame


class Outbox(Sender):
    """Gathers records for one peer until ``flush``. An ``urgent`` chunk leaves at once."""

    def __init__(self, socket: Socket, number: int) -> None:
        super().__init__(socket, number)
        self.pieces: list[Any] = []
        self._parts: list[Array] = []
        self._streams: set[int] = set()

    def chunk(self, stream: int, urgent: bool, chunk: Chunk) -> None:
        if stream in self._streams:
            self.flush()
        self.pieces.append(
            RECORD.pack(wire.CHUNK, chunk.slot, stream, chunk.offset, chunk.count, chunk.frame, chunk.stamp_ns)
        )
        if chunk.samples.nbytes < wire.OWN_PART_BYTES:
            self.pieces.append(chunk.samples)
        else:
            self._parts.append(chunk.samples)
        if urgent:
            self.flush()
        else:
            self._streams.add(stream)

    def end(self, stream: int, frame: int) -> None:
        self.pieces.append(RECORD.pack(wire.END, 0, stream, 0, 0, frame, 0))

    def flush(self) -> None:
        pieces, parts = self.pieces, self._parts
        try:
            send_part(self.socket, b"".join([self._envelope(wire.RECORDS), *pieces]), _MORE if parts else 0)
            while parts:
                self.socket.send(parts.pop(0).data, _MORE if parts else 0, copy=False)
        except zmq.Again:  # the peer is gone, and whoever watches it will say so
            parts.clear()
        pieces.clear()
        self._streams.clear()


class Arrivals:
    """The receiving end of one stream: what it may bring next, and who hears of it."""

    def __init__(self, stream: Stream, plan: GroupPlan) -> None:
        self.name, self.port, self.sender = stream.name, stream.port, stream.sender
        self.end_listeners: list[Callable[[int], None]] = []
        self.waiting = 0  # chunks taken from the socket and not yet passed on
        self.frame, self.open = -1, False
        frame = plan.schedule.frame
        rows = max(frame.symbols, _PER_FRAME_BYTES // max(1, self.port.symbol_bytes))
        lengths = list(frame.lengths)
        lengths[Slot.DOWNLINK_DATA] += lengths[Slot.DOWNLINK_PILOTS]  # on OFDM the pilots travel among the data
        lengths[Slot.DOWNLINK_PILOTS] = lengths[Slot.DOWNLINK_PILOTS] or lengths[Slot.DOWNLINK_DATA]  # or in its slot
        self.limits = [rows + length if self.port.per_frame else length for length in lengths]

    def begin(self, frame: int) -> None:
        if self.open or frame <= self.frame:
            raise WireError(f"frame {frame} of {self.name} is out of turn after frame {self.frame}")
        self.frame, self.open = frame, True


Delivery = tuple[int, Chunk | int]
"""A stream's number, with a chunk or with the number of a frame that has ended."""


def largest_part(plan: GroupPlan) -> int:
    """The most bytes that one part of a message to this group can rightly have."""
    ends = [Arrivals(stream, plan) for stream in plan.incoming.values()]
    return max([_first_part_bytes(plan), *(max(end.limits) * end.port.symbol_bytes for end in ends)])


def _first_part_bytes(plan: GroupPlan) -> int:
    return _CONTROL_BYTES + len(plan.incoming) * (
        wire.OWN_PART_BYTES + (1 + plan.schedule.frames_in_flight) * RECORD.size
    )


class Inbox:
    """Reads a worker's socket. A message is checked whole before any block sees a part of it."""

    def __init__(self, socket: Socket, plan: GroupPlan, has_mailbox: bool = False) -> None:
        self._socket, self._has_mailbox, self._frames_in_flight = socket, has_mailbox, plan.schedule.frames_in_flight
        self.arrivals = {number: Arrivals(stream, plan) for number, stream in plan.incoming.items()}
        senders = {stream.sender: f"the worker of {stream.name}" for stream in plan.incoming.values()}
        self.envelopes = Envelopes(senders | {wire.CONDUCTOR: "the conductor"})
        self._space = memoryview(bytearray(_first_part_bytes(plan)))
        self._descriptor, self._found_empty, self._timeout_ms = [socket.fileno()], False, -1

    def receive_before(self, due_ns: int | None) -> list[Delivery] | Message | None:
        """One message, or None at ``due_ns`` sharp. A message that is already there comes first."""
        if due_ns is None:
            return self.receive()
        wait_ns = due_ns - perf_counter_ns()
        while wait_ns > _COARSE_NS:  # the quickest way to wake, but good only to a millisecond
            try:
                return self.receive(min(wait_ns, 10**10) // 1_000_000 - 1)
            except zmq.Again:
                wait_ns = due_ns - perf_counter_ns()
        # The descriptor signals changes only, so it can be trusted once the socket has been found empty.
        self._found_empty &= wait_ns > _LAST_LOOK_NS
        while self._found_empty or not self._socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            self._found_empty = True
            if (wait_ns := due_ns - perf_counter_ns()) <= _LAST_LOOK_NS:
                while perf_counter_ns() < due_ns:
                    pass
                return None
            # Also while spinning, since it lets the other threads run.
            self._found_empty = not select.select(self._descriptor, (), (), max(0, wait_ns - SPIN_NS) / 1e9)[0]
        return self.receive(self._timeout_ms)

    def receive(self, timeout_ms: int = -1) -> list[Delivery] | Message:
        """Wait for one message; the bell gives an empty list. Raises ``zmq.Again`` after any timeout."""
        if timeout_ms != self._timeout_ms:
            self._socket.set(_TIMEOUT, timeout_ms)
            self._timeout_ms = timeout_ms
        self._found_empty = False
        space = self._space
        size = self._socket.recv_into(space)
        if size == len(BELL) and self._has_mailbox:
            return []
        content, sender = self.envelopes.open(space, size)
        if size > len(space):
            raise WireError(f"its {size} bytes are over the limit of {len(space)}")
        if (content == wire.CONTROL) != (sender == wire.CONDUCTOR):
            raise WireError("only the conductor gives orders, and only workers send samples")
        if content == wire.CONTROL:
            return wire.read_control(wire.TO_WORKER, space[ENVELOPE.size : size])

        deliveries: list[Delivery] = []
        position = ENVELOPE.size
        while position < size:
            if position + RECORD.size > size:
                raise WireError("it is cut short")
            kind, slot, stream, offset, count, frame, stamp_ns = RECORD.unpack_from(space, position)
            position += RECORD.size
            arrivals = self.arrivals.get(stream)
            if arrivals is None or arrivals.sender != sender or kind > wire.END or slot >= len(_SLOTS):
                raise WireError(f"a record of kind {kind} for stream {stream} and slot {slot} is not expected here")
            if frame != arrivals.frame or not arrivals.open:
                arrivals.begin(frame)
            port = arrivals.port
            if kind == wire.END:
                arrivals.open = False
                port._end_frame(self._frames_in_flight)
                deliveries.append((stream, frame))
                continue
            if offset + count > arrivals.limits[slot]:  # kernels check no bounds
                raise WireError(f"{count} symbols from {offset} of {arrivals.name} overrun {_SLOTS[slot].name}")
            samples = port.buffer(count)
            length = samples.nbytes
            if length >= wire.OWN_PART_BYTES:
                if not self._socket.rcvmore or self._socket.recv_into(samples.data) != length:
                    raise WireError(f"the samples of {arrivals.name} are not the {length} bytes announced")
            elif position + length > size:
                raise WireError("it is cut short")
            elif length:
                samples.data.cast("B")[:] = space[position : position + length]
                position += length
            deliveries.append((stream, Chunk(frame, _SLOTS[slot], offset, count, stamp_ns, samples)))
        return deliveries
