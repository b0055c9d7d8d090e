"""Meters on a group's blocks: rate, load, queue depth and latency. A graph that is not measured has none."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter_ns
from typing import Any, Protocol

from flowgraphs._runtime.histogram import Histogram
from flowgraphs._runtime.node import Node

_INTERVAL_NS = 250_000_000

Figures = dict[str, dict[str, Any]]
"""By block."""


class Backlog(Protocol):
    waiting: int


@dataclass(slots=True)
class _Tally:
    symbols: int = 0
    busy_ns: int = 0
    queue: int = 0

    def over(self, elapsed_ns: float) -> dict[str, Any]:
        rate = 1e9 * self.symbols / elapsed_ns
        return {"symbols_per_second": rate, "busy": self.busy_ns / elapsed_ns, "queue": self.queue}


class Meters:
    """Times every call of ``work`` on a stamped chunk, less the time of the blocks that are called within it.

    Only frames whose number is a multiple of ``every`` are read, and they stand for the others.
    """

    def __init__(self, every: int, frames_in_flight: int) -> None:
        self._every, self._frames_in_flight = every, frames_in_flight
        self._frames = self._frames_read = 0  # in the present interval
        self._between_readings = True
        self._meters: dict[str, tuple[_Tally, _Tally, Histogram]] = {}  # the present interval, all earlier, delays
        self._spent_ns = 0  # in all blocks
        self._first_ns = self._interval_ns = self._last_ns = 0

    def attach(self, node: Node, backlogs: Sequence[Backlog]) -> None:
        """Measure a block. ``backlogs`` are those of its streams from other groups."""
        tally, _, histogram = self._meters[node.name] = _Tally(), _Tally(), Histogram()
        perform = node.perform
        note_delay = histogram.fresh.append
        lined_up, lead, every = node.lines_up, node.lead, self._every

        def measured(*chunks: Any) -> object:
            chunk = chunks[lead]
            if chunk.frame % every or not chunk.stamp_ns:
                return perform(*chunks)
            queue = node.waiting() if lined_up else 0
            for backlog in backlogs:
                queue += backlog.waiting
            spent_ns, start_ns = self._spent_ns, perf_counter_ns()
            if not self._first_ns:
                self._first_ns = self._interval_ns = start_ns
            returned = perform(*chunks)
            own_ns = perf_counter_ns() - start_ns - (self._spent_ns - spent_ns)
            self._spent_ns += own_ns
            tally.busy_ns += own_ns
            tally.symbols += chunk.count
            if queue > tally.queue:
                tally.queue = queue
            note_delay(start_ns + own_ns - chunk.stamp_ns)
            return returned

        node.perform = measured

    def end_frame(self, frame: int) -> None:
        """Every block here has finished a frame."""
        if self._first_ns:
            self._frames += 1
            self._frames_read += frame % self._every == 0
            none_under_way = frame % self._every < max(1, self._every - self._frames_in_flight)
            self._between_readings = none_under_way and self._frames_read > 0

    def figures(self) -> Figures:
        """Call after each frame: the last interval's figures if one is just over, or else nothing."""
        self._last_ns = perf_counter_ns()
        elapsed_ns = self._last_ns - self._interval_ns
        if not self._first_ns or elapsed_ns < _INTERVAL_NS or not self._between_readings:
            return {}
        figures, read_ns = {}, elapsed_ns / self._scale()
        for name, (tally, _, histogram) in self._meters.items():
            median = statistics.median(histogram.fresh) / 1000 if histogram.fresh else None
            figures[name] = tally.over(read_ns) | {"latency_us": median}
        self._close_interval()
        return figures

    def totals(self) -> Figures:
        """The figures of the whole run, with the percentiles of the latency."""
        if self._last_ns <= self._first_ns or not self._first_ns:
            return {}
        self._close_interval()
        return {
            name: total.over(self._last_ns - self._first_ns) | {"latency_us": histogram.percentiles_us()}
            for name, (_, total, histogram) in self._meters.items()
        }

    def _scale(self) -> float:
        return self._frames / self._frames_read if self._frames_read else 1

    def _close_interval(self) -> None:
        self._interval_ns, scale = self._last_ns, self._scale()
        self._frames = self._frames_read = 0
        for tally, total, histogram in self._meters.values():
            total.symbols += round(scale * tally.symbols)
            total.busy_ns += round(scale * tally.busy_ns)
            total.queue = max(total.queue, tally.queue)
            tally.symbols = tally.busy_ns = tally.queue = 0
            histogram.fold()
