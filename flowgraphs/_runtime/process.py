"""The program of a worker process. Its arguments are the socket folder and, for process listings, the group's name."""

import os
import pickle
import shutil
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from flowgraphs._signals import leave_signals_to_parent

_STOP_SECONDS = 2.0
_ORPHANED = "the parent process is gone"


def _leave_as_orphan() -> NoReturn:
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    os._exit(1)


def _follow_parent(lifeline: int, aborts: list[Callable[[str], None]], served: threading.Event) -> None:
    """The pipe closes when the parent dies, however it dies. The blocks then get a moment to stop."""
    os.read(lifeline, 1)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    for abort in aborts:
        abort(_ORPHANED)
        served.wait(_STOP_SECONDS)
    _leave_as_orphan()


def main() -> None:
    leave_signals_to_parent()
    try:
        parcel = pickle.load(sys.stdin.buffer)  # from our own parent, through a pipe that nobody else holds
    except (EOFError, pickle.UnpicklingError):
        _leave_as_orphan()
    lifeline = os.dup(0)  # on Windows, importing NumPy hangs while a thread waits on standard input itself
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    aborts: list[Callable[[str], None]] = []
    served = threading.Event()
    threading.Thread(target=_follow_parent, args=(lifeline, aborts, served), daemon=True).start()

    from flowgraphs._runtime.wire import Hello
    from flowgraphs._runtime.worker import Worker

    group, open_sockets = map(pickle.loads, parcel)
    sockets = open_sockets()
    worker = Worker(group, sockets)
    aborts.append(worker.abort)
    ending = worker.serve(Hello("", {}))
    if ending.cause == _ORPHANED:
        print(f"pilotless: worker {group.name} stopped, as {ending.cause}", file=sys.stderr, flush=True)
    served.set()


if __name__ == "__main__":
    main()
