"""One party's ZeroMQ sockets."""

from dataclasses import dataclass

import zmq

from dsp_blocks._core import RunError
from flowgraphs._runtime.wire import Socket


@dataclass(frozen=True)
class Addresses:
    """Where the conductor and each group listen."""

    conductor: str
    groups: dict[str, str]

    def of(self, group: str | None) -> str:
        """A group's address; None stands for the conductor."""
        return self.conductor if group is None else self.groups[group]


class Sockets:
    """Opens the sockets of a worker or of the conductor, and closes them together.

    None of them ever blocks a sender: the frames in flight bound its queue, and the end of a run is acknowledged.
    """

    def __init__(self, context: zmq.Context[Socket], addresses: Addresses) -> None:
        self.context, self.addresses = context, addresses
        self._opened: list[Socket] = []

    def listen(self, group: str | None, largest_part: int) -> Socket:
        """The inbox of a group, or of the conductor."""
        socket, address = self.open(zmq.PULL), self.addresses.of(group)
        socket.maxmsgsize = largest_part + 64  # room for CURVE's own bytes
        self._prepare_inbox(socket, group)
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise RunError(f"cannot listen on {address} ({zmq.strerror(error.errno or 0)})") from None
        return socket

    def connect(self, group: str | None) -> Socket:
        """A socket to the inbox of a group, or of the conductor, which need not be there yet."""
        socket = self.open(zmq.PUSH)
        self._prepare_line(socket, group)
        socket.connect(self.addresses.of(group))
        return socket

    def open(self, kind: int) -> Socket:
        try:
            socket = self.context.socket(kind)
        except zmq.ZMQError as error:
            raise RunError(f"cannot open a socket ({error}); use fewer workers, or raise ulimit -n") from None
        self._opened.append(socket)
        socket.sndhwm = socket.rcvhwm = socket.linger = socket.sndtimeo = 0
        socket.reconnect_ivl = 10
        return socket

    def for_thread(self) -> "Sockets":
        """The sockets of another party in this process."""
        return Sockets(self.context, self.addresses)

    def close(self) -> None:
        for socket in self._opened:
            socket.close()

    def _prepare_inbox(self, socket: Socket, group: str | None) -> None:
        """Set what a transport needs before ``bind``."""

    def _prepare_line(self, socket: Socket, group: str | None) -> None:
        """Set what a transport needs before ``connect``."""


def new_context() -> zmq.Context[Socket]:
    """A context with room for a worker for every user."""
    context: zmq.Context[Socket] = zmq.Context()
    context.set(zmq.MAX_SOCKETS, 4096)
    return context
