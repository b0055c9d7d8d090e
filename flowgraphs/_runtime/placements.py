"""Where workers run on this host: on threads of this process, or in processes of their own."""

import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import zmq

from dsp_blocks._core import InputError, RunError
from flowgraphs._runtime.local import Neighbours
from flowgraphs._runtime.plan import GroupPlan
from flowgraphs._runtime.sockets import Addresses, Sockets, new_context
from flowgraphs._runtime.wire import Hello
from flowgraphs._runtime.worker import Worker

STOPPED_SECONDS = 2.0
"""How long a worker process may stay suspended. One that is merely slow is never given up."""


class Placement(ABC):
    """Starts, watches and ends the workers. ``sockets`` are the conductor's."""

    sockets: Sockets
    neighbours: Neighbours | None = None

    @abstractmethod
    def start(self) -> None:
        """Start a worker for each group."""

    def greet(self, number: int, hello: Hello) -> bool:
        """Check a worker that has come. True if it has the conductor's clock."""
        return True

    @abstractmethod
    def ended(self) -> dict[int, str]:
        """The workers that are gone, by number, with how each ended."""

    @abstractmethod
    def close(self, seconds: float) -> None:
        """Give the workers so long to leave, end those that have not, and clear up."""


def _addresses(prefix: str, groups: list[GroupPlan]) -> Addresses:
    return Addresses(f"{prefix}conductor", {group.name: f"{prefix}{group.number}" for group in groups})


class Threads(Placement):
    """One thread for each group, joined by ``inproc``. Kernels release the GIL, and workers lend each other chunks.

    As a part of another placement they take its conductor's ``sockets``; ``everyone`` says that no worker is elsewhere.
    """

    def __init__(self, groups: list[GroupPlan], sockets: Sockets | None = None, everyone: bool = True) -> None:
        self._groups, self.sockets = groups, sockets or _own_sockets(_addresses("inproc://", groups))
        self.neighbours = Neighbours((group.number for group in groups), everyone)
        self._sockets: list[Sockets] = []
        self._threads: dict[threading.Thread, Worker] = {}

    def start(self) -> None:
        for group in self._groups:
            self._sockets.append(self.sockets.for_thread())
            worker = Worker(group, self._sockets[-1], self.neighbours)
            thread = threading.Thread(target=worker.serve, args=(Hello("", {}),), name=group.name, daemon=True)
            thread.start()
            self._threads[thread] = worker

    def ended(self) -> dict[int, str]:
        started = zip(self._groups, self._threads, strict=False)
        return {group.number: "ended without a report" for group, thread in started if not thread.is_alive()}

    def close(self, seconds: float) -> None:
        """The conductor's sockets go last, with the context that all share."""

        def clear_up() -> None:
            for sockets in (*self._sockets, self.sockets):
                sockets.close()
            self.sockets.context.term()

        finish_threads(self._threads, seconds, "the run is over", clear_up)


def finish_threads(
    threads: dict[threading.Thread, Worker], seconds: float, cause: str, clear_up: Callable[[], None]
) -> None:
    """Wait for workers' threads, then clear up. One that is stuck cannot be ended: both follow when it comes back."""

    def when_back() -> None:
        for thread in threads:
            thread.join()
        clear_up()

    deadline = time.monotonic() + seconds
    try:
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
    finally:
        if stuck := [worker for thread, worker in threads.items() if thread.is_alive()]:
            for worker in stuck:
                worker.abort(cause)
            threading.Thread(target=when_back, daemon=True).start()
        else:
            clear_up()


class Processes(Placement):
    """One fresh interpreter for each group, joined by ``ipc`` sockets in a private folder.

    Where ZeroMQ has no ``ipc``, as on Windows, they are joined over loopback TCP, with a key made for the run.
    Each gets its blocks on standard input, classes of the user's script included, so a script needs no main guard.
    """

    def __init__(self, groups: list[GroupPlan]) -> None:
        import cloudpickle

        try:
            self._parcels = {group.name: cloudpickle.dumps(group) for group in groups if not group.kept}
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"a block cannot go to another process ({error}); open such things in start()") from None
        try:
            too_long = _has_ipc() and len(os.fsencode(tempfile.gettempdir())) >= zmq.IPC_PATH_MAX_LEN - 32
            self._folder = tempfile.mkdtemp(prefix="pilotless-", dir="/tmp" if too_long else None)
        except OSError as error:
            raise RunError(f"cannot make a folder for the sockets ({error}); free some space or set TMPDIR") from None
        self._open_sockets: Callable[[], Sockets]
        if _has_ipc():
            self._open_sockets = partial(_own_sockets, _addresses(f"ipc://{self._folder}/", groups))
        else:
            from flowgraphs._runtime.tcp import private_loopback

            self._open_sockets = private_loopback([group.name for group in groups])
        self.sockets = self._open_sockets()
        self._numbers = [group.number for group in groups if not group.kept]
        self._threads = Threads([group for group in groups if group.kept], self.sockets, everyone=not self._numbers)
        self.neighbours = self._threads.neighbours if len(self._numbers) < len(groups) else None
        self._processes: list[subprocess.Popen[bytes]] = []
        self._stopped_since: dict[int, float] = {}

    def start(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        environment |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        for name in self._parcels:
            command = [sys.executable, "-P", "-m", "flowgraphs._runtime.process", self._folder, name]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, **_own_process_group())
            self._processes.append(process)
        for process, parcel in zip(self._processes, self._parcels.values(), strict=True):
            assert process.stdin
            with contextlib.suppress(BrokenPipeError):  # `ended` will tell
                pickle.dump((parcel, pickle.dumps(self._open_sockets)), process.stdin)
                process.stdin.flush()
        self._parcels.clear()
        self._threads.start()

    def ended(self) -> dict[int, str]:
        causes = self._threads.ended()
        for number, process in zip(self._numbers, self._processes, strict=False):
            if (status := process.poll()) is not None:
                killer = signal.SIGTERM if status == 128 + signal.SIGTERM else -status  # a worker puts SIGTERM off
                causes[number] = f"was killed by {_signal(killer)}" if killer > 0 else f"exited with status {status}"
            elif not (stop := _stop_signal(process.pid)):
                self._stopped_since.pop(number, None)
            elif time.monotonic() - self._stopped_since.setdefault(number, time.monotonic()) >= STOPPED_SECONDS:
                causes[number] = f"was stopped by {_signal(stop)}, and not continued within {STOPPED_SECONDS:g} s"
                process.kill()
        return causes

    def close(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        try:
            for process in self._processes:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(max(0, deadline - time.monotonic()))
        finally:  # also on a second Ctrl-C
            for process in self._processes:
                process.kill()
                process.wait()
                assert process.stdin
                with contextlib.suppress(BrokenPipeError):
                    process.stdin.close()
            try:
                self._threads.close(max(0.1, deadline - time.monotonic()))
            finally:
                shutil.rmtree(self._folder, ignore_errors=True)


def _has_ipc() -> bool:
    return zmq.has("ipc") and sys.platform != "win32"


def _own_sockets(addresses: Addresses) -> Sockets:
    return Sockets(new_context(), addresses)


def _own_process_group() -> dict[str, Any]:
    """Ctrl-C is for the conductor alone. A new session would do that too, but Linux would schedule it apart."""
    flag = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", None)
    return {"process_group": 0} if flag is None else {"creationflags": flag}


def _signal(number: int) -> str:
    return next((known.name for known in signal.Signals if known == number), f"signal {number}")


def _stop_signal(pid: int) -> int:
    """The signal that has suspended a child, or 0."""
    if not hasattr(os, "waitid"):  # Windows, and macOS before Python 3.13
        return 0
    try:
        state = os.waitid(os.P_PID, pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:  # it has just died
        return 0
    return state.si_status if state else 0
