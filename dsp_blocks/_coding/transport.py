"""A 5G NR transport block: its CRCs (3GPP TS 38.212, 5.1), segmentation and LDPC code blocks (7.2)."""

import functools
import math
from typing import NamedTuple, Self

import numpy as np
from numpy import uint8, uint32, uint64
from numpy.typing import ArrayLike

from dsp_blocks._coding.int_lanes import borrowing
from dsp_blocks._coding.ldpc import MAX_INFORMATION_BITS, LdpcCode, choose_base_graph
from dsp_blocks._coding.min_sum import Graph
from dsp_blocks._core import Array, InputError, as_array
from dsp_blocks._numerics import kernel

# Each generator polynomial, with its leading term.
CRC16, CRC24A, CRC24B = 0x1_1021, 0x1_864CFB, 0x1_800063
_SHORT_PAYLOAD_BITS = 3824  # up to here a 16-bit CRC will do


@functools.cache
def _table(polynomial: int) -> Array:
    """The remainder that each leading byte leaves after one to four bytes, aligned to the top of 32 bits."""
    aligned = polynomial << (33 - polynomial.bit_length())
    remainders, table = np.arange(256, dtype=np.int64) << 24, np.empty((4, 256), np.uint32)
    for bit in range(32):
        table[bit // 8] = remainders = (remainders << 1) ^ (remainders >> 31) * aligned
    return table


class Transport(NamedTuple):
    """What the kernels know of a ``TransportCode``."""

    graphs: tuple[Graph, Graph]  # of the first code blocks, and of the last, which may be a symbol longer
    shorter: int  # how many there are of the first
    blocks: int
    piece: int  # bytes of the packet and its CRC in each block
    table: Array  # of the packet's CRC
    block_table: Array


@kernel
def remainder(data: Array, table: Array) -> int:
    """That of a CRC, aligned to the top of 32 bits. It is zero for data that end with their check bytes."""
    state, fours = uint64(0), len(data) // 4
    for index in range(fours):
        ahead = uint32(0)
        for byte in range(4):
            leading = uint8(uint8(state >> uint64(24 - 8 * byte)) ^ data[4 * index + byte])
            ahead = uint32(ahead ^ table[3 - byte, leading])
        state = uint64(ahead)
    for index in range(4 * fours, len(data)):
        state = uint64(uint32(state << uint64(8)) ^ table[0, uint8(uint8(state >> uint64(24)) ^ data[index])])
    return int(np.int64(state))


@borrowing
def _append(data: Array, length: int, check: int) -> None:
    for index in range(len(data) - length):
        data[length + index] = check >> (24 - 8 * index) & 0xFF


@kernel
def segment(packet: Array, code: Transport) -> Array:
    """The bytes of each code block, with the CRCs."""
    whole = np.empty(code.blocks * code.piece, np.uint8)
    out = np.empty((code.blocks, code.graphs[0].information_bits // 8), np.uint8)
    for index in range(len(packet)):
        whole[index] = packet[index]
    _append(whole, len(packet), remainder(whole[: len(packet)], code.table))
    for block in range(code.blocks):
        piece = whole[block * code.piece : (block + 1) * code.piece]
        for index in range(len(piece)):
            out[block, index] = piece[index]
        _append(out[block], len(piece), remainder(piece, code.block_table))
    return out


def crc(data: bytes, polynomial: int) -> bytes:
    """The check bytes to append to ``data``, most significant bit first. The register starts at zero."""
    check = remainder(np.frombuffer(bytearray(data), np.uint8), _table(polynomial))
    return check.to_bytes(4, "big")[: polynomial.bit_length() // 8]


def without_crc(data: bytes, polynomial: int) -> bytes | None:
    """``data`` less its check bytes, or None if they are wrong."""
    size = polynomial.bit_length() // 8
    return data[:-size] if crc(data[:-size], polynomial) == data[-size:] else None


def _segments(payload_bytes: int, rate: float) -> tuple[int, int]:
    """The count of code blocks, and the bytes in all of them with every CRC (5.2.2)."""
    most = MAX_INFORMATION_BITS[choose_base_graph(8 * payload_bytes, rate)] // 8
    checked = payload_bytes + (2 if 8 * payload_bytes <= _SHORT_PAYLOAD_BITS else 3)
    if checked <= most:
        return 1, checked
    count = math.ceil(checked / (most - 3))
    return count, checked + 3 * count


class TransportCode:
    """Codes a packet of ``payload_bytes`` into ``coded_bits``, as the shared channels of 5G NR do before scrambling.

    The packet gets a CRC and is cut into equal code blocks, with a CRC each if there are several. Each block is
    LDPC-coded and rate-matched. The nominal ``rate`` only chooses the base graph. ``filling`` picks the packet size.

    >>> code = TransportCode(5, coded_bits=200, bits_per_symbol=2, rate=0.3)
    >>> code.decode(1 - 2.0 * code.encode(b"hello"))
    b'hello'
    """

    def __init__(self, payload_bytes: int, coded_bits: int, bits_per_symbol: int, rate: float) -> None:
        count, total = _segments(payload_bytes, rate)
        if payload_bytes < 1 or total % count:
            raise InputError(
                f"payload_bytes: {payload_bytes} do not split into equal code blocks; take a size from filling()"
            )
        if bits_per_symbol < 1 or coded_bits % bits_per_symbol:
            raise InputError(f"bits_per_symbol: {bits_per_symbol} does not divide {coded_bits} coded bits; change one")
        self.payload_bytes, self.coded_bits = payload_bytes, coded_bits
        self._polynomial = CRC16 if 8 * payload_bytes <= _SHORT_PAYLOAD_BITS else CRC24A
        graph = choose_base_graph(8 * payload_bytes, rate)
        symbols, longer = divmod(coded_bits // bits_per_symbol, count)
        code = functools.cache(
            lambda size: LdpcCode(8 * total // count, size * bits_per_symbol, bits_per_symbol, graph)
        )
        self.blocks = [code(symbols + (index >= count - longer)) for index in range(count)]
        graphs, piece = (self.blocks[0]._graph, self.blocks[-1]._graph), total // count - 3 * (count > 1)
        self._plan = Transport(graphs, int(count - longer), count, int(piece), _table(self._polynomial), _table(CRC24B))

    @classmethod
    def filling(cls, coded_bits: int, bits_per_symbol: int, rate: float) -> Self:
        """The code with the largest packet that, CRCs included, takes at most ``rate`` of the coded bits."""
        if not 0 < rate < 1:
            raise InputError(f"code_rate: {rate} is out of range; give a number between 0 and 1")
        budget = math.floor(rate * coded_bits / 8 + 1e-9)
        for payload_bytes in range(budget, 0, -1):
            count, total = _segments(payload_bytes, rate)
            if total <= budget and total % count == 0:
                return cls(payload_bytes, coded_bits, bits_per_symbol, rate)
        raise InputError(
            f"code_rate: {coded_bits} coded bits at rate {rate:.3g} hold no more than a CRC; "
            "raise the rate, the modulation, the subbands or the slot's length"
        )

    @property
    def decodable(self) -> bool:
        """Whether a packet without noise decodes. The standard's puncturing spoils a few short, high-rate codes."""
        return all(block.decodable for block in self.blocks)

    def encode(self, packet: bytes) -> Array:
        """The coded bits of one packet, uint8 ``(coded_bits,)``."""
        parts = segment(self._checked(packet).copy(), self._plan)
        return np.concatenate(
            [block.encode(np.unpackbits(part)) for block, part in zip(self.blocks, parts, strict=True)]
        )

    def _checked(self, packet: bytes) -> Array:
        if len(packet := bytes(packet)) != self.payload_bytes:
            raise InputError(f"packet: it has {len(packet)} bytes; this code takes exactly {self.payload_bytes}")
        return np.frombuffer(packet, np.uint8)

    def decode(self, llrs: ArrayLike, iterations: int = 20) -> bytes | None:
        """The packet behind ``(coded_bits,)`` ratios log P(0)/P(1); None unless all parity checks and CRCs hold."""
        llrs = as_array("llrs", llrs)
        if llrs.shape != (self.coded_bits,):
            raise InputError(f"llrs: the shape is {llrs.shape}; this code needs ({self.coded_bits},)")
        words, parts = np.split(llrs, np.cumsum([block.coded_bits for block in self.blocks[:-1]], dtype=int)), []
        for block, word in zip(self.blocks, words, strict=True):
            bits, valid = block.decode(word, iterations)
            part = np.packbits(bits).tobytes()
            checked = without_crc(part, CRC24B) if len(self.blocks) > 1 else part
            if not valid or checked is None:
                return None
            parts.append(checked)
        return without_crc(b"".join(parts), self._polynomial)
