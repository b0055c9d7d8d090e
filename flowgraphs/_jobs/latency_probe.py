"""Latency, measured from when a chunk's first symbol was due."""

from array import array
from time import perf_counter_ns
from typing import Any

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Output
from flowgraphs._runtime import Histogram


class LatencyProbe(Block):
    """Times the arrival of each chunk of a stream like ``port``, after warm-up.

    If ``by_frame`` is set, the report also has ``worst``: each frame's number and its longest delay in nanoseconds.
    """

    def __init__(self, port: Output) -> None:
        self.input = Input(*port.shape, dtype=port.dtype)
        self.by_frame = False

    def start(self) -> None:
        self._histogram, self._worst = Histogram(), array("q")
        self._delays = self._histogram.fresh
        self._earlier = 0  # delays of earlier frames that are not folded in yet

    def work(self, chunk: Chunk) -> None:
        if chunk.stamp_ns:
            self._delays.append(perf_counter_ns() - chunk.stamp_ns)

    def end_frame(self, frame: int) -> None:
        if self.by_frame and len(self._delays) > self._earlier:
            self._worst.extend((frame, max(self._delays[self._earlier :])))
        if len(self._delays) >= 256:
            self._histogram.fold()
        self._earlier = len(self._delays)

    def report(self) -> dict[str, Any]:
        return {"delays": self._histogram.to_report(), "worst": np.array(self._worst, np.int64).reshape(-1, 2)}


def merged_delays(reports: list[dict[str, Any]]) -> Histogram:
    """All the delays in some probes' reports."""
    merged = Histogram()
    for report in filter(None, reports):
        merged.add_report(report["delays"])
    return merged


def latency_us(reports: list[dict[str, Any]]) -> dict[str, float | None]:
    """The percentiles and the maximum over some probes' reports, in microseconds."""
    return merged_delays(reports).percentiles_us()
