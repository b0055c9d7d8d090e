"""Runs a plan from the caller's thread: starts the workers, turns the frame clock, and collects the reports."""

import time
from collections import Counter
from collections.abc import Callable

import zmq

from dsp_blocks._errors import RunError
from flowgraphs._runtime import wire
from flowgraphs._runtime.clock import FrameClock
from flowgraphs._runtime.group import Group
from flowgraphs._runtime.outcome import Outcome
from flowgraphs._runtime.placements import Placement, Processes, Threads
from flowgraphs._runtime.plan import Plan
from flowgraphs._runtime.wire import Kind
from flowgraphs._runtime.worker import SPIN_NS, open_socket

_STOP_SECONDS = 2.0


def conduct(plan: Plan, outcome: Outcome, progress: Callable[[int], object] | None) -> Outcome:
    """Run in the scenario's placement. ``RunError`` and ``KeyboardInterrupt`` leave with the ``outcome`` so far."""
    inline = plan.scenario.placement == "inline"
    clock = FrameClock(plan, 1 if inline else plan.frames_in_flight, outcome, progress)
    try:
        if inline:
            _run_inline(plan, clock, outcome)
        else:
            _Conductor(plan, clock, outcome).run()
    except (RunError, KeyboardInterrupt) as error:
        clock.abandon()
        error.outcome = outcome  # type: ignore[union-attr]
        raise
    return outcome


def _run_inline(plan: Plan, clock: FrameClock, outcome: Outcome) -> None:
    group: Group = Group(plan.groups[0], 1, lambda frame: clock.done(group.finished))
    try:
        group.start()
        for frame, frame_due_ns in clock.grants():
            group.grant(frame, frame_due_ns)
            while (due_ns := group.next_due()) is not None:
                while due_ns and (wait_ns := due_ns - time.monotonic_ns()) > 0:
                    if wait_ns > SPIN_NS:
                        time.sleep((wait_ns - SPIN_NS) / 1e9)
                group.step()
    finally:
        outcome._reports, fault = group.stop()
    if fault:
        raise fault


class _Conductor:
    """The side of the control messages that faces all workers."""

    def __init__(self, plan: Plan, clock: FrameClock, outcome: Outcome) -> None:
        self._plan, self._clock, self._outcome = plan, clock, outcome
        self._names = [group.name for group in plan.groups]
        self._context = zmq.Context()
        kind = Threads if plan.scenario.placement == "threads" else Processes
        self._placement: Placement = kind(self._names, self._context)
        self._inbox = open_socket(self._context, zmq.PULL)
        self._workers = [open_socket(self._context, zmq.PUSH) for _ in self._names]
        self._ready: set[int] = set()
        self._reported: set[int] = set()
        self._done: Counter[int] = Counter()
        self._last = False
        self._fault: RunError | None = None

    def run(self) -> None:
        try:
            self._inbox.bind(self._placement.addresses.conductor)
            for socket, address in zip(self._workers, self._placement.addresses.groups.values(), strict=True):
                socket.connect(address)
            self._placement.start(self._plan.groups)
            while not self._fault and len(self._ready) < len(self._workers):
                self._listen()
            while not self._fault:
                for frame, due_ns in self._clock.grants():
                    self._tell_all(Kind.GRANT, frame, due_ns)
                if self._clock.over:
                    break
                self._listen()
        finally:
            self._shut_down()
        if self._fault:
            raise self._fault

    def _tell_all(self, kind: Kind, frame: int = 0, stamp_ns: int = 0) -> None:
        for socket in self._workers:
            wire.send(socket, kind, frame=frame, stamp_ns=stamp_ns)

    def _listen(self) -> None:
        """Act on one message, or after a silence see whether a worker has died."""
        if not self._inbox.poll(100):
            for number, cause in self._placement.ended().items():
                if number not in self._reported:
                    self._reported.add(number)
                    self._fault = self._fault or RunError(f"worker {self._names[number]} {cause}")
            return
        header, body = self._inbox.recv_multipart()
        kind, number, _, _, count, frame, _ = wire.parse_header(header)
        if kind == Kind.DONE:
            self._done[frame] += 1
            self._last |= bool(count)
            if self._done[frame] == len(self._workers):
                del self._done[frame]
                self._clock.done(self._last)
        elif kind == Kind.READY:
            self._ready.add(number)
        elif kind == Kind.REPORT:
            report = wire.unpack(body)
            self._reported.add(number)
            self._outcome._reports |= report["reports"]
            if report["fault"] and not self._fault:
                message, trace = report["fault"]
                self._fault = RunError(message)
                self._fault.add_note(trace)

    def _shut_down(self) -> None:
        """After a clean run wait for every report; after a fault, only briefly."""
        deadline = None if self._clock.over else time.monotonic() + _STOP_SECONDS
        try:
            self._tell_all(Kind.STOP)
            while len(self._reported) < len(self._workers) and (deadline is None or time.monotonic() < deadline):
                self._listen()
        finally:
            self._tell_all(Kind.LEAVE)
            all_gone = self._placement.close()
            for socket in (self._inbox, *self._workers):
                socket.close()
            if all_gone:
                self._context.term()
