"""The radio of a program that shares an emulated air with others."""

import contextlib
from typing import Any

import msgspec
import numpy as np
import zmq
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._adapters.air import protocol
from hw._adapters.air.protocol import Join, Joined, Leave, Receive, Refused, Reply, Request, Samples, Transmit, Waiting
from hw._radio import Radio, check_shape, full_scale_copy

_LEAVE_MILLISECONDS = 2000


class AirRadio(Radio):
    """A ``user``'s end of an ``AirServer``, or for None the base station's.

    As on hardware, its clock starts at ``open`` and tells nothing of other clocks.
    """

    deaf_together, continues_bursts = 1, True

    def __init__(
        self,
        user: int | None,
        channels: int,
        sample_rate: float,
        address: str = protocol.DEFAULT_ADDRESS,
        timeout: float = 60.0,
    ) -> None:
        super().__init__((channels,), sample_rate)
        self._user, self._address, self._timeout = user, address, timeout
        self._piece = protocol.MAX_MESSAGE_BYTES // (8 * channels)
        self._context: zmq.Context | None = None

    def open(self) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.sndtimeo = self._wait_ms = min(round(1000 * self._timeout), 2**31 - 1)
        self._socket.maxmsgsize = protocol.MAX_MESSAGE_BYTES
        self._socket.sndhwm = 64
        self._hang_ups = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._clock = 0
        try:
            try:
                self._socket.connect(self._address)
            except zmq.ZMQError as error:
                raise InputError(f"radio: cannot use {self._address} ({error.strerror}); give another") from None
            self._send(Join(protocol.VERSION, self._user, self.shape[0], float(self.sample_rate)))
            reply, _ = self._await_reply()
            if not isinstance(reply, Joined):
                raise InputError(f"radio: {getattr(reply, 'reason', 'the peer is not `pilotless air`')}")
        except BaseException:
            self._release()
            raise
        self._origin = reply.time

    def close(self) -> None:
        if self._context is None:
            return
        self._socket.sndtimeo = self._wait_ms = _LEAVE_MILLISECONDS
        try:
            with contextlib.suppress(RunError):  # the air has gone first
                self._send(Leave())
                while isinstance(self._await_reply()[0], Samples):  # owed to a receive that was interrupted
                    pass
        finally:
            self._release()

    def now(self) -> int:
        return self._clock

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        if time < self._clock:
            self.counters.late += 1
            return
        burst = full_scale_copy(self, samples).astype("<c8", copy=False)
        for start in range(0, len(burst), self._piece):
            self._send(Transmit(int(self._origin + time + start)), burst[start : start + self._piece].tobytes())

    def receive(self, out: NDArray[Any], time: int) -> bool:
        check_shape(self, out)
        whole = True
        for start in range(0, len(out), self._piece):
            piece = out[start : start + self._piece]
            self._send(Receive(int(self._origin + time + start), len(piece)))
            reply, content = self._await_reply()
            if not isinstance(reply, Samples) or len(content) != 8 * piece.size:
                raise RunError(f"radio: {getattr(reply, 'reason', 'the air sent a malformed reply')}")
            piece[...] = np.frombuffer(content, "<c8").reshape(piece.shape)
            self._clock = max(self._clock, reply.time - self._origin)
            self.counters.late += reply.late
            self.counters.clipped += reply.clipped
            self.counters.overflows += not reply.whole
            whole &= reply.whole
        return whole

    def _release(self) -> None:
        if self._context:
            self._socket.disable_monitor()  # or ZeroMQ's thread could block on an event that nobody takes
            self._context.destroy(linger=0)
            self._context = None

    def _send(self, request: Request, samples: bytes = b"") -> None:
        if self._context is None:
            raise RunError("radio: it is not open")
        try:
            self._socket.send_multipart([msgspec.msgpack.encode(request), samples])
        except zmq.Again:
            raise self._no_answer() from None

    def _await_reply(self) -> tuple[Reply, bytes]:
        awaited: list[Any] = [(self._socket, zmq.POLLIN), (self._hang_ups, zmq.POLLIN)]
        while True:
            if not (ready := dict(zmq.zmq_poll(awaited, self._wait_ms))):
                raise self._no_answer()
            if self._socket not in ready and not self._socket.poll(0):
                raise RunError(f"radio: the air at {self._address} has ended; start it, and then this program again")
            try:
                header, content = self._socket.recv_multipart()
                reply = msgspec.msgpack.decode(header, type=Reply)
            except ValueError:
                reply, content = Refused(f"what answers at {self._address} is not `pilotless air`"), b""
            if not isinstance(reply, Waiting):
                return reply, content

    def _no_answer(self) -> RunError:
        return RunError(f"radio: no air answered at {self._address} for {self._timeout:g} s; start `pilotless air`")
