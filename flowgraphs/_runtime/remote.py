"""A run across hosts, from the conductor's side and from a worker's."""

import hashlib
import importlib.metadata
import logging
import os
import sys
import threading
import time
import uuid
from pathlib import Path

from dsp_blocks._core import InputError, Own, RunError
from dsp_blocks._parameters import PARAMETERS
from dsp_blocks._scenario import Scenario
from flowgraphs._runtime.hosts import Hosts, same_group
from flowgraphs._runtime.placements import Placement, finish_threads
from flowgraphs._runtime.plan import GroupPlan
from flowgraphs._runtime.tcp import TcpSockets
from flowgraphs._runtime.wire import Hello, Leave
from flowgraphs._runtime.worker import Worker

_PATIENT_SECONDS = 2.0  # after which we say whom we are waiting for
_STOP_SECONDS = 1.5


def clock_name() -> str:
    """The same for two processes only if they read the same monotonic clock: one boot, and one time namespace."""
    try:
        offsets = Path("/proc/self/timens_offsets")
        shift = offsets.read_text().split()[:3] if offsets.exists() else []
        return " ".join([Path("/proc/sys/kernel/random/boot_id").read_text().strip(), *shift])
    except OSError:
        return str(uuid.uuid4())


def shared_settings(scenario: Scenario, groups: list[GroupPlan]) -> dict[str, str]:
    """All that hosts must agree on. A file counts by its content, wherever it lies."""
    settings = {"release": _release()}
    for name, value in scenario.to_dict().items():
        settings[name] = str(value)
        if name not in PARAMETERS:  # the format's version
            continue
        seam = PARAMETERS[name].seam
        names_data = isinstance(value, str) and PARAMETERS[name].file and not (seam and value in seam.built_in)
        if names_data and (os.path.exists if seam else os.path.isfile)(value):
            settings[name] = f"a file with SHA-256 {_digest(value)}"
        if seam:
            chosen = getattr(scenario, name)
            names = chosen if isinstance(chosen, tuple) else [chosen]
            if any(isinstance(each, Own) for each in names):
                settings[name] = ", ".join(_own_class(each) if isinstance(each, Own) else each for each in names)
    del settings["placement"]
    wiring = [
        (
            group.name,
            group.schedule.frames_in_flight,
            [(name, type(block).__name__) for name, block in group.blocks.items()],
            [(number, stream.name, str(stream.port)) for number, stream in group.incoming.items()],
        )
        for group in groups
    ]
    return settings | {"flowgraph": f"wiring {hashlib.sha256(repr(wiring).encode()).hexdigest()[:8]}"}


def _own_class(name: Own) -> str:
    """A user's class by its name and, if it comes from a file, by what that holds."""
    module = sys.modules.get(name.kind.__module__)
    path = getattr(module, "__file__", None) or os.path.expanduser((name.source or "").rpartition(":")[0].strip())
    in_file = name.kind.__module__ != "__main__" and os.path.isfile(path)  # hosts may well run different scripts
    return f"{name.kind.__name__} from a file with SHA-256 {_digest(path)}" if in_file else name.kind.__name__


def _digest(path: str) -> str:
    """Of a file, or of the files in a folder."""
    digest = hashlib.sha256()
    for each in sorted(Path(path).glob("[!.]*")) if os.path.isdir(path) else [Path(path)]:
        if each.is_file():
            with each.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def _release() -> str:
    try:
        return importlib.metadata.version("pilotless")
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


def _party(group: str | None) -> str:
    return "the conductor" if group is None else f"worker {group}"


class _Lookout:
    """Tells of failed peers, and says once whom a party is waiting for."""

    def __init__(self, groups: list[GroupPlan], hosts: Hosts) -> None:
        self.sockets = TcpSockets(hosts._addresses(group.name for group in groups), hosts._secret, hosts.wait)
        self._wait, self._speak_at = hosts.wait, time.monotonic() + _PATIENT_SECONDS

    def failures(self) -> dict[str | None, str]:
        if time.monotonic() > self._speak_at:
            self._speak_at = float("inf")
            if awaited := ", ".join(map(_party, self.sockets.awaited())):
                logging.getLogger("pilotless").warning("pilotless: waiting up to %g s for %s", self._wait, awaited)
        return self.sockets.failures()


class Remote(Placement):
    """Workers that were started by hand, each at its address."""

    sockets: TcpSockets

    def __init__(self, groups: list[GroupPlan], hosts: Hosts, settings: dict[str, str]) -> None:
        self._groups, self._settings = groups, settings
        self._lookout = _Lookout(groups, hosts)
        self.sockets = self._lookout.sockets

    def start(self) -> None:
        pass

    def greet(self, number: int, hello: Hello) -> bool:
        for name in self._settings | hello.settings:
            ours, theirs = self._settings.get(name, "nothing"), hello.settings.get(name, "nothing")
            if ours != theirs:
                raise InputError(
                    f"{name}: worker {self._groups[number].name} has {theirs[:100]}, but the conductor has "
                    f"{ours[:100]}; give every host the same scenario, flowgraph and release"
                )
        return hello.clock == clock_name()

    def ended(self) -> dict[int, str]:
        failures = self._lookout.failures()
        return {group.number: failures[group.name] for group in self._groups if group.name in failures}

    def close(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        try:
            while self.sockets.connected() and time.monotonic() < deadline:  # a worker hangs up once told to leave
                time.sleep(0.01)
        finally:
            self.sockets.close()


def serve(groups: list[GroupPlan], name: str, hosts: Hosts, settings: dict[str, str]) -> None:
    """Run one group on a thread, while this one watches the peers. Raises as the conductor does."""
    plan = next((group for group in groups if same_group(group.name, name)), None)
    if plan is None:
        raise InputError(f"group: {name!r} is unknown; choose from {', '.join(group.name for group in groups)}")
    hello, endings = Hello(clock_name(), settings), []
    lookout, over = _Lookout(groups, hosts), threading.Event()
    try:
        worker = Worker(plan, lookout.sockets)
    except RunError:
        lookout.sockets.close()
        raise

    def work() -> None:
        try:
            endings.append(worker.serve(hello))
        finally:
            over.set()

    cause = f"worker {plan.name} failed"
    thread = threading.Thread(target=work, name=plan.name, daemon=True)
    thread.start()
    try:
        while not over.wait(0.1):
            if failures := lookout.failures():  # the conductor is first, if it is among them
                cause = next(f"{_party(peer)} {how}" for peer, how in failures.items())
                break
    except KeyboardInterrupt:
        cause = f"worker {plan.name} was interrupted"
        raise
    finally:
        if not over.is_set():
            worker.abort(cause)
        finish_threads({thread: worker}, _STOP_SECONDS, cause, lookout.sockets.close)
    ending = endings[0] if endings else Leave(cause, False)
    if ending.cause is not None:
        raise (InputError if ending.bad_input else RunError)(ending.cause)
