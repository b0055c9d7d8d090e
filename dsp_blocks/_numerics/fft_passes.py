"""The passes of the batched FFT, in LLVM's portable vector IR.

A vector holds one sample of ``LANES`` transforms, so every lane does the same arithmetic and none talks to another.
The transform is decimation in time, in place in a work area of one vector a point. The first pass gathers its points
through a table and the last one scatters them through another, so no pass is spent on reordering.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from dsp_blocks._numerics.matrix import LANES, Vectors, emit_prefetch

EDGE_RADICES, INNER_RADICES = (4, 8), (2, 3, 4, 6, 8, 12, 16)
AHEAD = 2  # points that are prefetched; a table has so many entries to spare
_WIDTH, _BYTES = 2 * LANES, 8 * LANES
_FLOAT, _INT32, _INT64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_VECTOR, _PAIRS = ir.VectorType(_FLOAT, _WIDTH), ir.VectorType(_INT64, LANES)

# The integers that describe one side of a transform. The last ones are each lane's byte offset, in samples and factors.
SAMPLES, STRIDE, ROWS, TABLE, FACTORS, FACTOR_STRIDE, FACTOR_STEP, OFFSETS = range(8)
FACTOR_OFFSETS, SIDE_LENGTH = OFFSETS + LANES, OFFSETS + 2 * LANES
STREAMS = 3  # of addresses that the inner passes prefetch: a start, a stride and a count each, before the work area


def _constant(real: float, imaginary: float) -> Any:
    return ir.Constant(_VECTOR, [real, imaginary] * LANES)


class _Butterflies(Vectors):
    """Complex arithmetic on whole vectors."""

    def times(self, value: Any, real: Any, signed_imaginary: Any) -> Any:
        """The product with a factor given as its real part twice, and its imaginary part as minus and plus."""
        return self.multiply_add(self.swap_parts(value), signed_imaginary, self.builder.fmul(value, real))

    def twiddled(self, value: Any, address: Any) -> Any:
        """The product with the four floats at an address: real, unused, minus imaginary, imaginary."""
        return self.times(value, self.splat(self.load(address, _FLOAT)), self.splat_pair(self.step(address, 8, 1)))

    def product(self, value: Any, factors: Any) -> Any:
        real = self.pick(factors, factors, [index & ~1 for index in range(_WIDTH)])
        imaginary = self.pick(factors, factors, [index | 1 for index in range(_WIDTH)])
        return self.times(value, real, self.builder.fmul(imaginary, _constant(-1, 1)))

    def splat_pair(self, address: Any) -> Any:
        pair = self.builder.insert_element(_PAIRS(None), self.load(address, _INT64), _INT32(0))
        return self.builder.bitcast(self.pick(pair, pair, [0] * LANES), _VECTOR)

    def plus_and_minus(self, first: Any, second: Any, factor: complex) -> tuple[Any, Any]:
        """``first ± factor · second``."""
        if abs(factor - 1) < 1e-9:
            return self.builder.fadd(first, second), self.builder.fsub(first, second)
        if abs(factor.real) < 1e-9:
            term, scale = self.swap_parts(second), (-factor.imag, factor.imag)
        else:
            slope = factor.imag / factor.real
            term = self.multiply_add(self.swap_parts(second), _constant(-slope, slope), second)
            scale = factor.real, factor.real
        plus = self.multiply_add(term, _constant(*scale), first)
        return plus, self.multiply_add(term, _constant(-scale[0], -scale[1]), first)

    def dft(self, values: list[Any]) -> list[Any]:
        """Of 2ⁿ or 3·2ⁿ vectors."""
        count = len(values)
        if count == 1:
            return values
        if count == 3:
            total, difference = self.plus_and_minus(values[1], values[2], 1)
            middle = self.multiply_add(total, _constant(-0.5, -0.5), values[0])
            return [self.builder.fadd(values[0], total), *self.plus_and_minus(middle, difference, -(0.75**0.5) * 1j)]
        halves = zip(self.dft(values[::2]), self.dft(values[1::2]), strict=True)
        pairs = [self.plus_and_minus(*both, cmath.exp(-2j * math.pi * k / count)) for k, both in enumerate(halves)]
        return [pair[side] for side in range(2) for pair in pairs]


class _Side:
    """The caller's samples and factors, at one end of the passes. Lanes are adjacent ports, or else ``scattered``."""

    def __init__(self, v: _Butterflies, address: Any, scattered: bool) -> None:
        self._v, self._scattered = v, scattered
        self._fields = [v.load(v.step(address, 8, field), _INT64) for field in range(SIDE_LENGTH)]

    def row(self, point: Any) -> tuple[Any, Any]:
        """A point's row, and whether it has one."""
        v, entry = self._v, self._v.step(self._fields[TABLE], 8, point)
        self._later = v.load(v.step(entry, 8, AHEAD), _INT64)
        if not self._scattered:  # rows are too far apart for the processor to foresee
            self._prefetch(SAMPLES, STRIDE, OFFSETS)
        row = v.load(entry, _INT64)
        return row, v.builder.icmp_unsigned("<", row, self._fields[ROWS])

    def load(self, row: Any) -> Any:
        return self._load(self._v.step(self._fields[SAMPLES], self._fields[STRIDE], row), OFFSETS)

    def store(self, value: Any, row: Any) -> None:
        v, builder = self._v, self._v.builder
        start = v.step(self._fields[SAMPLES], self._fields[STRIDE], row)
        if not self._scattered:
            return v.store(value, builder.add(start, self._fields[OFFSETS]))
        for lane in range(LANES):
            pair = builder.extract_element(builder.bitcast(value, _PAIRS), _INT32(lane))
            v.store(pair, builder.add(start, self._fields[OFFSETS + lane]))

    def scaled(self, value: Any, row: Any) -> Any:
        v, builder, fields = self._v, self._v.builder, self._fields
        result = cgutils.alloca_once_value(builder, value)
        with builder.if_then(builder.icmp_unsigned("!=", fields[FACTORS], _INT64(0))):
            start = v.step(fields[FACTORS], fields[FACTOR_STRIDE], row)
            with builder.if_else(builder.icmp_unsigned("==", fields[FACTOR_STEP], _INT64(0))) as (shared, own):
                with shared:
                    builder.store(v.product(value, v.splat_pair(start)), result)
                with own:
                    if not self._scattered:
                        self._prefetch(FACTORS, FACTOR_STRIDE, FACTOR_OFFSETS)
                    builder.store(v.product(value, self._load(start, FACTOR_OFFSETS)), result)
        return builder.load(result)

    def _prefetch(self, start: int, stride: int, offsets: int) -> None:
        later = self._v.step(self._fields[start], self._fields[stride], self._later)
        emit_prefetch(self._v.builder, self._v.builder.add(later, self._fields[offsets]))

    def _load(self, start: Any, offsets: int) -> Any:
        v, builder = self._v, self._v.builder
        if not self._scattered:
            return v.load(builder.add(start, self._fields[offsets]))
        pairs = _PAIRS(None)
        for lane in range(LANES):
            pair = v.load(builder.add(start, self._fields[offsets + lane]), _INT64)
            pairs = builder.insert_element(pairs, pair, _INT32(lane))
        return builder.bitcast(pairs, _VECTOR)


def _first(v: _Butterflies, radix: int, scattered: bool, work: Any, size: Any, side: Any, places: Any) -> None:
    """Butterfly n takes the points ``n + j · size / radix``, and leaves them at byte ``places[n]`` of the work area."""
    builder, source = v.builder, _Side(v, side, scattered)
    count = builder.udiv(size, _INT64(radix))
    with cgutils.for_range(builder, count) as loop:
        values = []
        for leg in range(radix):
            value, (row, present) = v.accumulator(), source.row(v.step(loop.index, count, leg))
            with builder.if_then(present):
                builder.store(source.scaled(source.load(row), row), value)
            values.append(builder.load(value))
        target = builder.add(work, v.load(v.step(places, 8, loop.index), _INT64))
        for leg, value in enumerate(v.dft(values)):
            v.store(value, v.step(target, _BYTES, leg))


def _butterfly(v: _Butterflies, radix: int, start: Any, done: Any, twiddles: Any, index: Any) -> list[Any]:
    """Butterfly ``index`` of those that join ``radix`` transforms of ``done`` points each."""
    own = v.step(twiddles, 16 * (radix - 1), index)
    values = [v.load(v.step(start, _BYTES, v.step(index, done, leg))) for leg in range(radix)]
    return v.dft([values[0], *(v.twiddled(value, v.step(own, 16, leg)) for leg, value in enumerate(values[1:]))])


def _inner(v: _Butterflies, radix: int, _: bool, work: Any, size: Any, done: Any, twiddles: Any) -> None:
    """This pass leaves memory idle, so it prefetches a vector a point from each of the ``STREAMS``.

    A stream stops at its count: beyond an array may lie unmapped pages, and each try at one walks the page tables.
    """
    builder = v.builder
    streams = [[v.load(v.step(work, 8, -3 * n - each), _INT64) for each in (3, 2, 1)] for n in range(STREAMS)]
    joined = builder.mul(done, _INT64(radix))
    with cgutils.for_range(builder, builder.udiv(size, joined)) as outer:
        start = v.step(work, _BYTES, builder.mul(joined, outer.index))
        with cgutils.for_range(builder, done) as loop:
            passed = builder.mul(v.step(loop.index, done, outer.index), _INT64(radix))
            ahead = [
                (builder.select(builder.icmp_signed("<", passed, count), v.step(first, stride, passed), work), stride)
                for first, stride, count in streams
            ]
            for leg, value in enumerate(_butterfly(v, radix, start, done, twiddles, loop.index)):
                for address, stride in ahead:
                    emit_prefetch(builder, v.step(address, stride, leg), 2)
                v.store(value, v.step(start, _BYTES, v.step(loop.index, done, leg)))


def _last(v: _Butterflies, radix: int, scattered: bool, work: Any, size: Any, side: Any, twiddles: Any) -> None:
    builder, target = v.builder, _Side(v, side, scattered)
    done = builder.udiv(size, _INT64(radix))
    with cgutils.for_range(builder, done) as loop:
        for leg, value in enumerate(_butterfly(v, radix, work, done, twiddles, loop.index)):
            row, present = target.row(v.step(loop.index, done, leg))
            with builder.if_then(present):
                target.store(target.scaled(value, row), row)


def _pass(emit: Callable[..., None], radices: tuple[int, ...], kinds: tuple[bool, ...]) -> Any:
    """An intrinsic of six integers: the radix, whether the lanes are scattered, and the four that ``emit`` takes."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        chosen = builder.add(builder.shl(arguments[0], _INT64(1)), arguments[1])
        for radix in radices:
            for scattered in kinds:
                with builder.if_then(builder.icmp_unsigned("==", chosen, _INT64(2 * radix + scattered))):
                    emit(_Butterflies(builder), radix, scattered, *arguments[2:])
        return context.get_dummy_value()

    def typing(context: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
        return types.void(*[types.int64] * 6), generate

    return intrinsic(typing)


first_pass, last_pass = (_pass(emit, EDGE_RADICES, (False, True)) for emit in (_first, _last))
inner_pass = _pass(_inner, INNER_RADICES, (False,))
