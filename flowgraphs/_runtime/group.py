"""The blocks of one group, wired by direct calls, and the schedule of their sources."""

import dataclasses
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from dsp_blocks._core import Chunk, Output, Slot, Source, Span
from flowgraphs._runtime.meters import Backlog, Figures, Meters
from flowgraphs._runtime.node import BlockError, Node
from flowgraphs._runtime.plan import GroupPlan
from flowgraphs._runtime.wire import pack, unpack

SPIN_NS = 100_000  # the last stretch before a due time is spent awake: a sleep overshoots by about this much
WARMING_UP, UNPACED = 0, -1
"""In place of a frame's due time: run at once, and stamp chunks with 0 (not timed) or with the present."""


class _Step(NamedTuple):
    """One chunk of a source, which is made once its last symbol is due. Times count from the start of the frame."""

    last_ns: int
    first_ns: int
    node: Node
    slot: Slot
    offset: int
    symbols: int
    ends: bool = False


class Group:
    """Runs granted frames step by step. ``on_done`` hears of each frame that every block here has finished.

    Without ``one_clock`` for all groups, chunks are stamped 0, so that no latency is worked out across clocks.
    """

    def __init__(
        self, plan: GroupPlan, buffered_frames: int, on_done: Callable[[int], None], one_clock: bool = True
    ) -> None:
        self.nodes = [Node(name, block, buffered_frames) for name, block in plan.blocks.items()]
        self.end_listeners = {output: node.end_listeners for node in self.nodes for output in node.outputs}
        self.end_listeners |= {stream.port: [] for stream in plan.incoming.values()}
        self._sources = {node: node.block for node in self.nodes if isinstance(node.block, Source)}
        self._plan, self._on_done, self._one_clock = plan, on_done, one_clock
        self._gates = {  # by class, so that a source may still have a plain attribute of that name
            node: partial(node.call, type(source).ready, source)
            for node, source in self._sources.items()
            if type(source).ready is not Source.ready and buffered_frames > 1
        }
        self._meters: Meters | None = None
        self._started: list[Node] = []
        self._granted: deque[tuple[int, int]] = deque()  # frame, due time
        self._frames_begun = 0
        self._step = 0
        self._steps = self._make_steps()
        self._ends: Counter[int] = Counter()
        self._ends_per_frame = 0
        for node in self.nodes:
            self._wire(node)

    def _wire(self, node: Node) -> None:
        for port, queue in zip(node.inputs, node.queues, strict=True):
            feed: Output = self._plan.feeds[port]
            if node in self._sources:
                feed.listeners.append(partial(_keep_copy, queue))
                self.end_listeners[feed].append(queue.append)
                self._wait_for(self.end_listeners[feed])
            else:
                on_chunk, on_end = node.listeners(port)
                feed.listeners.append(on_chunk)
                self.end_listeners[feed].append(on_end)
        self._wait_for(node.end_listeners)

    def _wait_for(self, end_listeners: list[Callable[[int], None]]) -> None:
        end_listeners.append(self._count_end)
        self._ends_per_frame += 1

    def _count_end(self, frame: int) -> None:
        self._ends[frame] += 1
        if self._ends[frame] == self._ends_per_frame:
            del self._ends[frame]
            if self._meters:
                self._meters.end_frame(frame)
            self._on_done(frame)

    def _make_steps(self) -> list[_Step]:
        schedule, steps = self._plan.schedule, []
        symbol_ns = 1e9 / schedule.symbol_rate if schedule.symbol_rate else 1
        for node, source in self._sources.items():
            own = []
            for slot in sorted(source.slots):
                for offset, count in schedule.frame.chunks(slot, schedule.chunk):
                    position = schedule.frame.start(slot) + offset
                    first, last = round(position * symbol_ns), round((position + count - 1) * symbol_ns)
                    own.append(_Step(last, first, node, slot, offset, count))
            final = own.pop() if own else _Step(0, 0, node, Slot.GUARD, 0, 0)
            steps += [*own, final._replace(ends=True)]
        return sorted(steps, key=lambda step: step.last_ns)

    @property
    def finished(self) -> bool:
        """Whether a source has asked to end the run."""
        return any(source.finished for source in self._sources.values())

    def measure(self, count: int, backlogs: Mapping[Output, Backlog]) -> None:
        """Put a meter on the first ``count`` blocks. ``backlogs`` are those of the streams from other groups."""
        self._meters = Meters(self._plan.measured_every, self._plan.schedule.frames_in_flight)
        for node in self.nodes[:count]:
            feeds = {self._plan.feeds[port] for port in node.inputs}
            self._meters.attach(node, [backlogs[feed] for feed in feeds if feed in backlogs])

    def figures(self) -> Figures:
        """Call after each frame: the meters' figures, if there are new ones."""
        return self._meters.figures() if self._meters else {}

    def start(self) -> None:
        for node in self.nodes:
            node.call(node.block.start)
            self._started.append(node)

    def grant(self, frame: int, due_ns: int) -> None:
        """Let the sources make a frame, whose first symbol is due at ``due_ns``."""
        if self._steps:
            self._granted.append((frame, due_ns))

    def next_due(self) -> int | None:
        """When ``step`` should next be called: 0 for at once, None while no frame is granted or ready."""
        if not self._granted:
            return None
        (frame, due_ns), step = self._granted[0], self._steps[self._step]
        if step.node in self._gates and not self._gates[step.node](frame):
            return None
        return due_ns + step.last_ns if due_ns > 0 else 0

    def step(self) -> None:
        """Have the next source make its next chunk, and end its frame if that was the last."""
        frame, due_ns = self._granted[0]
        if self._step == 0:
            self._frames_begun += 1
            if self._frames_begun > self._plan.schedule.frames_in_flight:
                self._feed_back()
        _, first_ns, node, slot, offset, count, ends = self._steps[self._step]
        self._step += 1
        if self._step == len(self._steps):
            self._step = 0
            self._granted.popleft()
        if count:
            timed = due_ns != WARMING_UP and self._one_clock
            stamp_ns = 0 if not timed else time.perf_counter_ns() if due_ns == UNPACED else due_ns + first_ns
            node.work(Span(frame, slot, offset, count, stamp_ns))
        if ends:
            node.end_frame(frame)

    def _feed_back(self) -> None:
        """Hand the sources the oldest frame's feedback. It is all here, or this frame would not have been granted."""
        for node, source in self._sources.items():
            for queue in node.queues:
                while queue and isinstance(chunk := queue.popleft(), Chunk):
                    node.call(source.feedback, chunk)

    def stop(self) -> tuple[dict[str, dict[str, Any]], Figures, BlockError | None]:
        """Stop every block that started, whatever the others do. Returns reports, meters and the first new fault."""
        reports, faults = {}, []
        try:
            for _ in range(self._plan.schedule.frames_in_flight):
                self._feed_back()
        except BlockError as fault:
            faults.append(fault)
        for node in self._started:
            try:
                node.call(node.block.stop)
            except BlockError as fault:
                faults.append(fault)
            try:
                reports[node.name] = node.call(_plain_report, node)
            except BlockError as fault:
                faults.append(fault)
        return reports, self._meters.totals() if self._meters else {}, next(iter(faults), None)


def _keep_copy(queue: deque[Any], chunk: Chunk) -> None:
    queue.append(dataclasses.replace(chunk, samples=chunk.samples.copy()))


def _plain_report(node: Node) -> dict[str, Any]:
    """The report as it would come off the wire, so that every placement gives the same."""
    report = node.block.report()
    if not isinstance(report, dict):
        raise TypeError(f"report must return a dict, not {type(report).__name__}")
    return unpack(pack(report))
