"""The layered min-sum decoder of a quasi-cyclic code, in 16-bit fixed point.

A layer is one row of the base graph: Z independent checks, which fill the vector lanes. Each column's Z beliefs are
kept twice in a row, so that any cyclic shift of them is one unaligned read. A layer writes them back in its own order,
to the other of the column's two buffers; ``home`` and ``turn`` say where they are and how far rotated.

A vector of 16-bit integers is made a numba value, so that the decoder's loops read like scalar code. The operations are
generic LLVM vector instructions, which lower to AVX2, SSE2, NEON or plain scalars alike.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_jitable, register_model

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

LANES = 32
_VECTOR = ir.VectorType(ir.IntType(16), LANES)

# Compiles a helper that only borrows its arrays. Counting references to them would cost more than the arithmetic.
borrowing = register_jitable(_nrt=False, forceinline=True, error_model="numpy")
_STEPS = 32  # fixed-point steps in one unit of log-likelihood ratio
_CHANNEL_LIMIT = 20 * _STEPS
_MESSAGE_LIMIT = 24 * _STEPS
_CERTAIN = 8000  # a filler bit. With a message from each of at most 30 checks, a belief stays within 16 bits
_MAX_DEGREE = 19
_OFFSET = 15  # about half a unit


class _LanesType(types.Type):
    pass


_lanes = _LanesType("int16_lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """``array[start : start + LANES]`` of a contiguous int16 array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=2)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """``array[start : start + LANES] = value``, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=2)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """The same value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    return _lanes(types.int16), emit


@intrinsic
def any_negative(_: Any, value: Any) -> Any:
    """Whether any lane is below zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        signs = builder.bitcast(builder.icmp_signed("<", values[0], _VECTOR(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", signs, signs.type(0))

    return types.boolean(_lanes), emit


def _lanewise(instruction: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda context, builder, signature, values: instruction(builder, *values)

    return operation


add = _lanewise(lambda builder, a, b: builder.add(a, b))
subtract = _lanewise(lambda builder, a, b: builder.sub(a, b))
xor = _lanewise(lambda builder, a, b: builder.xor(a, b))
both = _lanewise(lambda builder, a, b: builder.and_(a, b))
shift_right = _lanewise(lambda builder, a, b: builder.ashr(a, b))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
maximum = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
equal = _lanewise(lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), _VECTOR))  # all ones, or zero


@borrowing
def _rotation(shift: int, turn: int, lifting: int) -> int:
    return shift - turn if shift >= turn else shift - turn + lifting


@borrowing
def _update_checks(
    beliefs: Array, messages: Array, first: int, sources: Array, targets: Array, degree: int, lane: int, lifting: int
) -> None:
    """Update LANES checks of one layer, whose messages start at ``first``.

    A check tells each bit the least magnitude among the others, less an offset: the least alone overstates the
    exact rule.
    """
    zero = fill(0)
    least = runner_up = fill(_MESSAGE_LIMIT)
    parity = zero
    for edge in range(degree):
        extrinsic = subtract(load(beliefs, sources[edge] + lane), load(messages, first + edge * LANES))
        store(messages, first + edge * LANES, extrinsic)
        magnitude = maximum(extrinsic, subtract(zero, extrinsic))
        runner_up = minimum(runner_up, maximum(least, magnitude))
        least = minimum(least, magnitude)
        parity = xor(parity, extrinsic)

    to_others = maximum(subtract(least, fill(_OFFSET)), zero)
    to_weakest = maximum(subtract(runner_up, fill(_OFFSET)), zero)
    difference = xor(to_others, to_weakest)
    for edge in range(degree):
        extrinsic = load(messages, first + edge * LANES)
        is_weakest = equal(maximum(extrinsic, subtract(zero, extrinsic)), least)
        magnitude = xor(to_others, both(is_weakest, difference))
        negative = shift_right(xor(parity, extrinsic), fill(15))
        message = subtract(xor(magnitude, negative), negative)
        store(messages, first + edge * LANES, message)
        belief = add(extrinsic, message)
        store(beliefs, targets[edge] + lane, belief)
        store(beliefs, targets[edge] + lane + lifting, belief)


@borrowing
def _iterate(
    beliefs: Array,
    messages: Array,
    home: Array,
    turn: Array,
    sources: Array,
    targets: Array,
    row_starts: Array,
    columns: Array,
    shifts: Array,
    lifting: int,
) -> None:
    """Update every layer once. ``sources`` and ``targets`` are scratch."""
    padded = (lifting + LANES - 1) // LANES * LANES
    first = 0
    for row in range(len(row_starts) - 1):
        degree = row_starts[row + 1] - row_starts[row]
        for edge in range(degree):
            column, shift = columns[row_starts[row] + edge], shifts[row_starts[row] + edge]
            sources[edge] = home[column] + _rotation(shift, turn[column], lifting)
            targets[edge] = (4 * column + 1) * 2 * padded - home[column]  # the column's other buffer
            home[column], turn[column] = targets[edge], shift
        # Last lanes first: what they write past the end of one copy is then overwritten by the other copy.
        for lane in range(padded - LANES, -1, -LANES):
            _update_checks(beliefs, messages, first, sources, targets, degree, lane, lifting)
            first += degree * LANES


@borrowing
def _parity_holds(
    beliefs: Array,
    home: Array,
    turn: Array,
    row_starts: Array,
    columns: Array,
    shifts: Array,
    lifting: int,
    parity_start: int,
    live: Array,
) -> bool:
    """Whether the beliefs' signs meet every check. ``live`` masks the lanes past the last check.

    An information bit with no belief fails, or silence would pass for the all-zero word. A parity bit with none
    excuses its checks: at the highest rates some are never sent and cannot be inferred.
    """
    zero = fill(0)
    for row in range(len(row_starts) - 1):
        for lane in range(0, lifting, LANES):
            parity = undecided = excused = zero
            for edge in range(row_starts[row], row_starts[row + 1]):
                column = columns[edge]
                belief = load(beliefs, home[column] + _rotation(shifts[edge], turn[column], lifting) + lane)
                parity = xor(parity, belief)
                if column * lifting < parity_start:
                    undecided = minimum(undecided, equal(belief, zero))
                else:
                    excused = minimum(excused, equal(belief, zero))
            failed = minimum(undecided, xor(parity, both(parity, excused)))
            if any_negative(both(failed, load(live, lane))):
                return False
    return True


@kernel
def decode_words(
    llrs: Array,
    positions: Array,
    row_starts: Array,
    columns: Array,
    shifts: Array,
    lifting: int,
    parity_start: int,
    iterations: int,
    stop_early: bool,
    bits: Array,
    valid: Array,
    extrinsic: Array,
) -> None:
    """Decode ``llrs`` (words, n), which belong at ``positions`` of the full code word, into ``bits`` (words, k).

    Unless it is empty, ``extrinsic`` (words, n) gets what the checks have added to each ratio.
    """
    information = bits.shape[1]
    width = columns[-1] + 1
    padded = (lifting + LANES - 1) // LANES * LANES
    channel = np.empty(width * lifting, np.float32)
    beliefs = np.zeros(4 * width * padded, np.int16)
    messages = np.empty(len(columns) * padded, np.int16)
    live = np.zeros(padded, np.int16)
    home, turn = np.empty(width, np.int64), np.empty(width, np.int64)
    sources, targets = np.empty(_MAX_DEGREE, np.int64), np.empty(_MAX_DEGREE, np.int64)
    for lane in range(lifting):
        live[lane] = -1

    for word in range(len(llrs)):
        _gather_channel(llrs[word], positions, channel)
        for column in range(width):
            home[column], turn[column] = 4 * column * padded, 0
            _quantise(channel[column * lifting :], beliefs[home[column] :], lifting)
        for bit in range(information, parity_start):
            start = home[bit // lifting] + bit % lifting
            beliefs[start] = beliefs[start + lifting] = _CERTAIN
        for index in range(len(messages)):
            messages[index] = 0

        holds = False
        for iteration in range(iterations):
            _iterate(beliefs, messages, home, turn, sources, targets, row_starts, columns, shifts, lifting)
            if stop_early or iteration == iterations - 1:
                holds = _parity_holds(beliefs, home, turn, row_starts, columns, shifts, lifting, parity_start, live)
                if holds:
                    break

        for column in range((information + lifting - 1) // lifting):
            start = home[column] + _rotation(0, turn[column], lifting)
            count = min(lifting, information - column * lifting)
            _decide(beliefs[start:], bits[word, column * lifting :], count)
        valid[word] = holds
        if len(extrinsic):
            for column in range(width):
                start = home[column] + _rotation(0, turn[column], lifting)
                _take_from_beliefs(beliefs[start:], channel[column * lifting :], lifting)
            for index in range(len(positions)):
                extrinsic[word, index] = channel[positions[index]]


@borrowing
def _gather_channel(llrs: Array, positions: Array, channel: Array) -> None:
    """Undo rate matching: repeated bits add up, and unsent ones are unknown."""
    for index in range(len(channel)):
        channel[index] = 0
    for index in range(len(llrs)):
        channel[positions[index]] += llrs[index]


@borrowing
def _quantise(channel: Array, beliefs: Array, lifting: int) -> None:
    limit, second_copy = np.float32(_CHANNEL_LIMIT), beliefs[lifting:]
    for index in range(lifting):
        value = channel[index] * np.float32(_STEPS)
        value = value if value == value else np.float32(0)  # NaN says nothing
        value = value if value < limit else limit
        value = value if value > -limit else -limit
        beliefs[index] = np.int16(np.rint(value))
    for index in range(lifting):
        second_copy[index] = beliefs[index]


@borrowing
def _take_from_beliefs(beliefs: Array, channel: Array, lifting: int) -> None:
    limit = np.float32(_CHANNEL_LIMIT / _STEPS)
    for index in range(lifting):
        channel[index] = np.float32(beliefs[index]) / np.float32(_STEPS) - min(max(channel[index], -limit), limit)


@borrowing
def _decide(beliefs: Array, bits: Array, count: int) -> None:
    for index in range(count):
        bits[index] = beliefs[index] < 0
