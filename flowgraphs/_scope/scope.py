"""The scope as a whole: it taps a flowgraph and tells the page what there is to see."""

import secrets
import socket
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

from dsp_blocks._core import InputError, Parameter
from dsp_blocks._modulation import constellation
from dsp_blocks._parameters import antennas_in_words
from dsp_blocks._scenario import Scenario
from flowgraphs._links import Reception
from flowgraphs._plots.style import colour
from flowgraphs._runtime import Flowgraph
from flowgraphs._scope import USUAL_PORT
from flowgraphs._scope.board import Board
from flowgraphs._scope.diagram import Diagram
from flowgraphs._scope.server import Server
from flowgraphs._scope.tap import POINT_SCALE, add_taps

_MOST_ROWS = 4


class Controls(Protocol):
    """The settings that the page may change."""

    def describe(self) -> list[dict[str, Any]]:
        """Each one's ``name`` and ``value``, and its ``choices`` unless it is a level in dB."""

    def change(self, settings: Mapping[str, Any]) -> None:
        """Take new values, or raise ``InputError`` and change nothing."""


@dataclass(frozen=True)
class _Showing:
    """All that belongs to one flowgraph, so that the server's threads never see half of each of two."""

    graph: Flowgraph
    diagram: Diagram
    status: Callable[[], Mapping[str, Any]]
    names: list[str]
    users: list[int]
    setup: dict[str, Any]


def print_address(address: str) -> None:
    """Say on standard error where the page is, and how to reach it from another machine."""
    port = address.rstrip("/").rpartition(":")[2]
    print(f"pilotless: the scope is at {address}", file=sys.stderr)
    tunnel = f"ssh -N -L {port}:127.0.0.1:{port} {socket.gethostname()}"
    print(f"pilotless: from another machine, first run: {tunnel}", file=sys.stderr, flush=True)


class Scope:
    """A page at ``address``, for a ``with`` block. ``announce`` gets the address once there is a flowgraph to see.

    With no ``port`` it takes the usual one or, if that is busy, any; 0 takes any.
    """

    def __init__(self, port: int | None = None, announce: Callable[[str], object] = print_address) -> None:
        self.controls: Controls | None = None
        self._server, self._announce = self._bind(port), announce
        self.address = f"http://127.0.0.1:{self._server.port}/"
        self._board = Board()
        self._showing: _Showing | None = None
        self._marks: deque[tuple[float, str]] = deque(maxlen=32)
        self._identity = secrets.token_hex(8)  # tells a page that is still open that the program is a new one

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._server.close()
        self._board.close()

    def attach(
        self,
        graph: Flowgraph,
        receptions: Sequence[Reception],
        title: str,
        status: Callable[[], Mapping[str, Any]] = dict,
    ) -> None:
        """Show a wired flowgraph that has yet to run, in place of any other. ``status`` gives facts for the header."""
        scenario, diagram = graph.scenario, Diagram(graph.shape())
        graph.measure(every=_metered_every(scenario))
        add_taps(graph, receptions, self._board.renew())
        names = list(dict.fromkeys(reception.name for reception in receptions))
        users = sorted({user for reception in receptions for user in reception.users})
        setup = {
            "began": self._board.seconds(),
            "title": title,
            "summary": _summary(scenario),
            "columns": [{"name": name, "colour": colour(name)} for name in names],
            "users": users,
            "levels": sorted(set(constellation(scenario.modulation).real.tolist())) if scenario.bits_per_symbol else [],
            "point_scale": POINT_SCALE,
            "knows_sent": any(reception.sent for reception in receptions),
            "has_gains": any(reception.gain for reception in receptions),
            "coded": any(reception.decoder for reception in receptions),
            "diagram": diagram.layout,
        }
        first, self._showing = self._showing is None, _Showing(graph, diagram, status, names, users, setup)
        if first:
            self._server.start()
            self._announce(self.address)

    def mark(self, label: str) -> None:
        """Label the present on the charts over time."""
        self._marks.append((self._board.seconds(), label))

    def _bind(self, port: int | None) -> Server:
        if port is not None:
            port = Parameter(int, "", low=0, high=65_535).convert("scope_port", port)
        try:
            return Server(USUAL_PORT if port is None else port, self._state, self._change)
        except OSError as error:
            if port is None:
                return self._bind(0)
            raise InputError(f"scope_port: {port} cannot be used ({error.strerror}); give another, or 0") from None

    def _change(self, settings: Mapping[str, Any]) -> None:
        if self.controls is None:
            raise InputError("settings: only a loopback link can be changed from the page")
        self.controls.change(settings)

    def _state(self, user: int, rows: int, since: float) -> dict[str, Any]:
        showing = self._showing
        assert showing
        first = showing.users.index(user) if user in showing.users else 0
        shown = (showing.users[first:] + showing.users[:first])[: max(1, min(rows, _MOST_ROWS))]
        return {
            "version": 1,
            "identity": self._identity,
            "setup": showing.setup,
            "controls": self.controls.describe() if self.controls else [],
            "status": {key: getattr(value, "tolist", lambda v=value: v)() for key, value in showing.status().items()},
            **self._board.view(showing.names, showing.users, shown, since),
            "marks": list(self._marks),
            "flow": showing.diagram.figures(showing.graph.figures()),
        }


def _metered_every(scenario: Scenario) -> int:
    """Beside small chunks a meter is dear, so it reads one frame in 13: a prime, lest late frames fall in step."""
    small = not scenario.ofdm and scenario.chunk * scenario.subbands * scenario.users < 100_000
    return 13 if small else 1


def _summary(scenario: Scenario) -> list[str]:
    code = f" at rate {scenario.code_rate:.3g}" if scenario.code_rate else ""
    return [
        f"{antennas_in_words(scenario.to_dict())} × {scenario.users} users",
        f"{scenario.subbands} subbands",
        scenario.modulation + code,
        f"placement {scenario.placement}",
    ]
