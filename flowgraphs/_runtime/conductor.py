"""Runs a plan from the caller's thread: starts the workers, turns the frame clock, and collects the reports."""

import time
from collections.abc import Callable

import zmq

from dsp_blocks._core import InputError, RunError
from flowgraphs._runtime import wire
from flowgraphs._runtime.clock import FrameClock, frames_finish_first
from flowgraphs._runtime.group import SPIN_NS, Group
from flowgraphs._runtime.local import BELL, Mailbox
from flowgraphs._runtime.placements import Placement
from flowgraphs._runtime.plan import Outcome, Plan
from flowgraphs._runtime.wire import Done, Grant, Hello, Leave, Message, Ready, Report, Start, Stop, WireError

_LARGEST_REPORT = 2**30
_SILENCE_MS = 200  # after which the workers are looked at
_REPORT_SECONDS, _LEAVE_SECONDS = 1.5, 0.5  # after a fault
_CLEAN_LEAVE_SECONDS = 5.0


def conduct(
    plan: Plan, placement: Placement | None, outcome: Outcome, progress: Callable[[int], object] | None
) -> Outcome:
    """Run, inline if there is no ``placement``. ``RunError`` and ``KeyboardInterrupt`` carry the ``outcome`` so far."""
    clock = FrameClock(plan.schedule, plan.schedule.frames_in_flight if placement else 1, outcome, progress)
    try:
        if placement:
            _Conductor(plan, placement, clock, outcome).run()
        else:
            _run_inline(plan, clock, outcome)
    except (RunError, KeyboardInterrupt) as error:
        clock.abandon()
        error.outcome = outcome  # type: ignore[union-attr]
        raise
    return outcome


def _run_inline(plan: Plan, clock: FrameClock, outcome: Outcome) -> None:
    group = Group(plan.groups[0], 1, lambda frame: None)
    if measured := plan.groups[0].measured:
        group.measure(measured, {})
    try:
        group.start()
        with frames_finish_first(outcome), plan.groups[0].on_its_cores():
            for frame, due_ns in clock.grants():
                group.grant(frame, due_ns)
                _finish_frame(group)
                if figures := group.figures():
                    outcome._figures = figures
                clock.done(group.finished)
    finally:
        outcome._reports, outcome._meters, fault = group.stop()
    if fault:
        raise fault


def _finish_frame(group: Group) -> None:
    while (due_ns := group.next_due()) is not None:
        while due_ns and (wait_ns := due_ns - time.perf_counter_ns()) > 0:
            if wait_ns > SPIN_NS:
                time.sleep((wait_ns - SPIN_NS) / 1e9)
        group.step()


class _Conductor:
    """The side of the control messages that faces all workers."""

    def __init__(self, plan: Plan, placement: Placement, clock: FrameClock, outcome: Outcome) -> None:
        self._plan, self._placement, self._clock, self._outcome = plan, placement, clock, outcome
        self._names = {group.number: f"worker {group.name}" for group in plan.groups}
        self._envelopes = wire.Envelopes(self._names)
        self._mailboxes = placement.neighbours.mailboxes if placement.neighbours else {}
        self._mailbox = self._mailboxes.get(wire.CONDUCTOR) or Mailbox()
        self._workers: list[wire.Sender] = []
        self._has_my_clock: dict[int, bool] = {}  # for each worker that has come
        self._ready: set[int] = set()
        self._reported: set[int] = set()
        self._unfinished: dict[int, set[int]] = {}  # for each frame in flight, the workers that are still at it
        self._last = self._stopping = False
        self._fault: RunError | InputError | None = None

    def run(self) -> None:
        cause: BaseException | None = None
        try:
            sockets = self._placement.sockets
            self._inbox = sockets.listen(None, _LARGEST_REPORT)
            self._inbox.rcvtimeo = _SILENCE_MS
            self._workers = [wire.Sender(sockets.connect(group.name), wire.CONDUCTOR) for group in self._plan.groups]
            self._placement.start()
            if self._until(lambda: len(self._has_my_clock) == len(self._workers)):
                for worker, group in zip(self._workers, self._plan.groups, strict=True):
                    worker.tell(Start(all(self._has_my_clock.values()), group.measured))
            if self._until(lambda: len(self._ready) == len(self._workers)):
                with frames_finish_first(self._outcome):
                    self._stream()
        except BaseException as error:
            cause = error
            raise
        finally:
            self._shut_down(cause)
        if self._fault:
            raise self._fault

    def _until(self, condition: Callable[[], bool]) -> bool:
        """Listen until it holds; False after a fault."""
        while not self._fault and not condition():
            self._listen()
        return not self._fault

    def _stream(self) -> None:
        makers = [group.number for group in self._plan.groups if group.has_source]
        while not self._fault:
            for frame, due_ns in self._clock.grants():
                self._unfinished[frame] = set(self._names)
                for number in makers:
                    self._grant(number, Grant(frame, due_ns, time.perf_counter_ns()))
            if self._clock.over:
                return
            self._listen()

    def _grant(self, number: int, grant: Grant) -> None:
        if mailbox := self._mailboxes.get(number):
            mailbox.items.append(grant)
            mailbox.wake(self._workers[number].socket)
        else:
            self._workers[number].tell(grant)

    def _tell_all(self, message: Message) -> None:
        for worker in self._workers:
            worker.tell(message)

    def _listen(self) -> None:
        """Act on one message, or after a silence see whether a worker has died."""
        mailbox = self._mailbox
        if not mailbox.items:
            mailbox.asleep = True
        if mailbox.items:  # one may have come just before it was known to sleep
            self._act(*mailbox.items.popleft())
            return
        try:
            raw = self._inbox.recv()
        except zmq.Again:
            for number, how in self._placement.ended().items():
                if number not in self._reported:
                    self._reported.add(number)
                    self._fault = self._fault or RunError(f"{self._names[number]} {how}")
            return
        mailbox.asleep = False
        if raw == BELL and self._mailboxes:
            return
        try:
            content, number = self._envelopes.open(raw, len(raw))
            if content != wire.CONTROL:
                raise WireError("it carries samples")
            self._act(number, wire.read_control(wire.TO_CONDUCTOR, memoryview(raw)[wire.ENVELOPE.size :]))
        except WireError as error:
            self._fault = self._fault or RunError(f"the conductor {error}")

    def _act(self, number: int, message: Message) -> None:
        if isinstance(message, Done) and number in self._unfinished.get(message.frame, ()):
            if message.figures:
                self._outcome._figures = self._outcome._figures | message.figures
            self._last |= message.last
            self._unfinished[message.frame].remove(number)
            if not self._unfinished[message.frame]:
                del self._unfinished[message.frame]
                if not self._stopping:
                    self._clock.done(self._last)
        elif isinstance(message, Hello) and number not in self._has_my_clock:
            self._has_my_clock[number] = False
            try:
                self._has_my_clock[number] = self._placement.greet(number, message)
            except InputError as error:
                self._fault = self._fault or error
        elif isinstance(message, Ready) and number in self._has_my_clock:
            self._ready.add(number)
        elif isinstance(message, Report) and (message.fault or self._stopping):
            self._reported.add(number)
            self._outcome._reports |= message.reports
            self._outcome._meters |= message.meters
            if message.fault and not self._fault:
                self._fault = RunError(message.fault[0])
                self._fault.add_note(message.fault[1])
        else:
            raise WireError(f"{type(message).__name__} from {self._names[number]} is out of turn")

    def _shut_down(self, cause: BaseException | None) -> None:
        """After a clean run wait for every report; after a fault, only briefly, and for the workers that came."""
        self._stopping = self._envelopes.gaps_allowed = True
        deadline = float("inf")
        try:
            self._tell_all(Stop())
            while self._has_my_clock.keys() - self._reported and time.monotonic() < deadline:
                if cause or self._fault:
                    deadline = min(deadline, time.monotonic() + _REPORT_SECONDS)
                self._listen()
        except BaseException as error:
            cause = error
            raise
        finally:
            cause = cause or self._fault
            reason = "the run was interrupted" if isinstance(cause, KeyboardInterrupt) else str(cause)
            reason = reason.encode(errors="replace").decode()[:900]
            self._tell_all(Leave(reason if cause else None, isinstance(cause, InputError)))
            self._placement.close(_LEAVE_SECONDS if cause else _CLEAN_LEAVE_SECONDS)
