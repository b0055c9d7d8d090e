"""Ctrl-C and SIGTERM at a frame boundary."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from flowgraphs._runtime.outcome import Outcome
from flowgraphs._signals import STOP_SIGNALS, StopSignals, after, signal_main_thread

_PATIENCE_SECONDS = 1.0


@contextlib.contextmanager
def frames_finish_first(outcome: Outcome) -> Iterator[None]:
    """Hold a stop signal back while the frames under way finish, but no longer than a second, or than a second Ctrl-C.

    Only signals that would have raised ``KeyboardInterrupt`` are held.
    """
    usual: dict[int, Any] = {}
    held: list[int] = []
    timers: list[threading.Timer] = []
    overdue = threading.Event()

    def insist() -> None:
        overdue.set()
        signal_main_thread(held[0])

    def hold_back(number: int, frame: object) -> None:
        if held and number == signal.SIGTERM and not overdue.is_set():
            return
        held.append(number)
        if len(held) > 1 or not outcome.frames_sent:  # the first frame may be compiling, and there is nothing to keep
            usual[held[0]](held[0], frame)
        outcome._stop_wanted = True
        timers.append(after(_PATIENCE_SECONDS, insist))

    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            handler = signal.getsignal(number)
            if handler is signal.default_int_handler or isinstance(handler, StopSignals):
                usual[number] = handler
                signal.signal(number, hold_back)
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
        for stop_signal, handler in usual.items():
            signal.signal(stop_signal, handler)
    if held:
        usual[held[0]](held[0], None)
        raise KeyboardInterrupt
