"""Blocks that cut a stream apart by subband or by user, and put it together again."""

import itertools

import numpy as np

from dsp_blocks._core.block import Block, Chunk, Input, Output, Port


def even_parts(total: int, parts: int) -> list[range]:
    """``range(total)`` in consecutive parts whose lengths differ by one at most."""
    edges = [total * part // parts for part in range(parts + 1)]
    return list(itertools.starmap(range, itertools.pairwise(edges)))


def _part_shape(whole: Port, axis: int, part: range) -> tuple[int, ...]:
    return (*whole.shape[:axis], len(part), *whole.shape[axis + 1 :])


class Split(Block):
    """One of ``outputs`` for each part of a stream like ``whole``, along its subbands (axis 0) or ports (axis 1)."""

    def __init__(self, whole: Port, axis: int, parts: list[range]) -> None:
        self.input = Input(*whole.shape, dtype=whole.dtype, per_frame=whole.per_frame)
        self.outputs = [
            Output(*_part_shape(whole, axis, p), dtype=whole.dtype, per_frame=whole.per_frame) for p in parts
        ]
        self._selections = [(*[slice(None)] * (axis + 1), slice(part.start, part.stop)) for part in parts]

    def work(self, chunk: Chunk) -> None:
        for output, selection in zip(self.outputs, self._selections, strict=True):
            output.send(chunk.samples[selection], chunk)


class Join(Block):
    """The inverse of ``Split``: its ``inputs`` are like the given ports, side by side along ``axis``."""

    def __init__(self, parts: list[Output], axis: int) -> None:
        like = parts[0]
        self.inputs = [Input(*part.shape, dtype=like.dtype, per_frame=like.per_frame) for part in parts]
        whole = range(sum(part.shape[axis] for part in parts))
        self.output = Output(*_part_shape(like, axis, whole), dtype=like.dtype, per_frame=like.per_frame)
        self._axis = axis + 1

    def work(self, *chunks: Chunk) -> None:
        out = self.output.buffer(chunks[0].count)
        np.concatenate([chunk.samples for chunk in chunks], self._axis, out)
        self.output.send(out, chunks[0])
