"""The layered min-sum decoder of a quasi-cyclic code, in 16-bit fixed point.

A layer is one row of the base graph: Z independent checks, which fill the vector lanes. Each column's Z beliefs are
kept twice in a row, so that any cyclic shift of them is one unaligned read. A layer writes them back in its own order,
to the other of the column's two buffers; ``home`` and ``turn`` say where they are and how far rotated.
"""

from typing import NamedTuple

import numpy as np

from dsp_blocks._coding.int_lanes import (
    LANES,
    add,
    any_negative,
    borrowing,
    both,
    equal,
    fill,
    load,
    maximum,
    minimum,
    shift_right,
    store,
    subtract,
    xor,
)
from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel

_STEPS = 32  # fixed-point steps in one unit of log-likelihood ratio
_CHANNEL_LIMIT = 20 * _STEPS
_MESSAGE_LIMIT = 24 * _STEPS
_CERTAIN = 8000  # a filler bit. With a message from each of at most 30 checks, a belief stays within 16 bits
_MAX_DEGREE = 19
_OFFSET = 15  # about half a unit


class Graph(NamedTuple):
    """What the kernels know of a code. Its edges are in the order of their rows."""

    row_starts: Array
    columns: Array
    shifts: Array
    lifting: int
    information_bits: int
    parity_start: int  # in the full code word
    core_shift: int  # in the sum of the core rows all parity cancels, but for this shift of the first parity column
    positions: Array  # where each coded bit is in the full code word, (bits_per_symbol, symbols)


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


@borrowing
def work_sizes(graph: Graph) -> tuple[int, int]:
    """The lengths of a decoder's ``channel``, float32, and of its ``memory``, int16."""
    width, padded = graph.columns[-1] + 1, (graph.lifting + LANES - 1) // LANES * LANES
    return width * graph.lifting, (4 * width + len(graph.columns) + 1) * padded


@kernel
def decode_word(channel: Array, graph: Graph, iterations: int, stop_early: bool, memory: Array) -> bool:
    """Whether the ratios of a full code word decode. ``memory`` then starts with the beliefs in that word's bits."""
    row_starts, columns, shifts, lifting, information, parity_start, _, _ = graph
    width, padded = columns[-1] + 1, (lifting + LANES - 1) // LANES * LANES
    messages = memory[: len(columns) * padded]
    live, beliefs = memory[len(messages) :], memory[len(messages) + padded :]
    home, turn = np.empty(width, np.int64), np.empty(width, np.int64)
    sources, targets = np.empty(_MAX_DEGREE, np.int64), np.empty(_MAX_DEGREE, np.int64)
    for lane in range(padded):
        live[lane] = -1 if lane < lifting else 0
    for column in range(width):
        home[column], turn[column] = 4 * column * padded, 0
        _quantise(channel[column * lifting :], beliefs[home[column] :], lifting)
    for column in range(information // lifting, parity_start // lifting):
        for start in range(home[column] + max(information - column * lifting, 0), home[column] + lifting):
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

    for column in range(width):
        start = home[column] + _rotation(0, turn[column], lifting)
        for lane in range(0, lifting, LANES):
            store(memory, column * lifting + lane, load(beliefs, start + lane))
    return holds


@kernel
def decode_words(
    llrs: Array,
    graph: Graph,
    iterations: int,
    stop_early: bool,
    bits: Array,
    valid: Array,
    extrinsic: Array,
) -> None:
    """Decode ``llrs`` (words, n) into ``bits`` (words, k).

    Unless it is empty, ``extrinsic`` (words, n) gets what the checks have added to each ratio.
    """
    positions, limit = graph.positions, np.float32(_CHANNEL_LIMIT / _STEPS)
    (depth, symbols), sizes = positions.shape, work_sizes(graph)
    channel, memory = np.empty(sizes[0], np.float32), np.empty(sizes[1], np.int16)
    for word in range(len(llrs)):
        for index in range(len(channel)):
            channel[index] = 0
        for symbol in range(symbols):  # undo rate matching: repeated bits add up, and unsent ones are unknown
            for bit in range(depth):
                channel[positions[bit, symbol]] += llrs[word, symbol * depth + bit]
        valid[word] = decode_word(channel, graph, iterations, stop_early, memory)
        for index in range(bits.shape[1]):
            bits[word, index] = memory[index] < 0
        if len(extrinsic):
            for index in range(len(channel)):
                own = min(max(channel[index], -limit), limit)
                channel[index] = np.float32(memory[index]) / np.float32(_STEPS) - own
            for bit in range(depth):
                for symbol in range(symbols):
                    extrinsic[word, symbol * depth + bit] = channel[positions[bit, symbol]]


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
