"""A radio whose air is another program, and whose clock is the count of samples.

Its wire may run faster than the link, as srsRAN's does at its ``base_srate``.
"""

import contextlib
import socket
import threading
from collections.abc import Sequence
from time import monotonic, sleep
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._adapters.zmq_iq.ports import SOCKET_TYPES, Inlet, Outlet
from hw._radio import Radio, check_shape, full_scale_copy

_FLUSH_SECONDS = 1.0
_MOST_FACTOR = 1000


class ZmqRadio(Radio):
    """Sends on ``tx``, which it binds, and receives from ``rx``, to which it connects.

    Each is one address for all channels (GNU Radio's ``vlen``), or one address a channel. ``tx`` may be empty.
    ``pattern`` names the sending side: ``push``, ``pub`` or ``rep`` for GNU Radio, or ``srsran``.

    A peer that mixes streams gives sample t only when it has everyone's sample t. So a receive up to t first fills
    the transmit side with silence up to t. The silence runs ``slack`` samples further, because GNU Radio's blocks keep
    back the last few samples until they have a whole vector of them. Each end of such a peer needs its own thread.
    """

    deaf_together, continues_bursts = 1, True

    def __init__(
        self,
        tx: Sequence[str],
        rx: Sequence[str],
        channels: int,
        sample_rate: float,
        pattern: str = "push",
        tags: bool = False,
        slack: int = 16,
        timeout: float = 30.0,
    ) -> None:
        super().__init__((channels,), sample_rate)
        if pattern not in SOCKET_TYPES:
            raise InputError(f"radio: pattern={pattern} is unknown; use push, pub or rep")
        if pattern == "pub" and not tags:
            raise InputError("radio: pattern=pub drops samples unseen; add tags=yes and turn the peer's pass_tags on")
        allowed = {channels} if pattern == "srsran" else {1, channels}
        for name, addresses in [("rx", rx), *([("tx", tx)] if tx else [])]:
            if len(addresses) not in allowed:
                raise InputError(
                    f"radio: {name} has {len(addresses)} addresses for {channels} channels; "
                    f"give {' or '.join(map(str, sorted(allowed)))}, as in {name}=2000+2001"
                )
        self._tx, self._rx = list(tx), list(rx)
        self._pattern, self._tags, self._slack, self._timeout = pattern, tags, slack, timeout
        self._pump: threading.Thread | None = None

    def open(self) -> None:
        self._context = context = zmq.Context()
        channels, pattern, tags = self.shape[0], self._pattern, self._tags
        self._outlets: list[Outlet] = []
        self._inlets: list[Inlet] = []
        try:
            for address in self._tx:
                self._outlets.append(Outlet(context, address, pattern, channels // len(self._tx), tags))
            for address in self._rx:
                self._inlets.append(Inlet(context, address, pattern, channels // len(self._rx), tags, self._timeout))
        except BaseException:
            context.destroy(linger=0)
            raise
        self._horizon = 0
        self._closing = False
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._pump = threading.Thread(target=self._move_samples, name="zmq-iq", daemon=True)
        self._pump.start()

    def close(self) -> None:
        if self._pump is None:
            return
        self._flush()
        self._closing = True
        self._wake()
        self._pump.join()
        self._pump = None
        for outlet in self._outlets:
            outlet.socket.close(linger=round(1000 * _FLUSH_SECONDS))
        for inlet in self._inlets:
            inlet.socket.disable_monitor()  # or ZeroMQ's thread could block on an event that nobody takes
        self._context.destroy(linger=0)
        self._bell.close()
        self._ear.close()

    def now(self) -> int:
        self._require_open()
        return self._horizon

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        self._require_open()
        self._inlets[0].timeline.raise_failure()
        if time < self._horizon:
            self.counters.late += 1
            return
        burst = full_scale_copy(self, samples)
        if self._outlets and len(burst):
            for outlet, share in zip(self._outlets, np.split(burst, len(self._outlets), axis=1), strict=True):
                outlet.queue(share, time, self._timeout)
        self._send_until(time + len(burst))

    def receive(self, out: NDArray[Any], time: int) -> bool:
        check_shape(self, out)
        self._require_open()
        self._send_until(time + len(out) + self._slack)
        # In pieces, skipped samples too, so that no inlet fills up and stalls the peer while we wait on another.
        whole = True
        piece = max(1, (1 << 20) // self.shape[0])
        for skipped in range(min(inlet.timeline.end for inlet in self._inlets), time, piece):
            for inlet in self._inlets:
                inlet.timeline.read(out[:0, : self.shape[0] // len(self._inlets)], skipped)
        for start in range(0, len(out), piece):
            shares = np.split(out[start : start + piece], len(self._inlets), axis=1)
            for inlet, share in zip(self._inlets, shares, strict=True):
                whole &= inlet.timeline.read(share, time + start)
        self.counters.overflows = sum(inlet.timeline.losses for inlet in self._inlets)
        return whole

    def _require_open(self) -> None:
        if self._pump is None:
            raise RunError("radio: it is not open")

    def _send_until(self, time: int) -> None:
        self._horizon = max(self._horizon, time)
        for outlet in self._outlets:
            outlet.horizon = self._horizon
        self._wake()

    def _wake(self) -> None:
        with contextlib.suppress(OSError):  # it has been rung enough already
            self._bell.send(b"!")

    def _flush(self) -> None:
        """Wait for the peer to take the last bursts, as long as it keeps taking some."""
        unsent, deadline = None, 0.0
        while left := sum(outlet.horizon - outlet.sent for outlet in self._outlets if outlet.has_bursts):
            if left != unsent:
                unsent, deadline = left, monotonic() + _FLUSH_SECONDS
            if monotonic() > deadline:
                return
            sleep(0.005)

    def _move_samples(self) -> None:
        ports: list[Outlet | Inlet] = [*self._outlets, *self._inlets]
        try:
            while not self._closing:
                if sum(port.serve() for port in ports):
                    continue
                awaited: list[Any] = [(port.socket, port.awaited()) for port in ports]
                awaited.append((self._ear.fileno(), zmq.POLLIN))
                if self._ear.fileno() in dict(zmq.zmq_poll(awaited, 20)):
                    self._ear.recv(4096)
        except Exception as error:
            for inlet in self._inlets:
                inlet.timeline.fail(f"radio: {error}")


class Oversampled(Radio):
    """``wire`` at a whole fraction of its rate. As in srsRAN, samples are repeated to send, and averaged on receipt."""

    deaf_together, continues_bursts = 1, True

    def __init__(self, wire: Radio, sample_rate: float) -> None:
        super().__init__(wire.shape, sample_rate)
        self._wire, self.counters = wire, wire.counters
        self._factor = factor = min(max(round(wire.sample_rate / sample_rate), 1), _MOST_FACTOR)
        if abs(wire.sample_rate / factor / sample_rate - 1) > 1e-9:
            raise InputError(
                f"sample_rate: it must be base_srate divided by a whole number up to {_MOST_FACTOR}, "
                f"and {sample_rate:.10g} is not; the nearest is {wire.sample_rate / factor:.10g}"
            )

    def open(self) -> None:
        self._wire.open()

    def close(self) -> None:
        self._wire.close()

    def now(self) -> int:
        return -(-self._wire.now() // self._factor)

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        self._wire.transmit(np.repeat(full_scale_copy(self, samples), self._factor, axis=0), time * self._factor)

    def receive(self, out: NDArray[Any], time: int) -> bool:
        check_shape(self, out)
        heard = np.empty((len(out) * self._factor, *self.shape), np.complex64)
        whole = self._wire.receive(heard, time * self._factor)
        out[:] = heard.reshape(len(out), self._factor, *self.shape).mean(axis=1)
        return whole
