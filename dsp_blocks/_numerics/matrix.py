"""The two matrix products of the link, one small matrix for each subband, from tiles in LLVM's portable vector IR.

Streams are ``(symbols, subbands, ports)`` and matrices ``(subbands, users, antennas)``, complex64 and C-contiguous.
Tiles take byte addresses and strides. A vector holds ``LANES`` complex64 numbers, real and imaginary parts in turn.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import intrinsic

from dsp_blocks._core import Array
from dsp_blocks._numerics.compiling import inline, kernel, pasted
from dsp_blocks._numerics.cores import own_part, shared


def _complex_lanes() -> int:
    chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    features = (codegen.get_host_cpu_features() if chosen is None else chosen).split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features or "+avx2" in features else 2


LANES = _complex_lanes()
_WIDTH = 2 * LANES
_FLOAT, _INT32, _INT64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_FLOAT, _WIDTH)
_ZERO = ir.Constant(_VECTOR, [0.0] * _WIDTH)
_MINUS_PLUS = ir.Constant(_VECTOR, [-1.0, 1.0] * LANES)
_PLUS_MINUS = ir.Constant(_VECTOR, [1.0, -1.0] * LANES)


class Vectors:
    """The few vector operations that the tiles need."""

    def __init__(self, builder: ir.IRBuilder, lanes: int = LANES) -> None:
        self.builder, self._width, self._vector = builder, 2 * lanes, ir.VectorType(_FLOAT, 2 * lanes)
        signature, name = ir.FunctionType(self._vector, [self._vector] * 3), f"llvm.fmuladd.v{self._width}f32"
        self._multiply_add = cgutils.get_or_insert_function(builder.module, signature, name)

    def step(self, address: Any, stride: Any, count: Any) -> Any:
        """``address + stride * count``, of Python or LLVM integers."""
        stride, count = (_INT64(value) if isinstance(value, int) else value for value in (stride, count))
        return self.builder.add(address, self.builder.mul(stride, count))

    def load(self, address: Any, kind: Any = None) -> Any:
        return self.builder.load(self.builder.inttoptr(address, (kind or self._vector).as_pointer()), align=4)

    def store(self, value: Any, address: Any) -> None:
        self.builder.store(value, self.builder.inttoptr(address, value.type.as_pointer()), align=4)

    def pick(self, first: Any, second: Any, indices: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(indices)), indices))

    def splat(self, scalar: Any) -> Any:
        vector = self.builder.insert_element(ir.VectorType(scalar.type, self._width)(None), scalar, _INT32(0))
        return self.pick(vector, vector, [0] * self._width)

    def swap_parts(self, vector: Any) -> Any:
        return self.pick(vector, vector, [index ^ 1 for index in range(self._width)])

    def multiply_add(self, left: Any, right: Any, total: Any) -> Any:
        return self.builder.call(self._multiply_add, [left, right, total])

    def accumulator(self) -> Any:
        return cgutils.alloca_once_value(self.builder, self._vector([0.0] * self._width))

    def accumulate(self, accumulator: Any, left: Any, right: Any) -> None:
        self.builder.store(self.multiply_add(left, right, self.builder.load(accumulator)), accumulator)


def _tile(emit: Callable[..., None], lanes: int = LANES) -> Any:
    """An intrinsic of seven integers whose body ``emit`` writes."""

    def typing(context: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
            emit(Vectors(builder, lanes), *arguments)
            return context.get_dummy_value()

        return types.void(*[types.int64] * 7), generate

    return intrinsic(typing)


def _product_tile(rows: int, vectors: int, lanes: int = LANES) -> Any:
    """``out[r, n] = Σ_d left[r, d] · right[d, n]`` for ``rows`` rows and ``vectors · lanes`` columns.

    Real and imaginary parts of ``left`` each multiply ``right`` into an accumulator of their own, so the loop is
    multiply-adds alone; the two meet once, at the end.
    """

    def emit(
        v: Vectors, left: Any, left_stride: Any, right: Any, right_stride: Any, depth: Any, out: Any, out_stride: Any
    ) -> None:
        sums = [[[v.accumulator() for _ in range(vectors)] for _ in range(2)] for _ in range(rows)]
        with cgutils.for_range(v.builder, depth) as loop:
            right_row, left_column = v.step(right, right_stride, loop.index), v.step(left, 8, loop.index)
            columns = [v.load(v.step(right_row, 8 * lanes, n)) for n in range(vectors)]
            for row in range(rows):
                for part in range(2):
                    factor = v.splat(v.load(v.step(v.step(left_column, left_stride, row), 4, part), _FLOAT))
                    for accumulator, column in zip(sums[row][part], columns, strict=True):
                        v.accumulate(accumulator, factor, column)
        for row in range(rows):
            for n in range(vectors):
                by_real, by_imaginary = (v.builder.load(sums[row][part][n]) for part in range(2))
                product = v.multiply_add(v.swap_parts(by_imaginary), by_real.type([-1.0, 1.0] * lanes), by_real)
                v.store(product, v.step(v.step(out, out_stride, row), 8 * lanes, n))

    return _tile(emit, lanes)


def _inner_tile(rows: int) -> Any:
    """``out[r] = Σ_n vector[n] · matrix[r, n]`` for ``rows`` rows, conjugating ``matrix`` if asked; ``length ≥ LANES``.

    Along the way it prefetches as many bytes at ``ahead``.
    """

    def emit(
        v: Vectors, vector: Any, matrix: Any, stride: Any, length: Any, conjugate: Any, out: Any, ahead: Any
    ) -> None:
        builder = v.builder
        sums = [(v.accumulator(), v.accumulator()) for _ in range(rows)]

        def add_terms(values: Any, column: Any) -> None:
            swapped = v.swap_parts(values)
            for row, (straight, crossed) in enumerate(sums):
                entries = v.load(v.step(column, stride, row))
                v.accumulate(straight, values, entries)
                v.accumulate(crossed, swapped, entries)

        with cgutils.for_range(builder, builder.udiv(length, _INT64(LANES))) as loop:
            emit_prefetch(builder, v.step(ahead, 8 * LANES, loop.index))
            add_terms(v.load(v.step(vector, 8 * LANES, loop.index)), v.step(matrix, 8 * LANES, loop.index))
        rest = builder.urem(length, _INT64(LANES))
        with builder.if_then(builder.icmp_unsigned("!=", rest, _INT64(0))):
            # One more vector, flush with the end, with the lanes already summed set to zero.
            last = builder.sub(length, _INT64(LANES))
            from_end = ir.Constant(ir.VectorType(_INT32, _WIDTH), [LANES - 1 - index // 2 for index in range(_WIDTH)])
            fresh = builder.icmp_signed("<", from_end, v.splat(builder.trunc(rest, _INT32)))
            add_terms(builder.select(fresh, v.load(v.step(vector, 8, last)), _ZERO), v.step(matrix, 8, last))

        signs = builder.select(builder.icmp_unsigned("!=", conjugate, _INT64(0)), _PLUS_MINUS, _MINUS_PLUS)
        evens = [index - index % 2 + _WIDTH * (index % 2) for index in range(_WIDTH)]
        for row, accumulators in enumerate(sums):
            straight, crossed = map(builder.load, accumulators)
            odds = v.pick(straight, crossed, [index + 1 for index in evens])
            total = v.multiply_add(odds, signs, v.pick(straight, crossed, evens))
            while (half := total.type.count // 2) > 1:
                low, high = list(range(half)), list(range(half, 2 * half))
                total = builder.fadd(v.pick(total, total, low), v.pick(total, total, high))
            v.store(total, v.step(out, 8, row))

    return _tile(emit)


def _emit_dot(v: Vectors, left: Any, right: Any, step: Any, length: Any, conjugate: Any, out: Any, _: Any) -> None:
    """``out = Σ_n left[n] · right[n]``, a number at a time, for rows shorter than a vector. ``right`` has any step."""
    builder = v.builder
    sign = builder.select(builder.icmp_unsigned("!=", conjugate, _INT64(0)), _FLOAT(-1), _FLOAT(1))
    sums = [cgutils.alloca_once_value(builder, _FLOAT(0)) for _ in range(2)]
    with cgutils.for_range(builder, length) as loop:
        places = (v.step(left, 8, loop.index), v.step(right, step, loop.index))
        a, b, c, d = (v.load(v.step(place, 4, part), _FLOAT) for place in places for part in range(2))
        d = builder.fmul(d, sign)
        real = builder.fsub(builder.fmul(a, c), builder.fmul(b, d))
        imaginary = builder.fadd(builder.fmul(a, d), builder.fmul(b, c))
        for total, term in zip(sums, (real, imaginary), strict=True):
            builder.store(builder.fadd(builder.load(total), term), total)
    for part, total in enumerate(sums):
        v.store(builder.load(total), v.step(out, 4, part))


def emit_prefetch(builder: ir.IRBuilder, address: Any, locality: int = 3) -> None:
    """Into the first-level cache, or with a ``locality`` of 2 into the second."""
    pointer = ir.IntType(8).as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [pointer, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [builder.inttoptr(address, pointer), _INT32(0), _INT32(locality), _INT32(1)])


def _prefetch(context: Any, address: Any) -> Any:
    """Start loading the cache line at an address. Any address is safe."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        emit_prefetch(builder, arguments[0])
        return context.get_dummy_value()

    return types.void(types.int64), generate


prefetch: Any = intrinsic(_prefetch)
dot = _tile(_emit_dot)

# Twelve accumulators and their operands fill the sixteen registers of SSE and AVX2.
product_2x3, product_1x3, product_6x1, product_1x1 = (_product_tile(*size) for size in ((2, 3), (1, 3), (6, 1), (1, 1)))
product_6_half, product_1_half = (_product_tile(rows, 1, LANES // 2) for rows in (6, 1))
inner_5, inner_4, inner_2, inner_1 = (_inner_tile(rows) for rows in (5, 4, 2, 1))


@inline
def _address(array: Array) -> Any:
    return np.int64(array.ctypes.data)


@pasted
def product(left: Array, right: Array, out: Array) -> None:
    """``out = left @ right``. Rows may have any stride, but each row is contiguous."""
    rows, depth = left.shape
    columns = right.shape[1]
    left_0, right_0, out_0 = _address(left), _address(right), _address(out)
    _product(left_0, left.strides[0], right_0, right.strides[0], out_0, out.strides[0], rows, depth, columns)


@kernel
def _product(
    left: int,
    left_stride: int,
    right: int,
    right_stride: int,
    out: int,
    out_stride: int,
    rows: int,
    depth: int,
    columns: int,
) -> None:
    if columns < LANES:
        for row in range(rows):
            for at in range(0, 8 * columns, 8):
                dot(left + row * left_stride, right + at, right_stride, depth, 0, out + row * out_stride + at, 0)
        return
    vector, width = 8 * LANES, 8 * columns  # bytes
    tiled = width - width % (3 * vector)
    for top in range(0, rows, 6):
        bottom = min(top + 6, rows)
        for row in range(top, bottom - 1, 2):
            factors, target = left + row * left_stride, out + row * out_stride
            for ahead in range(2, 4):
                prefetch(factors + ahead * left_stride)
                prefetch(factors + ahead * left_stride + 8 * depth - 1)
            for at in range(0, tiled, 3 * vector):
                for line in range(0, 3 * vector, 64):
                    prefetch(target + 2 * out_stride + at + line)
                    prefetch(target + 3 * out_stride + at + line)
                product_2x3(factors, left_stride, right + at, right_stride, depth, target + at, out_stride)
        if (bottom - top) % 2:
            factors, target = left + (bottom - 1) * left_stride, out + (bottom - 1) * out_stride
            for at in range(0, tiled, 3 * vector):
                product_1x3(factors, left_stride, right + at, right_stride, depth, target + at, out_stride)
        for start in range(tiled, width, vector):
            half = 2 * (width - start) <= vector
            at = min(start, width - (vector >> half))  # the last lies flush with the end, overlapping the one before
            for row in range(top, bottom):
                prefetch(out + (row + 6) * out_stride + at + (vector >> half) - 1)
            for row in range(top, bottom, 6 if bottom - top == 6 else 1):
                factors, target = left + row * left_stride, out + row * out_stride + at
                if bottom - top < 6 and half:
                    product_1_half(factors, left_stride, right + at, right_stride, depth, target, out_stride)
                elif bottom - top < 6:
                    product_1x1(factors, left_stride, right + at, right_stride, depth, target, out_stride)
                elif half:
                    product_6_half(factors, left_stride, right + at, right_stride, depth, target, out_stride)
                else:
                    product_6x1(factors, left_stride, right + at, right_stride, depth, target, out_stride)


@pasted
def inner_products(left: Array, right: Array, conjugate: bool, out: Array) -> None:
    """``out = left @ right.T``, or ``left @ right.conj().T``. Rows may have any stride, but each row is contiguous."""
    rows, length = left.shape
    others, flag = right.shape[0], int(conjugate)
    left_0, right_0, out_0 = _address(left), _address(right), _address(out)
    _inner(left_0, left.strides[0], right_0, right.strides[0], out_0, out.strides[0], rows, others, length, flag)


@kernel
def _inner(
    left: int, left_stride: int, right: int, right_stride: int, out: int, out_stride: int, rows: int, others: int,
    length: int, conjugate: int,
) -> None:  # fmt: skip
    for row in range(rows):
        vector, other = left + row * left_stride, 0
        ahead = vector + 2 * left_stride
        prefetch(out + (row + 2) * out_stride)
        prefetch(ahead + 8 * length - 1)
        while other < others:
            matrix, target = right + other * right_stride, out + row * out_stride + 8 * other
            if length < LANES:
                dot(vector, matrix, 8, length, conjugate, target, 0)
                other += 1
            elif others - other >= 5:
                inner_5(vector, matrix, right_stride, length, conjugate, target, ahead)
                other += 5
            elif others - other == 4:
                inner_4(vector, matrix, right_stride, length, conjugate, target, ahead)
                other += 4
            elif others - other >= 2:
                inner_2(vector, matrix, right_stride, length, conjugate, target, ahead)
                other += 2
            else:
                inner_1(vector, matrix, right_stride, length, conjugate, target, ahead)
                other += 1


def to_antennas(stream: Array, matrices: Array, out: Array, width: int = 1) -> None:
    """``out[t, s, m] = Σ_k stream[t, s, k] · matrices[s, k, m]``: precoding, and the uplink channel.

    Next to an FFT, give the ``width`` of its OFDM symbols, so that each core keeps those that it transforms.
    """
    _to_antennas(stream, matrices, out, width)


def to_users(stream: Array, matrices: Array, out: Array, width: int = 1) -> None:
    """``out[t, s, k] = Σ_m stream[t, s, m] · matrices[s, k, m]``: the downlink channel, and uplink combining."""
    _to_users(stream, matrices, out, width)


@inline
def _own_places(stream: Array, width: int, part: int, parts: int) -> tuple[slice, range]:
    """Its symbols and subbands: whole OFDM symbols if they go round evenly, or else whole subbands."""
    if width > 1 and len(stream) % (width * parts) == 0:
        return slice(len(stream) // parts * part, len(stream) // parts * (part + 1)), range(stream.shape[1])
    return slice(0, len(stream)), own_part(stream.shape[1], part, parts)


@shared
def _to_antennas(part: int, parts: int, stream: Array, matrices: Array, out: Array, width: int) -> None:
    symbols, subbands = _own_places(stream, width, part, parts)
    for subband in subbands:
        product(stream[symbols, subband], matrices[subband], out[symbols, subband])


@shared
def _to_users(part: int, parts: int, stream: Array, matrices: Array, out: Array, width: int) -> None:
    symbols, subbands = _own_places(stream, width, part, parts)
    for subband in subbands:
        inner_products(stream[symbols, subband], matrices[subband], False, out[symbols, subband])
