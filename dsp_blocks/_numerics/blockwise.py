"""Sums of small matrix products, one for each of many blocks, with a block in each vector lane."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._numerics.compiling import kernel
from dsp_blocks._numerics.matrix import LANES, Vectors, emit_prefetch, prefetch


def _column_tile(depth: int) -> Any:
    """``out[r] += Σ_d left[r, d] · right[d]``, where each entry is a vector. ``right`` stays in registers.

    Along the way it prefetches as many vectors at ``ahead``.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        v, (left, row_stride, depth_stride, rows, right, out, ahead) = Vectors(builder), arguments
        factors = [v.load(v.step(right, depth_stride, d)) for d in range(depth)]
        signs = ir.Constant(factors[0].type, [1.0, -1.0] * LANES)
        reals = [v.pick(factor, factor, [n & ~1 for n in range(2 * LANES)]) for factor in factors]
        imaginaries = [builder.fmul(v.pick(each, each, [n | 1 for n in range(2 * LANES)]), signs) for each in factors]
        with cgutils.for_range(builder, rows) as loop:
            row, target = v.step(left, row_stride, loop.index), v.step(out, 8 * LANES, loop.index)
            emit_prefetch(builder, v.step(ahead, 8 * LANES, loop.index))
            straight, crossed = v.load(target), None
            for d in range(depth):
                entry = v.load(v.step(row, depth_stride, d))
                straight = v.multiply_add(entry, reals[d], straight)
                crossed = v.multiply_add(entry, imaginaries[d], crossed) if d else builder.fmul(entry, imaginaries[d])
            v.store(builder.fadd(straight, v.swap_parts(crossed)), target)
        return context.get_dummy_value()

    def typing(context: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Any:
        return types.void(*[types.int64] * 7), generate

    return intrinsic(typing)


_column_4, _column_1 = _column_tile(4), _column_tile(1)


@kernel
def _add(left: Array, right: Array, columns: Array, sums: Array) -> None:
    rows, depth, blocks = left.shape
    row_stride, depth_stride = 8 * depth * blocks, 8 * blocks
    for tile in range(len(sums)):
        d = 0
        while d < depth:
            step, offset = 4 if depth - d >= 4 else 1, tile * 8 * LANES + d * depth_stride
            start = np.int64(left.ctypes.data) + offset
            for row in range(rows):  # these are too many streams for the processor to foresee
                for ahead in range(step):
                    prefetch(start + row * row_stride + ahead * depth_stride + 64)
            for n in range(len(columns)):
                for ahead in range(step):
                    prefetch(np.int64(right.ctypes.data) + offset + n * row_stride + ahead * depth_stride + 64)
                factor = np.int64(right.ctypes.data) + offset + n * row_stride
                out = np.int64(sums.ctypes.data) + tile * sums.strides[0] + columns[n] * sums.strides[1]
                if step == 4:
                    _column_4(start, row_stride, depth_stride, rows, factor, out, out + sums.strides[0])
                else:
                    _column_1(start, row_stride, depth_stride, rows, factor, out, out + sums.strides[0])
            d += step


@kernel
def _take(sums: Array, parts: Array) -> None:
    for column in range(sums.shape[1]):
        for tile in range(len(sums)):
            for row in range(sums.shape[2]):
                for lane in range(LANES):
                    for part in range(2):
                        parts[row, column, part, tile * LANES + lane] = sums[tile, column, row, 2 * lane + part]
                        sums[tile, column, row, 2 * lane + part] = 0


class BlockwiseSum:
    """A square complex matrix of a ``size`` for each of some ``blocks``, a multiple of 8. They begin as zero."""

    def __init__(self, size: int, blocks: int) -> None:
        self._sums = aligned_zeros((blocks // LANES, size, size, LANES))  # a tile of blocks, column, row, block

    def add(self, left: Array, right: Array, columns: Array) -> None:
        """``sum[b, r, columns[c]] += Σ_d left[r, d, b] · right[c, d, b]``, of contiguous complex64 arrays."""
        _add(left, right, columns, self._sums)

    def take(self) -> Array:
        """The sums as float32 ``(rows, columns, 2, blocks)``, real and imaginary parts apart. They are zero again."""
        tiles, size = self._sums.shape[:2]
        _take(self._sums.view(np.float32), parts := np.empty((size, size, 2, tiles * LANES), np.float32))
        return parts
