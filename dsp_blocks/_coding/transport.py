"""A 5G NR transport block: its CRCs (3GPP TS 38.212, 5.1), segmentation and LDPC code blocks (7.2)."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._coding.ldpc import MAX_INFORMATION_BITS, LdpcCode, choose_base_graph
from dsp_blocks._core import Array, InputError, as_array
from dsp_blocks._numerics import kernel

# Each generator polynomial, with its leading term.
CRC16, CRC24A, CRC24B = 0x1_1021, 0x1_864CFB, 0x1_800063
_SHORT_PAYLOAD_BITS = 3824  # up to here a 16-bit CRC will do


@functools.cache
def _table(polynomial: int) -> Array:
    """The remainder that each leading byte leaves, aligned to the top of 32 bits."""
    aligned = polynomial << (33 - polynomial.bit_length())
    remainders = np.arange(256, dtype=np.int64) << 24
    for _ in range(8):
        remainders = (remainders << 1) ^ (remainders >> 31) * aligned
    return remainders


@kernel
def _remainder(data: Array, table: Array) -> int:
    state = 0
    for index in range(len(data)):
        state = ((state << 8) & 0xFFFFFFFF) ^ table[(state >> 24) ^ data[index]]
    return state


@kernel
def _append(data: Array, length: int, table: Array, count: int) -> None:
    remainder = _remainder(data[:length], table)
    for index in range(count):
        data[length + index] = remainder >> (24 - 8 * index) & 0xFF


@kernel
def _segment(packets: Array, table: Array, count: int, block_table: Array, out: Array) -> None:
    blocks, length = len(out), packets.shape[1]
    whole, size = np.empty(length + count, np.uint8), (length + count) // blocks
    for number in range(len(packets)):
        for index in range(length):
            whole[index] = packets[number, index]
        _append(whole, length, table, count)
        for block in range(blocks):
            for index in range(size):
                out[block, number, index] = whole[block * size + index]
            _append(out[block, number], size, block_table, out.shape[2] - size)


def segment(packets: Array, polynomial: int, out: Array) -> None:
    """Cut each of ``packets`` with its CRC into ``out``, ``(blocks, packets, bytes)``. Any bytes left get a CRC24B."""
    _segment(packets, _table(polynomial), polynomial.bit_length() // 8, _table(CRC24B), out)


def crc(data: bytes, polynomial: int) -> bytes:
    """The check bytes to append to ``data``, most significant bit first. The register starts at zero."""
    remainder = _remainder(np.frombuffer(bytes(data), np.uint8), _table(polynomial))
    return remainder.to_bytes(4, "big")[: polynomial.bit_length() // 8]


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
        self.payload_bytes, self.coded_bits, self._bits = payload_bytes, coded_bits, bits_per_symbol
        self._polynomial = CRC16 if 8 * payload_bytes <= _SHORT_PAYLOAD_BITS else CRC24A
        graph = choose_base_graph(8 * payload_bytes, rate)
        symbols, longer = divmod(coded_bits // bits_per_symbol, count)
        code = functools.cache(
            lambda size: LdpcCode(8 * total // count, size * bits_per_symbol, bits_per_symbol, graph)
        )
        self.blocks = [code(symbols + (index >= count - longer)) for index in range(count)]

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
        parts = self._parts(np.array([self._checked(packet)]))[:, 0]
        return np.concatenate(
            [block.encode(np.unpackbits(part)) for block, part in zip(self.blocks, parts, strict=True)]
        )

    def _checked(self, packet: bytes) -> Array:
        if len(packet := bytes(packet)) != self.payload_bytes:
            raise InputError(f"packet: it has {len(packet)} bytes; this code takes exactly {self.payload_bytes}")
        return np.frombuffer(packet, np.uint8)

    def _labels(self, packets: Array) -> Iterator[Array]:
        """``encode`` for rows of bytes, with the up to 8 bits of each symbol in one uint8, the first highest.

        Gives ``(blocks, packets, symbols)`` for each run of equal code blocks.
        """
        parts, first = self._parts(packets), 0
        for code, run in itertools.groupby(self.blocks):
            own = parts[first : (first := first + len(list(run)))]
            labels = np.empty((*own.shape[:2], code.coded_bits // self._bits), np.uint8)
            code._fill_labels(own.reshape(-1, own.shape[2]), labels.reshape(-1, labels.shape[2]))
            yield labels

    def _parts(self, packets: Array) -> Array:
        """The bytes of each code block with the CRCs, ``(blocks, packets, bytes)``."""
        parts = np.empty((len(self.blocks), len(packets), self.blocks[0].information_bits // 8), np.uint8)
        segment(packets, self._polynomial, parts)
        return parts

    def decode(self, llrs: ArrayLike, iterations: int = 20) -> bytes | None:
        """The packet behind ``(coded_bits,)`` ratios log P(0)/P(1); None unless all parity checks and CRCs hold."""
        llrs = as_array("llrs", llrs)
        if llrs.shape != (self.coded_bits,):
            raise InputError(f"llrs: the shape is {llrs.shape}; this code needs ({self.coded_bits},)")
        return self._decode_words(
            np.split(llrs, np.cumsum([block.coded_bits for block in self.blocks[:-1]], dtype=int)), iterations
        )

    def _decode_words(self, words: Iterable[Array], iterations: int) -> bytes | None:
        parts = []
        for block, word in zip(self.blocks, words, strict=True):
            bits, valid = block.decode(word, iterations)
            part = np.packbits(bits).tobytes()
            checked = without_crc(part, CRC24B) if len(self.blocks) > 1 else part
            if not valid or checked is None:
                return None
            parts.append(checked)
        return without_crc(b"".join(parts), self._polynomial)
