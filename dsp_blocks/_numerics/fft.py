"""Batched FFTs along the time axis of ``(samples, ports)``, with what comes before and after them in the same pass."""

import functools
import math

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics.compiling import kernel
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
    STRIDE,
    TABLE,
    copy_bytes,
    first_pass,
    inner_pass,
    last_pass,
)
from dsp_blocks._numerics.matrix import LANES, prefetch

_MOST_PREFETCHED = 2**16  # samples of a batch: more would push the present one out of the cache
_NO_FACTORS = np.empty((0, 1), np.complex64)


class Fft:
    """Unscaled transforms of ``size`` points, 2ⁿ or 3·2ⁿ from 32, of every port in consecutive batches of rows.

    Batch b starts at row ``b · steps[0]`` of the source and row ``b · steps[1]`` of the target (``size`` each). Within
    a batch, point n is read from row ``reads[n]`` and point k is written to row ``writes[k]`` (n and k). A row that is
    negative, or beyond its array, reads as zero or is not written. A batch's first ``prefix`` rows of the target then
    become a copy of its last. So a subcarrier map, zero padding, overlap and a cyclic prefix cost no pass of their own.

    An object has one work area, so each thread needs its own.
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
        self._work = np.zeros(2 * SIDE_LENGTH + (size + 1) * LANES + 16, np.int64)

    def __call__(self, source: Array, target: Array, before: Array | None = None, after: Array | None = None) -> None:
        """Fill ``target`` with as many batches as start in it.

        All arrays are contiguous complex64, and the target is apart from the others. Both sides are ``(rows, ports)``.
        ``before`` multiplies the rows of each batch of the source, and ``after`` those of the target; either has one
        column for all ports, or one for each.
        """
        before, after = _NO_FACTORS if before is None else before, _NO_FACTORS if after is None else after
        for array in (source, target, before, after):
            if array.dtype.char != "F" or array.ndim != 2 or not array.flags.c_contiguous:
                raise ValueError(f"an FFT takes contiguous complex64 (rows, ports), not {array.dtype} {array.shape}")
        ports = source.shape[1]
        for factors, span in zip((before, after), self._spans, strict=True):
            if factors is not _NO_FACTORS and (len(factors) < span or factors.shape[1] not in (1, ports)):
                raise ValueError(f"factors of shape {factors.shape} do not cover {span} rows of {ports} ports")
        if target.shape[1] != ports:
            raise ValueError(f"the source has {ports} ports, and the target {target.shape[1]}")
        if not source.flags.writeable:  # numba would compile once more for such an array
            source = source.copy()
        _transform(source, target, before, after, self._tables, self._shape, *self._plan, self._work)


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


@kernel
def _transform(
    source: Array, target: Array, before: Array, after: Array, tables: Array, shape: Array, radices: Array,
    places: Array, twiddles: Array, work: Array,
) -> None:  # fmt: skip
    """Full vectors of adjacent ports go as they are. The ports that are left fill vectors across the batches."""
    size, ports, sides = tables.shape[1] - AHEAD, source.shape[1], np.int64(work.ctypes.data)
    prefetch(np.int64(source.ctypes.data))
    area = (sides + 16 * SIDE_LENGTH + 16 + 63) & -64
    lengths, batches = (len(source), len(target)), (len(target) + shape[1] - 1) // shape[1]
    for side in range(2):
        at, samples, factors = side * SIDE_LENGTH, target if side else source, after if side else before
        work[at + SAMPLES], work[at + STRIDE] = samples.ctypes.data, 8 * ports
        work[at + TABLE] = np.int64(tables.ctypes.data) + tables.strides[0] * side
        work[at + FACTORS] = np.int64(factors.ctypes.data) if len(factors) else 0
        work[at + FACTOR_STRIDE], work[at + FACTOR_STEP] = 8 * factors.shape[1], 8 * (factors.shape[1] > 1)

    whole, copied = ports - ports % LANES, 0
    for scattered in range(2):
        first, end = (whole, ports) if scattered else (0, whole)
        batch, port = 0, first
        while batch < batches and first < end:
            wanted = not scattered and batch + 1 < batches and size * ports <= _MOST_PREFETCHED
            for side in range(2):  # each vector of ports fetches its share of the next batch
                later = work[side * SIDE_LENGTH + SAMPLES] + 8 * ((batch + 1) * shape[side] * ports + port * size)
                work[(area - sides) // 8 - 2 + side] = later if wanted else area
            for lane in range(LANES):
                fits = batch < batches
                for side in range(2):
                    rows = max(0, min(lengths[side] - batch * shape[side], shape[2 + side]))
                    if lane == 0:
                        work[side * SIDE_LENGTH + ROWS] = rows
                    fits &= rows == work[side * SIDE_LENGTH + ROWS]
                for side in range(2):  # a lane with nothing to do repeats the first
                    at = side * SIDE_LENGTH
                    offset, factor_offset = 8 * (batch * shape[side] * ports + port), work[at + FACTOR_STEP] * port
                    work[at + OFFSETS + lane] = offset if fits else work[at + OFFSETS]
                    work[at + FACTOR_OFFSETS + lane] = factor_offset if fits else work[at + FACTOR_OFFSETS]
                if fits:
                    batch, port = (batch, port + 1) if port + 1 < end else (batch + 1, first)

            first_pass(radices[0], scattered, area, size, sides, np.int64(places.ctypes.data))
            done, twiddle = radices[0], np.int64(twiddles.ctypes.data)
            for number in range(1, len(radices) - 1):
                inner_pass(radices[number], 0, area, size, done, twiddle)
                twiddle += 16 * done * (radices[number] - 1)
                done *= radices[number]
            last_pass(radices[-1], scattered, area, size, sides + 8 * SIDE_LENGTH, twiddle)

            while (scattered or whole == ports) and copied < min(batch, len(target) // shape[1]):
                start = np.int64(target.ctypes.data) + 8 * ports * copied * shape[1]
                copy_bytes(start, start + 8 * ports * (shape[1] - shape[4]), 8 * ports * shape[4])
                copied += 1
