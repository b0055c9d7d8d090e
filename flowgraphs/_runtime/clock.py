"""The frame clock: which frame may start, and when. It is both the back-pressure and the pace.

Ctrl-C and SIGTERM stop it at a frame boundary.
"""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from flowgraphs._runtime.group import UNPACED, WARMING_UP
from flowgraphs._runtime.plan import Outcome, Schedule
from flowgraphs._signals import STOP_SIGNALS, StopSignals, after, signal_main_thread

WARM_UP_FRAMES = 3  # as many as can be in flight, so that every buffer has been touched
_PATIENCE_SECONDS = 1.0


class FrameClock:
    """Grants frames while fewer than ``window`` are in flight, and keeps the counts in ``outcome``.

    The first frames warm up: they load kernels and touch every buffer. They are scored, but not timed or paced.
    A paced frame that could start only after its own end is dropped whole, so delay stays bounded under overload.
    """

    def __init__(
        self, schedule: Schedule, window: int, outcome: Outcome, progress: Callable[[int], object] | None
    ) -> None:
        self._first, self._total, self._window = schedule.first_frame, schedule.frames, window
        self._period_ns = 1e9 * schedule.frame.symbols / schedule.symbol_rate if schedule.symbol_rate else 0.0
        self._warm_up = max(1, min(WARM_UP_FRAMES, schedule.frames - 1))
        self._outcome, self._progress = outcome, progress
        self._next = 0  # counted from the first frame
        self._in_flight = 0
        self._timed = 0
        self._epoch_ns = 0

    @property
    def over(self) -> bool:
        """Whether every frame is accounted for."""
        return self._next >= self._total and not self._in_flight

    def grants(self) -> Iterator[tuple[int, int]]:
        """The frames that may start now, each with its due time."""
        if self._outcome._stop_wanted:
            self._total = self._next
        while self._in_flight < self._window and self._next < self._total:
            if self._next < self._warm_up:
                due_ns = WARMING_UP
            elif self._next == self._warm_up and self._in_flight:
                return
            else:
                self._epoch_ns = self._epoch_ns or time.perf_counter_ns()
                due_ns = self._next_due() if self._period_ns else UNPACED
            if self._next < self._total:
                self._next += 1
                self._in_flight += 1
                yield self._first + self._next - 1, due_ns

    def _next_due(self) -> int:
        start_ns = self._epoch_ns + 1_000_000  # time for the first grant to arrive
        current = self._warm_up + int((time.perf_counter_ns() - start_ns) // self._period_ns)
        if time.perf_counter_ns() > start_ns and current > self._next:
            late = min(current, self._total) - self._next
            self._next += late
            self._outcome.frames_late += late
            self._outcome.frames_sent += late
        return start_ns + round((self._next - self._warm_up) * self._period_ns)

    def done(self, last: bool) -> None:
        """A frame is finished everywhere; ``last`` if a source wants no more."""
        self._in_flight -= 1
        self._outcome.frames_sent += 1
        if last or self._outcome._stop_wanted:
            self._total = self._next
        if self._epoch_ns:
            self._timed += 1
            self._outcome.frames_per_second = 1e9 * self._timed / (time.perf_counter_ns() - self._epoch_ns)
        if self._progress:
            self._progress(self._outcome.frames_sent)

    def abandon(self) -> None:
        """The run is cut short: frames in flight count as sent."""
        self._outcome.frames_sent += self._in_flight
        self._in_flight = 0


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
