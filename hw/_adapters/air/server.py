"""Serves the ends of an emulator, in lock-step."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

import msgspec
import numpy as np
import zmq

from dsp_blocks._core import InputError
from dsp_blocks._scenario import Scenario, on_radios
from hw._adapters.air import protocol
from hw._adapters.air.protocol import Join, Joined, Leave, Receive, Refused, Reply, Samples, Transmit, Waiting
from hw._adapters.spec import zmq_address
from hw._emulation import Ether, Hardware
from hw._radio import Radio

_CALL_SECONDS = 0.1  # between looks at who is still there


@dataclass
class _Client:
    name: str
    radio: Radio
    hardware: Hardware  # whose clock its times are on
    silent_until: int  # it has sent all that it will send before this time
    heard_from: float
    wants: Receive | None = None
    late: int = 0
    dropped_until: int | None = None  # the end of a late burst, of which more may come
    clipped: int = 0  # the radio's count at the last reply


class AirServer:
    """Serves a scenario's emulated radios at ``address``, each to one program at a time. Nothing is redrawn.

    The clock stands until every client has sent, or has gone to wait for, the samples up to a time. So a slow program
    slows the air down and loses nothing. Only a client that is mute for ``patience`` seconds is left behind, as real
    air would leave it. The clock never runs faster than real time. ``log`` hears who joins and leaves.
    """

    def __init__(
        self,
        scenario: Scenario,
        address: str | int = protocol.DEFAULT_ADDRESS,
        *,
        insecure: bool = False,
        patience: float = 30.0,
        log: Callable[[str], None] = lambda _: None,
    ) -> None:
        address = _checked(str(address), insecure)
        ether = Ether(on_radios(scenario), fades=False)
        self._ends = {_name(None): ether.base_station}
        self._ends |= {_name(user): radio for user, radio in enumerate(ether.users)}
        self.time = 0  # no sample before it can change
        self._patience, self._log = patience, log
        self._clients: dict[bytes, _Client] = {}
        self._sent_until = dict.fromkeys(self._ends, 0)
        self._stopped = False
        self._rest_until = 0.0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.router_mandatory = True
        self._socket.maxmsgsize = protocol.MAX_MESSAGE_BYTES
        self._socket.rcvhwm = 64
        self._socket.sndhwm = 0  # a reply must never be dropped, and a client is owed only one
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(f"address: cannot bind {address} ({error.strerror}); give another") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def stop(self) -> None:
        """Make ``serve`` return. Any thread may call this."""
        self._stopped = True

    def serve(self) -> None:
        """Run until ``stop`` or Ctrl-C, and release everything."""
        with contextlib.ExitStack() as stack:
            if self.address.startswith("ipc://"):
                stack.callback(Path(self.address.removeprefix("ipc://")).unlink, missing_ok=True)
            stack.callback(self._context.destroy, linger=0)
            for radio in self._ends.values():
                stack.enter_context(radio)
            next_call = 0.0
            while not self._stopped:
                rest = self._rest_until - monotonic()
                if self._socket.poll(1 + int(1000 * min(rest if rest > 0 else _CALL_SECONDS, _CALL_SECONDS))):
                    identity, *frames = self._socket.recv_multipart()
                    self._handle(identity, frames)
                elif monotonic() > next_call:  # only now is nothing left to read from a client that has gone
                    next_call = monotonic() + _CALL_SECONDS
                    self._call_the_roll()
                while self._answer_earliest():
                    pass

    def _call_the_roll(self) -> None:
        for identity in list(self._clients):
            self._reply(identity, Waiting())

    def _reply(self, identity: bytes, reply: Reply, samples: bytes = b"") -> None:
        try:
            self._socket.send_multipart([identity, msgspec.msgpack.encode(reply), samples], zmq.NOBLOCK)
        except zmq.ZMQError:
            self._forget(identity)

    def _forget(self, identity: bytes) -> None:
        if client := self._clients.pop(identity, None):
            self._log(f"{client.name} left")

    def _handle(self, identity: bytes, frames: list[bytes]) -> None:
        try:
            header, content = frames
            request = msgspec.msgpack.decode(header, type=protocol.Request)
            if isinstance(request, Join):
                self._join(identity, request)
            elif isinstance(request, Leave):
                self._forget(identity)
                self._reply(identity, request)
            elif identity not in self._clients:
                raise ValueError("the air has restarted; start this program again")
            else:
                self._act(self._clients[identity], request, content)
        except ValueError as error:
            self._reply(identity, Refused(str(error)))
            self._forget(identity)

    def _join(self, identity: bytes, request: Join) -> None:
        if request.version != protocol.VERSION:
            raise ValueError(f"the air speaks version {protocol.VERSION}, not {request.version}; run one release")
        name = _name(request.user)
        radio = self._ends.get(name)
        if radio is None:
            raise ValueError(f"the air has no {name}; give every program the same scenario")
        if (radio.shape, radio.sample_rate) != ((request.channels,), request.sample_rate):
            raise ValueError(
                f"the air's {name} has {radio.shape[0]} channels at {radio.sample_rate:g} Hz, not "
                f"{request.channels} at {request.sample_rate:g}; give every program the same scenario"
            )
        self._call_the_roll()
        if any(client.name == name for client in self._clients.values()):
            raise ValueError(f"another program is the air's {name}; stop it first")
        start = max(radio.hardware.now(self.time), self._sent_until[name])
        client = _Client(name, radio, radio.hardware, start, monotonic(), clipped=radio.counters.clipped)
        self._clients[identity] = client
        self._log(f"{name} joined")
        self._reply(identity, Joined(start))

    def _act(self, client: _Client, request: Transmit | Receive, content: bytes) -> None:
        client.heard_from = monotonic()
        now = client.hardware.now(self.time)
        if abs(request.time - now) > protocol.MAX_SECONDS_AWAY * client.radio.sample_rate:
            raise ValueError(f"a request is over {protocol.MAX_SECONDS_AWAY} s away from the air's clock")
        if isinstance(request, Receive):
            if not 0 <= 8 * request.count * client.radio.shape[0] <= protocol.MAX_MESSAGE_BYTES:
                raise ValueError("a request is too large")
            client.wants = request
            client.silent_until = max(client.silent_until, request.time + request.count)
        elif request.time < max(now, client.silent_until) or request.time == client.dropped_until:
            client.late += request.time != client.dropped_until
            client.dropped_until = request.time + len(content) // (8 * client.radio.shape[0])
        else:
            samples = np.frombuffer(content, "<c8").reshape(-1, *client.radio.shape)
            client.radio.transmit(samples, request.time)
            client.silent_until = self._sent_until[client.name] = request.time + len(samples)

    def _answer_earliest(self) -> bool:
        waiting = [
            (c.hardware.air_time(c.wants.time + c.wants.count), identity, c.wants)
            for identity, c in self._clients.items()
            if c.wants
        ]
        if not waiting:
            return False
        stop, identity, request = min(waiting, key=lambda entry: entry[0])
        client, now = self._clients[identity], monotonic()
        if stop > self.time:
            if now < self._rest_until or any(
                other.hardware.air_time(other.silent_until) < stop and now - other.heard_from < self._patience
                for other in self._clients.values()
            ):
                return False
            self._rest_until = (
                max(self._rest_until, now - _CALL_SECONDS) + (stop - self.time) / client.radio.sample_rate
            )
            self.time = stop
        samples = np.empty((request.count, *client.radio.shape), "<c8")
        whole = client.radio.receive(samples, request.time)
        clipped = client.radio.counters.clipped
        reply = Samples(whole, client.hardware.now(self.time), client.late, int(clipped - client.clipped))
        client.wants, client.late, client.clipped, client.heard_from = None, 0, clipped, now
        self._reply(identity, reply, samples.tobytes())
        return True


def _name(user: int | None) -> str:
    return "base station" if user is None else f"user {user}"


def _checked(text: str, insecure: bool) -> str:
    try:
        address = zmq_address(text)
    except ValueError:
        raise InputError(f"address: {text!r} cannot be read; give {zmq_address.__doc__}") from None
    if not (insecure or re.fullmatch(r"ipc://.+|tcp://127(\.\d+){3}:(\d+|\*)", address)):
        raise InputError(
            f"address: {address} may be reached from other hosts, and the air asks for no key; "
            "use 127.0.0.1, or pass --insecure on a network that you trust"
        )
    return address
