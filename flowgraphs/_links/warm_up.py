"""Frames in which a channel predictor learns, and which a study neither streams to the users nor scores."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Output
from flowgraphs._links.routing import feed
from flowgraphs._runtime import Flowgraph


class WarmUp(Block):
    """Marks a frame on its ``output`` once so many ``frames`` of its ``drop`` have gone before.

    Its ``input`` is like any ``stream`` that comes in every frame. Of the frames that could be marked, it takes
    those at some ``places``, which are then ``scored``.
    """

    def __init__(self, stream: Output, drop: Callable[[int], int], frames: int, places: range) -> None:
        self.input = Input(*stream.shape, dtype=stream.dtype, per_frame=stream.per_frame)
        self.output = Output(1, dtype=np.uint8, per_frame=True)
        self._drop_of, self._frames, self._places = drop, frames, places
        self._frame, self._drop, self._age, self._place = -1, -1, 0, -1
        self.scored: list[int] = []

    def work(self, chunk: Chunk) -> None:
        if chunk.frame == self._frame:
            return
        self._frame, before, self._drop = chunk.frame, self._drop, self._drop_of(chunk.frame)
        self._age = self._age + 1 if self._drop == before else 0
        if self._age >= self._frames:
            self._place += 1
            if self._place in self._places:
                self.scored.append(chunk.frame)
                self.output.send(self.output.buffer(1), chunk)


class Gate(Block):
    """Passes on a ``stream`` in the frames that have a ``mark``."""

    def __init__(self, stream: Output) -> None:
        form: dict[str, Any] = {"dtype": stream.dtype, "per_frame": stream.per_frame}
        self.input, self.mark = Input(*stream.shape, **form), Input(1, dtype=np.uint8, per_frame=True)
        self.output = Output(*stream.shape, **form)

    def work(self, chunk: Chunk, mark: Chunk) -> None:
        self.output.send(chunk.samples, chunk)


def gated(graph: Flowgraph, stream: Output, warm_up: WarmUp | None) -> Output:
    """The stream in the frames that are scored."""
    return feed(graph, Gate(stream), input=stream, mark=warm_up.output).output if warm_up else stream
