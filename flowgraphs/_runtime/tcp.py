"""Sockets between hosts: encrypted and authenticated if there is a key, and watched for peers that vanish."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from socket import create_server

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from flowgraphs._runtime.sockets import Addresses, Sockets, new_context
from flowgraphs._runtime.wire import Socket

SILENT_SECONDS = 3.0
"""How long a peer may leave heartbeats unanswered. ZeroMQ's own thread answers them, however busy the blocks are."""

_EVENTS = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


@dataclass
class _Line:
    """What is known of one outgoing connection."""

    socket: Socket
    monitor: Socket
    answered: bool = False  # something took the TCP connection
    made: bool = False
    lost: bool = False


def _admit_only(public: bytes, requests: Socket) -> None:
    """Answer ZeroMQ's authentication requests (RFC 27) until the context ends.

    pyzmq's own authenticator needs an event loop that Windows does not have by default.
    """
    with requests, contextlib.suppress(zmq.ContextTerminated):
        while True:
            version, request, _domain, _address, _identity, *credentials = requests.recv_multipart()
            status = b"200" if credentials == [b"CURVE", z85.decode(public)] else b"400"
            requests.send_multipart([version, request, status, b"", b"", b""])


class TcpSockets(Sockets):
    """Only outgoing connections are watched, so a stranger who comes to an inbox and is turned away ends nothing."""

    def __init__(self, addresses: Addresses, secret: bytes | None, wait: float) -> None:
        super().__init__(new_context(), addresses)
        self._secret, self._wait, self._began = secret, wait, time.monotonic()
        self._lines: dict[str | None, _Line] = {}
        if secret:  # CURVE alone would admit any client that knows the public key
            self._public = zmq.curve_public(secret)
            requests = self.context.socket(zmq.REP)
            requests.linger = 0
            requests.bind("inproc://zeromq.zap.01")
            threading.Thread(target=_admit_only, args=(self._public, requests), name="keys", daemon=True).start()

    def _prepare_inbox(self, socket: Socket, group: str | None) -> None:
        socket.ipv6 = "[" in self.addresses.of(group)
        if self._secret:
            socket.curve_secretkey, socket.curve_server = self._secret, True

    def _prepare_line(self, socket: Socket, group: str | None) -> None:
        socket.ipv6 = "[" in self.addresses.of(group)
        socket.reconnect_ivl, socket.connect_timeout = 100, 2000
        socket.heartbeat_ivl, socket.heartbeat_timeout = 250, round(1000 * SILENT_SECONDS)
        if self._secret:
            socket.curve_secretkey = self._secret
            socket.curve_publickey = socket.curve_serverkey = self._public
        monitor = self.open(zmq.PAIR)
        socket.monitor(address := f"inproc://line {len(self._lines)}", _EVENTS)
        monitor.connect(address)
        self._lines[group] = _Line(socket, monitor)

    def awaited(self) -> list[str | None]:
        """The peers that have not come yet."""
        return [peer for peer, line in self._current().items() if not line.made]

    def connected(self) -> list[str | None]:
        return [peer for peer, line in self._current().items() if line.made and not line.lost]

    def failures(self) -> dict[str | None, str]:
        """What became of each peer that is lost or overdue."""
        overdue, found = time.monotonic() - self._began > self._wait, {}
        for peer, line in self._current().items():
            place = self.addresses.of(peer).removeprefix("tcp://")
            if line.lost:
                found[peer] = f"at {place} was lost: it ended, or was silent for {SILENT_SECONDS:g} s"
            elif overdue and line.answered and not line.made:
                found[peer] = f"at {place} answered, but refused the handshake; give every host the same key"
            elif overdue and not line.made:
                found[peer] = f"did not come to {place} within {self._wait:g} s; start it, or raise --wait"
        return found

    def close(self) -> None:
        for line in self._lines.values():  # or ZeroMQ's thread could block on an event that nobody takes
            line.socket.monitor(None, 0)
        super().close()
        self.context.term()

    def _current(self) -> dict[str | None, _Line]:
        for line in self._lines.values():
            while line.monitor.poll(0):
                event = recv_monitor_message(line.monitor)["event"]
                line.answered |= event == zmq.EVENT_CONNECTED
                line.lost |= line.made and event == zmq.EVENT_DISCONNECTED
                line.made |= event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        return self._lines


def private_loopback(groups: list[str]) -> Callable[[], Sockets]:
    """What opens each party's sockets on free ports of this host. A fresh key keeps the host's other users out."""
    with contextlib.ExitStack() as held:
        ports = [held.enter_context(create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(len(groups) + 1)]
    conductor, *others = (f"tcp://127.0.0.1:{port}" for port in ports)
    addresses = Addresses(conductor, dict(zip(groups, others, strict=True)))
    return partial(_PrivateSockets, addresses, zmq.curve_keypair()[1], math.inf)


class _PrivateSockets(TcpSockets):
    """Their parent watches the workers, so one that is suspended for a while keeps its connections."""

    def for_thread(self) -> Sockets:
        return _PrivateSockets(self.addresses, self._secret, self._wait)

    def _prepare_line(self, socket: Socket, group: str | None) -> None:
        super()._prepare_line(socket, group)
        socket.heartbeat_ivl = 0
