"""A group behind ZeroMQ: one inbox for everything it hears, and one outbox for each peer it tells."""

import contextlib
import math
import traceback
from collections import deque
from functools import partial
from time import perf_counter_ns

import zmq

from dsp_blocks._core import RunError
from flowgraphs._runtime.group import Group
from flowgraphs._runtime.local import LocalOutbox, Mailbox, Neighbours
from flowgraphs._runtime.plan import GroupPlan
from flowgraphs._runtime.sockets import Sockets
from flowgraphs._runtime.streams import Arrivals, Delivery, Inbox, Outbox, largest_part
from flowgraphs._runtime.wire import Done, Grant, Hello, Leave, Message, Ready, Report, Sender, Start, Stop, WireError

_DRIFT = 2e-4  # how fast two hosts' clocks may part


class Worker:
    """Serves one group until the conductor lets it leave. Whoever made ``sockets`` closes them."""

    def __init__(self, plan: GroupPlan, sockets: Sockets, neighbours: Neighbours | None = None) -> None:
        self._plan, self._neighbours = plan, neighbours
        mailboxes = neighbours.mailboxes if neighbours else {}
        self._mailbox = mailboxes.get(plan.number) or Mailbox()
        self._only_neighbours = bool(neighbours) and all(each.sender in mailboxes for each in plan.incoming.values())
        self._socket = sockets.listen(plan.name, largest_part(plan))
        self._socket.bind(own_address := f"inproc://abort {plan.number}")
        self._alarm = sockets.open(zmq.PUSH)
        self._alarm.connect(own_address)
        self._inbox = Inbox(self._socket, plan, has_mailbox=bool(neighbours))
        self._conductor = Sender(sockets.connect(None), plan.number)
        self._outboxes: dict[str, Outbox | LocalOutbox] = {}
        for name, number in {name: number for _, _, name, number in plan.outgoing}.items():
            line, mailbox = sockets.connect(name), mailboxes.get(number)
            self._outboxes[name] = LocalOutbox(mailbox, line) if mailbox else Outbox(line, plan.number)
        self._finished: list[int] = []  # frames that the conductor has yet to hear of
        self._aborted: RunError | None = None
        self._lead_ns, self._lead_at_ns = math.inf, 0  # of this clock over the conductor's

    def abort(self, cause: str) -> None:
        """From another thread: stop the blocks and leave, without waiting for the conductor."""
        if not self._aborted:
            self._aborted = RunError(cause)
            self._alarm.send(b"")

    def serve(self, hello: Hello) -> Leave:
        """Run the blocks, then report, whatever happened. Returns how the run ended."""
        group, fault = None, None
        try:
            self._conductor.tell(hello)
            start = self._inbox.receive()
            if isinstance(start, Start):
                group = self._make_group(start)
                group.start()
                self._conductor.tell(Ready())
                with self._plan.on_its_cores():
                    self._stream(group, start)
            elif not isinstance(start, Stop):
                raise WireError("it came before the start of the run")
        except BaseException as error:  # SystemExit from a block too
            fault = self._aborted or error
        reports, meters, late_fault = group.stop() if group else ({}, {}, None)
        described = _describe(fault or late_fault, self._plan.name)
        self._conductor.tell(Report(reports, meters, described))
        return self._wait_for_leave() or Leave(str(self._aborted), False)

    def _make_group(self, start: Start) -> Group:
        group = Group(self._plan, self._plan.schedule.frames_in_flight, self._finished.append, start.one_clock)
        paced = self._plan.schedule.symbol_rate > 0  # then latency counts for more than the number of messages
        for output, stream, name, _ in self._plan.outgoing:  # ahead of the blocks here, so that the peer starts sooner
            urgent = paced or output in self._plan.feeds.values()  # or the peer would wait for the work done here
            output.listeners.insert(0, partial(self._outboxes[name].chunk, stream, urgent))
            group.end_listeners[output].insert(0, partial(self._outboxes[name].end, stream))
        if self._neighbours:
            for node in group.nodes:
                for output in node.outputs:
                    output._frames_finished = self._neighbours.frames_finished
        for arrivals in self._inbox.arrivals.values():
            arrivals.end_listeners = group.end_listeners[arrivals.port]
        if start.measured:
            group.measure(start.measured, {arrivals.port: arrivals for arrivals in self._inbox.arrivals.values()})
        return group

    def _stream(self, group: Group, start: Start) -> None:
        """Until told to stop: deal with what has come in, or else make what is due."""
        arrivals, outboxes, finished = self._inbox.arrivals, list(self._outboxes.values()), self._finished
        backlog: deque[list[Delivery]] = deque()  # only meters need the whole queue in sight
        while True:
            if self._aborted:
                raise self._aborted
            due_ns = group.next_due()
            if (heard := self._hear(0 if backlog else due_ns)) is not None:
                if not isinstance(heard, list):
                    if self._obey(heard, group, start):
                        continue
                    return
                if start.measured:
                    backlog.append(_count_waiting(heard, arrivals, 1))
                    continue
                _deliver(heard, arrivals)
            elif backlog:
                _deliver(_count_waiting(backlog.popleft(), arrivals, -1), arrivals)
            else:
                group.step()
            for outbox in outboxes:
                if outbox.pieces:
                    outbox.flush()
            while finished:
                done = Done(finished.pop(0), group.finished, group.figures())
                if self._neighbours:
                    self._neighbours.tell_done(self._plan.number, done, self._conductor.socket)
                else:
                    self._conductor.tell(done)

    def _hear(self, due_ns: int | None) -> list[Delivery] | Message | None:
        """The next thing to deal with, or None at ``due_ns``. The socket is left alone while there is work at hand."""
        mailbox = self._mailbox
        if mailbox.items:
            return mailbox.items.popleft()
        if due_ns == 0 and self._only_neighbours:
            return None
        mailbox.asleep = True
        heard = [] if mailbox.items else self._inbox.receive_before(due_ns)
        mailbox.asleep = False
        return heard

    def _obey(self, order: Message, group: Group, start: Start) -> bool:
        """False if the order is to stop."""
        if isinstance(order, Grant):
            foreign = order.due_ns > 0 and not start.one_clock
            group.grant(order.frame, order.due_ns + (self._clock_lead(order) if foreign else 0))
        elif not isinstance(order, Stop):
            raise WireError(f"{type(order).__name__} came in the middle of a run")
        return not isinstance(order, Stop)

    def _clock_lead(self, grant: Grant) -> int:
        """How far this clock is ahead of the conductor's, by the quickest recent grant. Good for pacing alone."""
        now_ns = perf_counter_ns()
        self._lead_ns = min(self._lead_ns + _DRIFT * (now_ns - self._lead_at_ns), now_ns - grant.sent_ns)
        self._lead_at_ns = now_ns
        return round(self._lead_ns)

    def _wait_for_leave(self) -> Leave | None:
        """Stay until the report has arrived; after ``abort``, only briefly."""
        self._inbox.envelopes.gaps_allowed = True
        while self._socket.poll(1000 if self._aborted else None):
            with contextlib.suppress(WireError):
                if isinstance(heard := self._inbox.receive(), Leave):
                    return heard
        return None


def _deliver(deliveries: list[Delivery], arrivals: dict[int, Arrivals]) -> None:
    for stream, item in deliveries:
        if isinstance(item, int):
            for end_listener in arrivals[stream].end_listeners:
                end_listener(item)
        else:
            for listener in arrivals[stream].port.listeners:
                listener(item)


def _count_waiting(deliveries: list[Delivery], arrivals: dict[int, Arrivals], change: int) -> list[Delivery]:
    for stream, item in deliveries:
        if not isinstance(item, int):
            arrivals[stream].waiting += change
    return deliveries


def _describe(fault: BaseException | None, group: str) -> tuple[str, str] | None:
    """A fault's one-line message and its traceback."""
    if fault is None:
        return None
    if isinstance(fault, WireError):
        message = f"worker {group} {fault}"
    else:
        message = str(fault) if isinstance(fault, RunError) else f"worker {group} failed: {fault!r}"
    trace = "".join(traceback.format_exception(fault.__cause__ or fault))
    return message.encode(errors="replace").decode(), trace.encode(errors="replace").decode()
