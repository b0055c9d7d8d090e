"""A group behind ZeroMQ: one inbox for everything it hears, and one socket for each peer it tells."""

import select
import time
import traceback
from dataclasses import dataclass
from functools import partial

import numpy as np
import zmq

from dsp_blocks._block import Chunk
from dsp_blocks._errors import RunError
from dsp_blocks._frame import Slot
from flowgraphs._runtime import wire
from flowgraphs._runtime.group import Group
from flowgraphs._runtime.plan import GroupPlan
from flowgraphs._runtime.wire import HEADER, MAGIC, MORE, VERSION, Kind

SPIN_NS = 100_000  # the last stretch before a due time is spent awake: a sleep overshoots by about this much
_NO_COPY_BYTES = 2**17  # below this, copying is cheaper than lending a buffer
_SLOTS = tuple(Slot)
_CHUNK, _EVENTS, _READABLE = int(Kind.CHUNK), int(zmq.EVENTS), int(zmq.POLLIN)


@dataclass
class Addresses:
    """Where the conductor and each group listen."""

    conductor: str
    groups: dict[str, str]


def open_socket(context: zmq.Context[zmq.Socket[bytes]], kind: int) -> zmq.Socket[bytes]:
    """A socket that never blocks a sender: the frames in flight bound its queue, and the end is acknowledged."""
    socket = context.socket(kind)
    socket.sndhwm = socket.rcvhwm = socket.linger = 0
    socket.reconnect_ivl = 10
    return socket


class Worker:
    """Serves one group until the conductor lets it leave."""

    def __init__(self, plan: GroupPlan, addresses: Addresses, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self._plan, self._number = plan, list(addresses.groups).index(plan.name)
        self._shares_memory = addresses.conductor.startswith("inproc:")
        self._inbox = open_socket(context, zmq.PULL)
        self._inbox.bind(addresses.groups[plan.name])
        self._conductor = open_socket(context, zmq.PUSH)
        self._conductor.connect(addresses.conductor)
        self._peers = {name: open_socket(context, zmq.PUSH) for name in {name for _, _, name in plan.outgoing}}
        for name, socket in self._peers.items():
            socket.connect(addresses.groups[name])
        self._group = Group(plan, plan.frames_in_flight, self._tell_done)
        for output, stream, name in plan.outgoing:  # ahead of the blocks here, so that the other worker starts sooner
            output.listeners.insert(0, partial(_send_chunk, self._peers[name], stream))
            end = partial(wire.send, self._peers[name], Kind.END_OF_FRAME, stream)
            self._group.end_listeners[output].insert(0, end)

    def serve(self) -> None:
        """Run the blocks, then report, whatever happened."""
        fault: Exception | None = None
        try:
            self._group.start()
            wire.send(self._conductor, Kind.READY, self._number)
            self._stream()
        except Exception as error:
            fault = error
        reports, late_fault = self._group.stop()
        body = {"reports": reports, "fault": describe(fault or late_fault, self._plan.name)}
        wire.send(self._conductor, Kind.REPORT, self._number, body=wire.pack(body))
        while self._inbox.poll(5000) and self._inbox.recv_multipart()[0][3:4] != bytes([Kind.LEAVE]):
            pass
        for socket in (self._inbox, self._conductor, *self._peers.values()):
            socket.close()

    def _stream(self) -> None:
        inbox, group = self._inbox, self._group
        while True:
            due_ns = group.next_due()
            if due_ns is None or inbox.get(_EVENTS) & _READABLE:  # type: ignore[operator]
                if not self._hear():
                    return
            elif (wait_ns := due_ns - time.monotonic_ns()) <= 0:
                group.step()
            elif wait_ns > SPIN_NS:
                select.select([inbox.fileno()], [], [], (wait_ns - SPIN_NS) / 1e9)

    def _hear(self) -> bool:
        """Act on one message; False if it says to stop."""
        inbox = self._inbox
        kind, stream, slot, offset, count, frame, stamp_ns = wire.parse_header(inbox.recv())
        if kind == _CHUNK:
            port = self._plan.incoming[stream].port
            if self._shares_memory and count * port.symbol_bytes >= _NO_COPY_BYTES:
                samples = np.frombuffer(inbox.recv(copy=False), port.dtype).reshape(count, *port.shape)
            else:
                samples = port.buffer(count)
                inbox.recv_into(samples)
            chunk = Chunk(frame, _SLOTS[slot], offset, count, stamp_ns, samples)
            for listener in port.listeners:
                listener(chunk)
            return True
        inbox.recv()
        if kind == Kind.END_OF_FRAME:
            port = self._plan.incoming[stream].port
            port._end_frame(self._plan.frames_in_flight)
            for end_listener in self._group.end_listeners[port]:
                end_listener(frame)
        elif kind == Kind.GRANT:
            self._group.grant(frame, stamp_ns)
        return kind != Kind.STOP

    def _tell_done(self, frame: int) -> None:
        wire.send(self._conductor, Kind.DONE, self._number, frame, self._group.finished)


def _send_chunk(socket: zmq.Socket[bytes], stream: int, chunk: Chunk) -> None:
    header = HEADER.pack(
        MAGIC, VERSION, _CHUNK, stream, chunk.slot, chunk.offset, chunk.count, chunk.frame, chunk.stamp_ns
    )
    socket.send(header, MORE)
    socket.send(chunk.samples, 0, chunk.samples.nbytes < _NO_COPY_BYTES)


def describe(fault: Exception | None, group: str) -> tuple[str, str] | None:
    """A fault's one-line message and its traceback."""
    if fault is None:
        return None
    message = str(fault) if isinstance(fault, RunError) else f"worker {group} failed: {fault!r}"
    return message, "".join(traceback.format_exception(fault.__cause__ or fault))
