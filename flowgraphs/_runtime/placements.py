"""Where workers run: on threads of this process, or in processes of their own."""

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
from typing import Protocol

import zmq

from dsp_blocks._errors import InputError
from flowgraphs._runtime.plan import GroupPlan
from flowgraphs._runtime.worker import Addresses, Worker

_LEAVE_SECONDS = 1.0


class Placement(Protocol):
    """Starts, watches and ends the workers."""

    addresses: Addresses

    def start(self, groups: list[GroupPlan]) -> None:
        """Start a worker for each group."""

    def ended(self) -> dict[int, str]:
        """The workers that are gone, by number, with how each ended."""

    def close(self) -> bool:
        """End the workers and clear up. False if one still holds sockets of the conductor's context."""


def _addresses(prefix: str, names: list[str]) -> Addresses:
    return Addresses(f"{prefix}conductor", {name: f"{prefix}{number}" for number, name in enumerate(names)})


class Threads:
    """One thread for each group, joined by ``inproc``. Kernels release the GIL."""

    def __init__(self, names: list[str], context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self.addresses = _addresses("inproc://", names)
        self._context = context
        self._threads: list[threading.Thread] = []

    def start(self, groups: list[GroupPlan]) -> None:
        for group in groups:
            self._threads.append(threading.Thread(target=self._serve, args=(group,), name=group.name, daemon=True))
            self._threads[-1].start()

    def _serve(self, group: GroupPlan) -> None:
        Worker(group, self.addresses, self._context).serve()

    def ended(self) -> dict[int, str]:
        return {
            number: "ended without a report" for number, thread in enumerate(self._threads) if not thread.is_alive()
        }

    def close(self) -> bool:
        deadline = time.monotonic() + _LEAVE_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        return not any(thread.is_alive() for thread in self._threads)


class Processes:
    """One fresh interpreter for each group, joined by ``ipc`` sockets in a private folder.

    Each gets its blocks on standard input, classes of the user's script included, so a script needs no main guard.
    """

    def __init__(self, names: list[str], context: zmq.Context[zmq.Socket[bytes]]) -> None:
        short_enough = len(os.fsencode(tempfile.gettempdir())) < zmq.IPC_PATH_MAX_LEN - 32
        self._folder = tempfile.mkdtemp(prefix="pilotless-", dir=None if short_enough else "/tmp")
        self.addresses = _addresses(f"ipc://{self._folder}/", names)
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, groups: list[GroupPlan]) -> None:
        import cloudpickle

        try:
            parcels = [cloudpickle.dumps((group, self.addresses)) for group in groups]
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"a block cannot go to another process ({error}); open such things in start()") from None
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        environment |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        for group in groups:
            command = [sys.executable, "-P", "-m", "flowgraphs._runtime.process", self._folder, group.name]
            # A session of its own keeps Ctrl-C for the conductor, which then stops the workers in order.
            process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True)
            self._processes.append(process)
        for process, parcel in zip(self._processes, parcels, strict=True):
            assert process.stdin
            with contextlib.suppress(BrokenPipeError):  # `ended` will tell
                pickle.dump(parcel, process.stdin)
                process.stdin.flush()

    def ended(self) -> dict[int, str]:
        statuses = {number: process.poll() for number, process in enumerate(self._processes)}
        return {
            number: f"was killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
            for number, status in statuses.items()
            if status is not None
        }

    def close(self) -> bool:
        deadline = time.monotonic() + _LEAVE_SECONDS
        for process in self._processes:
            try:
                process.wait(max(0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            assert process.stdin
            with contextlib.suppress(BrokenPipeError):
                process.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        return True
