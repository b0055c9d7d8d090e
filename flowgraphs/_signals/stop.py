"""Ctrl-C and SIGTERM, for a command and for its worker processes. Both end a job as a ``KeyboardInterrupt``."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, Self

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_WORKER_GRACE_SECONDS = 3.0  # the conductor needs a second for the frames under way, and then asks for the reports


class StopSignals:
    """Within its ``with`` block both signals raise ``KeyboardInterrupt``, and ``received`` tells which came first.

    A signal that is ignored, or that has a handler of the program's own, is left alone.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self._before: dict[int, Any] = {}
        self._raised: KeyboardInterrupt | None = None

    def __enter__(self) -> Self:
        self._usual_hook, sys.unraisablehook = sys.unraisablehook, self._raise_again
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._before[number] = signal.signal(number, self)
        return self

    def __exit__(self, *exception: object) -> None:
        sys.unraisablehook = self._usual_hook
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def __call__(self, number: int, frame: object) -> None:
        if number == signal.SIGTERM and self._raised:  # `timeout` and `make` send it twice; the report must survive
            return
        self.received = self.received or number
        self._raised = KeyboardInterrupt()
        raise self._raised

    def _raise_again(self, lost: "sys.UnraisableHookArgs") -> None:
        """Python drops what a destructor or a callback from C raises, and the compiler is full of both."""
        if self.received and lost.exc_value is self._raised:
            self._raised = None
            after(0.05, signal_main_thread, self.received)
        else:
            self._usual_hook(lost)


def after(seconds: float, function: Callable[..., object], *arguments: object) -> threading.Timer:
    """Call a function later, unless the program has ended by then."""
    timer = threading.Timer(seconds, function, arguments)
    timer.daemon = True
    timer.start()
    return timer


def signal_main_thread(number: int) -> None:
    """Have the main thread run a signal's handler. Windows cannot cut its wait short, but our waits are brief."""
    if send := getattr(signal, "pthread_kill", None):
        send(threading.main_thread().ident, number)
    else:
        _thread.interrupt_main(signal.Signals(number))


def leave_signals_to_parent() -> None:
    """In a worker process: ignore Ctrl-C, and outlast SIGTERM long enough to report.

    A terminal, systemd and Slurm signal every process of a job at once.
    """

    def end_soon(number: int, frame: object) -> None:
        after(_WORKER_GRACE_SECONDS, os._exit, 128 + number)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, end_soon)
