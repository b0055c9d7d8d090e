"""The kernels of a ``SlotCode``. The cores share the users, which are called ports here.

A packet's n-th symbol has ``masks[port, n]`` added to its label, and lies at ``places[n]`` of the flattened slot.
"""

import numpy as np
from numpy import uint8, uint32, uint64

from dsp_blocks._coding.int_lanes import borrowing
from dsp_blocks._coding.ldpc import encode_words
from dsp_blocks._coding.min_sum import decode_word
from dsp_blocks._coding.transport import Transport, remainder, segment
from dsp_blocks._core import Array
from dsp_blocks._numerics import own_part, shared

_GUESSES = (0, 1, 3, 2)  # quarter-turns: a slip to a neighbour is likelier than a half-turn
_FEW_ITERATIONS = 4
_RUN = 256  # symbols whose ratios are fetched together


@shared
def encode_packets(
    part: int, parts: int, packets: Array, ports: Array, code: Transport, masks: Array, coded: Array
) -> None:
    """Each port's row of ``coded`` gets its scrambled labels, in the packet's order."""
    for number in own_part(len(ports), part, parts):
        port, end = ports[number], 0
        octets, labels, mask = segment(packets[port], code), coded[port], masks[port]
        for block in range(code.blocks):
            graph = code.graphs[int(block >= code.shorter)]
            start, end = end, end + graph.positions.shape[1]
            encode_words(octets[block : block + 1], graph, labels[start:end].reshape(1, -1))
        for n in range(len(labels)):
            labels[n] ^= mask[n]


@shared
def spread(part: int, parts: int, coded: Array, ports: Array, symbol_at: Array, labels: Array) -> None:
    """Put the labels in their places. The cores share the places, since the ports lie side by side."""
    own = own_part(len(labels), part, parts)
    symbols, target = symbol_at[own.start : own.stop], labels[own.start :]
    for port in ports:
        source = coded[port]
        for n in range(len(symbols)):
            target[n, port] = source[symbols[n]]


@borrowing
def _fetch(pairs: Array, places: Array, masks: Array, port: int, pair: int, turns: int, out: Array) -> None:
    """Descramble one pair of each symbol's ratios, a ratio for either axis, and turn it back.

    On a square QAM a turn only swaps the axes and flips the signs of the first pair, so nothing is demapped again.
    """
    swap, shift = uint64(32 * (turns & 1)), uint64(2 * (pairs.shape[2] - 1 - pair))
    flips = uint64(0 if pair else turns ^ turns >> 1)
    for n in range(len(places)):
        out[n] = pairs[places[n], uint64(port), uint64(pair)]
    for n in range(len(places)):
        word, signs = out[n] << swap | out[n] >> swap, uint64(masks[n]) >> shift ^ flips
        out[n] = word ^ ((signs & uint64(2)) << uint64(30) | signs << uint64(63))


@borrowing
def _add(ratios: Array, positions: Array, channel: Array) -> None:
    """Add every other ratio to its place in the code word. Positions in one run, as most are, take no look-up."""
    first, stray = positions[0], uint32(0)
    for n in range(len(positions)):
        stray |= uint32(positions[n] ^ uint32(first + n))
    if stray:
        for n in range(len(positions)):
            channel[positions[n]] += ratios[2 * n]
    else:
        run = channel[first:]
        for n in range(len(positions)):
            run[n] += ratios[2 * n]


@borrowing
def _pack(beliefs: Array, octets: Array) -> None:
    for index in range(len(octets)):
        octet = uint8(0)
        for bit in range(8):
            octet |= uint8(128 >> bit) if beliefs[8 * index + bit] < 0 else uint8(0)
        octets[index] = octet


@shared
def decode_packets(
    part: int,
    parts: int,
    llrs: Array,
    places: Array,
    masks: Array,
    ports: Array,
    code: Transport,
    iterations: int,
    guesses: int,
    channels: Array,
    memories: Array,
    turns: Array,
    hasty: Array,
    packets: Array,
    valid: Array,
) -> None:
    """See ``SlotCode.decode_all``. A try ends at the first code block that fails."""
    pairs, channel, memory = llrs.view(np.uint64), channels[part], memories[part]
    size, fetched = code.graphs[0].information_bits // 8, np.empty(_RUN, np.uint64)
    whole, ratios = np.empty((code.blocks - 1) * code.piece + size, np.uint8), fetched.view(np.float32)
    for number in own_part(len(ports), part, parts):
        port, holds = ports[number], False
        for attempt in range(-guesses if hasty[port] else 0, guesses):
            turn, end = (turns[port] + _GUESSES[attempt % guesses]) % 4, 0
            most = min(iterations, _FEW_ITERATIONS) if attempt < 0 else iterations
            for block in range(code.blocks):
                graph = code.graphs[int(block >= code.shorter)]
                start, end = end, end + graph.positions.shape[1]
                for n in range(len(channel)):
                    channel[n] = 0
                for low in range(start, end, _RUN):
                    high = min(low + _RUN, end)
                    for pair in range(pairs.shape[2]):
                        _fetch(pairs, places[low:high], masks[port, low:], port, pair, turn, fetched)
                        for axis in range(2):
                            _add(ratios[axis:], graph.positions[2 * pair + axis, low - start : high - start], channel)
                holds = decode_word(channel, graph, most, True, memory)
                octets = whole[block * code.piece : block * code.piece + size]  # the next overwrites its CRC
                _pack(memory, octets)
                holds = holds and (code.blocks == 1 or remainder(octets, code.block_table) == 0)
                if not holds:
                    break
            holds = holds and remainder(whole[: code.blocks * code.piece], code.table) == 0
            if holds:
                turns[port], hasty[port] = turn, attempt < 0
                break
        valid[port], hasty[port] = holds, hasty[port] * holds
        for n in range(packets.shape[1]):
            packets[port, n] = whole[n] * holds
