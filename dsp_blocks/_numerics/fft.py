"""Batched FFTs along the time axis of ``(samples, ports)``, with what comes before and after them in the same pass."""

import functools
import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics.compiling import inline
from dsp_blocks._numerics.cores import cores_in_use, own_part, shared
from dsp_blocks._numerics.fft_passes import (
    AHEAD,
    FACTOR_OFFSETS,
    FACTOR_STEP,
    FACTOR_STRIDE,
    FACTORS,
    OFFSETS,
    ROWS,
    SAMPLES,
    SIDE_LENGTH,
    STREAMS,
    STRIDE,
    TABLE,
    first_pass,
    inner_pass,
    last_pass,
)
from dsp_blocks._numerics.matrix import LANES, prefetch

_MOST_PREFETCHED = 2**16  # samples of a batch: more would push the present one out of the cache
_NO_FACTORS = np.empty((0, 1), np.complex64)
Shape = tuple[int, ...]


class Fft:
    """Unscaled transforms of ``size`` points, 2ⁿ or 3·2ⁿ from 32, of every port in consecutive batches of rows.

    Batch b starts at row ``b · steps[0]`` of the source and row ``b · steps[1]`` of the target (``size`` each). Within
    a batch, point n is read from row ``reads[n]`` and point k is written to row ``writes[k]`` (n and k). A row that is
    negative, or beyond its array, reads as zero or is not written. A batch's first ``prefix`` rows of the target then
    become a copy of its last. So a subcarrier map, zero padding, overlap and a cyclic prefix cost no pass of their own.

    An object has its work areas, so each thread of Python needs its own.
    """

    def __init__(
        self,
        size: int,
        inverse: bool = False,
        reads: Array | None = None,
        writes: Array | None = None,
        steps: tuple[int, int] | None = None,
        prefix: int = 0,
    ) -> None:
        self._plan = _plan(size)
        points = np.arange(size)
        self._tables = np.array([points if rows is None else rows for rows in (reads, writes)], np.int64)
        if inverse:  # the forward transform, of the points in reverse
            self._tables[0] = self._tables[0, -points]
        self._spans = [int(most) + 1 for most in self._tables.max(axis=1)]
        steps = steps or (size, size)
        if self._tables.shape != (2, size) or min(steps) < 1 or not 0 <= 2 * prefix <= steps[1]:
            raise ValueError(f"the rows, steps or prefix do not fit a transform of {size} points")
        self._tables = np.pad(self._tables, ((0, 0), (0, AHEAD)), "edge")
        self._shape = np.array([*steps, *self._spans, prefix], np.int64)
        words = 2 * SIDE_LENGTH + (size + 1) * LANES + 16 + 3 * STREAMS
        self._work = np.zeros((0, words), np.int64)  # a row for each core
        self._fitting: tuple[object, ...] = ()

    def __call__(self, source: Array, target: Array, before: Array | None = None, after: Array | None = None) -> None:
        """Fill ``target`` with as many batches as start in it.

        All arrays are contiguous complex64, and the target is apart from the others. Both sides are ``(rows, ports)``.
        ``before`` multiplies the rows of each batch of the source, and ``after`` those of the target; either has one
        column for all ports, or one for each.
        """
        before, after = _NO_FACTORS if before is None else before, _NO_FACTORS if after is None else after
        shapes = source.shape[1:], target.shape[1:], before.shape, after.shape, cores_in_use()
        if shapes != self._fitting:
            self._fit(*shapes)
            self._fitting = shapes
        for array in (source, target, before, after):
            if array.dtype.char != "F" or not array.flags.c_contiguous:
                raise ValueError(f"an FFT takes contiguous complex64, not {array.dtype} with strides {array.strides}")
        if not source.flags.writeable:  # numba would compile once more for such an array
            source = source.copy()
        _transform(source, target, before, after, self._tables, self._shape, *self._plan, self._work)

    def _fit(self, source: Shape, target: Shape, before: Shape, after: Shape, cores: int) -> None:
        """Refuse shapes that would take the kernel out of bounds, and make ready for the others."""
        if len(target) != 1 or source != target:
            raise ValueError(f"the source has rows of {source} ports, and the target of {target}")
        for factors, span in zip((before, after), self._spans, strict=True):
            if factors != _NO_FACTORS.shape and (factors[0] < span or factors[1:] not in ((1,), target)):
                raise ValueError(f"factors of shape {factors} do not cover {span} rows of {target[0]} ports")
        if len(self._work) < cores:
            self._work = np.zeros((cores, self._work.shape[1]), np.int64)


def _radices(size: int) -> list[int]:
    """The passes, first to last."""
    if size < 32 or (power := size // 3 if size % 3 == 0 else size) & (power - 1):
        raise ValueError(f"an FFT has 2ⁿ or 3·2ⁿ points, from 32, and not {size}")
    first, last = next((a, b) for a, b in ((8, 8), (8, 4), (4, 4)) if size % (a * b) == 0)
    inner = [size // (first * last)]
    while inner[-1] > 16:
        radix = 8 if inner[-1] > 48 else 4
        inner[-1:] = radix, inner[-1] // radix
    return [first, *(radix for radix in inner if radix > 1), last]


@functools.cache
def _plan(size: int) -> tuple[Array, Array, Array]:
    """The radices, where the first pass leaves each butterfly, and the twiddle factors of the others in turn."""
    radices = _radices(size)
    places = np.arange(0, size, radices[0]).reshape(radices[:0:-1]).T.ravel() * 8 * LANES
    twiddles = []
    for number, radix in enumerate(radices[1:], 1):
        done = math.prod(radices[:number])
        angles = 2 * np.pi / (done * radix) * np.outer(np.arange(done), np.arange(1, radix)).ravel()
        twiddles.append(np.stack([np.cos(angles), np.cos(angles), np.sin(angles), -np.sin(angles)], axis=1))
    return np.array(radices, np.int64), places.astype(np.int64), np.concatenate(twiddles).astype(np.float32)


@inline
def _fetch(ahead: Array, stream: int, start: Any, stride: int, count: int) -> None:
    ahead[3 * stream], ahead[3 * stream + 1], ahead[3 * stream + 2] = start, stride, count


@inline
def _fetch_rows(batch: int, port: int, shape: Array, size: int, work: Array, ahead: Array) -> None:
    """Point the streams at a vector's last port: where it straddles two cache lines, the first has been fetched."""
    for side in range(2):
        at, span, last = side * SIDE_LENGTH, shape[2 + side], 8 * (port + LANES - 1)
        first = batch * shape[side] + max(span - size, 0)
        _fetch(ahead, side, work[at + SAMPLES] + first * work[at + STRIDE] + last, work[at + STRIDE], span)
        if work[at + FACTORS] and work[at + FACTOR_STEP]:
            _fetch(ahead, 2, work[at + FACTORS] + last, work[at + FACTOR_STRIDE], span)


@inline
def _copy_prefix(target: Array, start: int, length: int, prefix: int, low: int, high: int) -> None:
    """Of the batch from row ``start``, if it is whole, for the ports from ``low`` to ``high``."""
    ports, samples = target.shape[1], target.reshape(-1).view(np.int64)
    runs, run = (1, prefix * ports) if high - low == ports else (prefix, high - low)
    for row in range(start, start + runs * (start + length <= len(target))):
        head, tail = samples[row * ports + low :], samples[(row + length - prefix) * ports + low :]
        for n in range(run):
            head[n] = tail[n]


@shared
def _transform(
    part: int, parts: int, source: Array, target: Array, before: Array, after: Array, tables: Array,
    shape: Array, radices: Array, places: Array, twiddles: Array, works: Array,
) -> None:  # fmt: skip
    """A vector is of adjacent ports, and the last lies flush with their end. Fewer ports fill it across the batches."""
    size, ports, work = tables.shape[1] - AHEAD, target.shape[1], works[part]
    sides = np.int64(work.ctypes.data)
    prefetch(np.int64(source.ctypes.data))
    area = (sides + 16 * SIDE_LENGTH + 24 * STREAMS + 63) & -64
    lengths, batches = (len(source), len(target)), (len(target) + shape[1] - 1) // shape[1]
    for side in range(2):
        at, samples, factors = side * SIDE_LENGTH, target if side else source, after if side else before
        work[at + SAMPLES], work[at + STRIDE] = samples.ctypes.data, 8 * ports
        work[at + TABLE] = np.int64(tables.ctypes.data) + tables.strides[0] * side
        work[at + FACTORS] = np.int64(factors.ctypes.data) if len(factors) else 0
        work[at + FACTOR_STRIDE], work[at + FACTOR_STEP] = 8 * factors.shape[1], 8 * (factors.shape[1] > 1)

    few, vectors = ports < LANES, (ports + LANES - 1) // LANES
    in_batch, lanes = (ports, 1) if few else (vectors, LANES)  # items, and the ports of each
    own = own_part(batches * in_batch, part, parts)
    item = copied = own.start
    while item < own.stop:
        batch, port = item // in_batch, min(item % in_batch * lanes, ports - lanes)
        item += not few
        ahead = work[(area - sides) // 8 - 3 * STREAMS :]
        for stream in range(STREAMS):
            _fetch(ahead, stream, area, 0, 0)
        if size * ports > _MOST_PREFETCHED and not few:  # fetch the next vector's rows
            if item < own.stop:
                _fetch_rows(item // vectors, min(item % vectors * LANES, ports - LANES), shape, size, work, ahead)
        elif not few and batch + 1 < batches:  # fetch this vector's share of the next batch
            for side in range(2):
                start = work[side * SIDE_LENGTH + SAMPLES] + 8 * ((batch + 1) * shape[side] * ports + port * size)
                _fetch(ahead, side, start, 8 * LANES, (shape[2 + side] * ports - port * size) // LANES)
        for lane in range(LANES if few else 1):
            fits = not few or item < own.stop
            for side in range(2):
                rows = max(0, min(lengths[side] - batch * shape[side], shape[2 + side]))
                if lane == 0:
                    work[side * SIDE_LENGTH + ROWS] = rows
                fits &= rows == work[side * SIDE_LENGTH + ROWS]
            for side in range(2):  # a lane with nothing to do repeats the first
                at, earlier = side * SIDE_LENGTH, batch * shape[side] * ports
                work[at + OFFSETS + lane] = 8 * (earlier + port) if fits else work[at + OFFSETS]
                factor_offset = work[at + FACTOR_STEP] * port
                work[at + FACTOR_OFFSETS + lane] = factor_offset if fits else work[at + FACTOR_OFFSETS]
            if few and fits:
                item += 1
                batch, port = item // ports, item % ports

        first_pass(radices[0], int(few), area, size, sides, np.int64(places.ctypes.data))
        done, twiddle = radices[0], np.int64(twiddles.ctypes.data)
        for number in range(1, len(radices) - 1):
            inner_pass(radices[number], 0, area, size, done, twiddle)
            twiddle += 16 * done * (radices[number] - 1)
            done *= radices[number]
        last_pass(radices[-1], int(few), area, size, sides + 8 * SIDE_LENGTH, twiddle)

        ready = item if item == own.stop else item - item % in_batch
        while shape[4] and copied < ready:
            batch, first = copied // in_batch, copied % in_batch
            end = min(in_batch, ready - batch * in_batch)
            _copy_prefix(target, batch * shape[1], shape[1], shape[4], first * lanes, min(end * lanes, ports))
            copied += end - first
