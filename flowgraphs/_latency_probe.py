"""Latency, measured from when a chunk's first symbol was due."""

import time
from typing import Any

from hdrh.histogram import HdrHistogram

from dsp_blocks._block import Block, Chunk, Input, Output

_LONGEST_NS = 3600 * 10**9


def _histogram() -> HdrHistogram:
    return HdrHistogram(1, _LONGEST_NS, 3)


class LatencyProbe(Block):
    """Times the arrival of each chunk of a stream like ``port``, after warm-up."""

    def __init__(self, port: Output) -> None:
        self.input = Input(*port.shape, dtype=port.dtype)
        self._delays: list[int] = []

    def start(self) -> None:
        self._histogram = _histogram()

    def work(self, chunk: Chunk) -> None:
        if chunk.stamp_ns:
            self._delays.append(time.monotonic_ns() - chunk.stamp_ns)

    def end_frame(self, frame: int) -> None:
        for delay in self._delays:
            self._histogram.record_value(min(delay, _LONGEST_NS))
        self._delays.clear()

    def report(self) -> dict[str, Any]:
        return {"histogram": self._histogram.encode()}


def latency_us(reports: list[dict[str, Any]]) -> dict[str, float | None]:
    """The percentiles and the maximum over some probes' reports, in microseconds."""
    merged = _histogram()
    for report in filter(None, reports):
        merged.decode_and_add(report["histogram"])
    points = {"p50": 50, "p99": 99, "p999": 99.9, "max": 100}
    if not merged.get_total_count():
        return dict.fromkeys(points)
    values = merged.get_percentile_to_value_dict(list(points.values()))
    return {name: values[point] / 1000 for name, point in points.items()}
