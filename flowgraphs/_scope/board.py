"""What the taps have sent: the latest traces, and two minutes of figures. The page reads it a few users at a time."""

import secrets
import threading
import time
from collections import deque
from typing import Any

import numpy as np
import zmq

from dsp_blocks._core import Array
from flowgraphs._runtime import unpack
from flowgraphs._scope.tap import Outlet

FIGURES = ("evm", "ser", "block_errors")
_HISTORY_SECONDS = 120
_LARGEST_MESSAGE = 2**27
_TICKET_BYTES = 16


class Board:
    """Collects the taps' messages on a thread of its own, from whichever thread or process they come."""

    def __init__(self) -> None:
        self._context = zmq.Context()
        inbox = self._context.socket(zmq.PULL)
        inbox.rcvhwm, inbox.linger, inbox.maxmsgsize = 2, 0, _LARGEST_MESSAGE
        self._address = f"tcp://127.0.0.1:{inbox.bind_to_random_port('tcp://127.0.0.1')}"
        self._lock = threading.Lock()
        self._ticket = secrets.token_bytes(_TICKET_BYTES)
        self._began = time.monotonic()
        self._latest: dict[tuple[str, int], tuple[dict[str, Any], int]] = {}  # by name and user: a trace, and the row
        self._history: dict[tuple[str, int], deque[tuple[float, Array]]] = {}  # by name and a bank's first user
        self._thread = threading.Thread(target=self._collect, args=(inbox,), name="scope board", daemon=True)
        self._thread.start()

    def seconds(self) -> float:
        """The page's clock."""
        return time.monotonic() - self._began

    def renew(self) -> Outlet:
        """Clear the traces for a new flowgraph, and from now on hear only taps that have the outlet returned."""
        with self._lock:
            self._ticket = secrets.token_bytes(_TICKET_BYTES)
            self._latest.clear()
            return Outlet(self._address, self._ticket)

    def close(self) -> None:
        self._context.term()
        self._thread.join()

    def view(self, names: list[str], users: list[int], shown: list[int], since: float) -> dict[str, Any]:
        """What the page draws, all as of one moment. The history is that of the first user who is ``shown``."""
        with self._lock:
            return {
                "seconds": self.seconds(),
                "rows": [{"user": user, "panels": [self._panel(name, user) for name in names]} for user in shown],
                "history": [self._rows(name, shown[0], since) for name in names],
                "evm": [self._evm(name, users) for name in names],
            }

    def _panel(self, name: str, user: int) -> dict[str, Any] | None:
        """One user's latest trace under one estimator."""
        if not (found := self._latest.get((name, user))):
            return None
        trace, row = found
        panel = {"frame": trace["frame"], "seconds": trace["seconds"], "points": trace["points"][row].tobytes()}
        panel |= {key: float(trace[key][row]) for key in FIGURES if key in trace}
        for role in {"gain", "true_gain"} & trace.keys():
            panel[role] = {key: values[row].tolist() for key, values in trace[role].items()}
        return panel

    def _evm(self, name: str, users: list[int]) -> list[float | None]:
        """The latest EVM of many users."""
        found = (self._latest.get((name, user)) for user in users)
        return [round(float(one[0]["evm"][one[1]]), 4) if one and "evm" in one[0] else None for one in found]

    def _rows(self, name: str, user: int, since: float) -> list[list[float]]:
        """Rows of the time and the ``FIGURES``, later than ``since``; NaN where one is unknown."""
        rows = []
        if found := self._latest.get((name, user)):
            for seconds, figures in reversed(self._history[name, user - found[1]]):
                if seconds <= since:
                    break
                rows.append([seconds, *figures[:, found[1]].tolist()])
        return rows[::-1]

    def _collect(self, inbox: zmq.Socket[bytes]) -> None:
        with inbox:
            try:
                while True:
                    message = inbox.recv()
                    with self._lock:
                        if message[:_TICKET_BYTES] == self._ticket:
                            self._post(**unpack(message[_TICKET_BYTES:]))
            except zmq.ContextTerminated:
                return

    def _post(self, frame: int, first_user: int, traces: dict[str, dict[str, Any]]) -> None:
        now = self.seconds()
        for name, trace in traces.items():
            users = len(trace["points"])
            trace |= {"frame": frame, "seconds": now}
            self._latest |= {(name, first_user + row): (trace, row) for row in range(users)}
            history = self._history.setdefault((name, first_user), deque())
            history.append((now, np.array([trace.get(key, np.full(users, np.nan)) for key in FIGURES])))
            while history[0][0] < now - _HISTORY_SECONDS:
                history.popleft()
