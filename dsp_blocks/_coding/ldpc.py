"""The 5G NR LDPC code with its rate matching (3GPP TS 38.212, 5.3.2 and 5.4.2)."""

import functools
import numbers
from importlib import resources

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._coding.int_lanes import LANES, borrowing, fill, load, store, xor
from dsp_blocks._coding.min_sum import Graph, decode_words
from dsp_blocks._core import Array, InputError, as_array
from dsp_blocks._numerics import kernel

MAX_INFORMATION_BITS = {1: 8448, 2: 3840}
MAX_CODED_BITS = 1 << 24
_INFORMATION_COLUMNS = {1: 22, 2: 10}
_CORE_ROWS = 4
_SPREAD, _LOW_BITS = np.uint64(0x8040201008040201), np.uint64(0x0101010101010101)
_PUNCTURED_COLUMNS = 2
_AMPLE_ITERATIONS = 100
_BYTES = 2 * LANES  # in a vector
_STRIDE = 2 * 384 + _BYTES  # from one column that is kept twice to the next
_RUN = 512  # labels that are gathered together
# Table 5.3.2-1: each lifting size, with the index of its set of shift values.
LIFTING_SETS = {
    base << power: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= 384
}


def choose_base_graph(bits: int, rate: float) -> int:
    """The base graph for a payload of so many bits (7.2.2)."""
    return 2 if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def choose_lifting(information_bits: int, base_graph: int) -> int:
    """The least lifting size Z that holds the bits (5.2.2)."""
    if base_graph == 1:
        columns = 22
    else:
        columns = 10 if information_bits > 640 else 9 if information_bits > 560 else 8 if information_bits > 192 else 6
    return min(size for size in LIFTING_SETS if columns * size >= information_bits)


@functools.cache
def _table(base_graph: int) -> Array:
    text = resources.files(__package__).joinpath(f"base_graph_{base_graph}.csv").read_text("utf-8")
    return np.loadtxt(text.splitlines()[2:], np.int64, delimiter=",")


class LdpcCode:
    """A 5G NR LDPC code that turns ``information_bits`` (k) into ``coded_bits`` (n).

    The n bits are read from the circular buffer at redundancy version 0: the first 2Z bits and the fillers are left
    out, and the buffer repeats if n is longer. They are then interleaved for ``bits_per_symbol`` (1 leaves them in
    order). The standard's rule chooses ``base_graph`` (1 or 2) unless it is given, and always the ``lifting`` size Z.

    >>> code, bits = LdpcCode(100, 300), np.arange(500).reshape(5, 100) % 3 == 0
    >>> decoded, valid = code.decode(1 - 2.0 * code.encode(bits))
    >>> np.array_equal(decoded, bits), valid.shape
    (True, (5,))
    """

    def __init__(
        self, information_bits: int, coded_bits: int, bits_per_symbol: int = 1, base_graph: int | None = None
    ) -> None:
        for name, count in (("information_bits", information_bits), ("coded_bits", coded_bits)):
            if not isinstance(count, numbers.Integral):
                raise InputError(f"{name}: {count!r} is not an integer; round it")
        if not 0 < information_bits < coded_bits <= MAX_CODED_BITS:
            raise InputError(
                f"coded_bits: cannot code {information_bits} bits into {coded_bits}; "
                f"keep 0 < information_bits < coded_bits <= {MAX_CODED_BITS}"
            )
        if bits_per_symbol < 1 or coded_bits % bits_per_symbol:
            raise InputError(f"bits_per_symbol: {bits_per_symbol} does not divide {coded_bits} coded bits; change one")
        if base_graph is None:
            base_graph = choose_base_graph(information_bits, information_bits / coded_bits)
        if base_graph not in MAX_INFORMATION_BITS:
            raise InputError(f"base_graph: there is no base graph {base_graph!r}; use 1 or 2")
        if not 12 <= information_bits <= MAX_INFORMATION_BITS[base_graph]:
            raise InputError(
                f"information_bits: base graph {base_graph} takes 12 to {MAX_INFORMATION_BITS[base_graph]}, "
                f"not {information_bits}; TransportCode splits longer payloads"
            )
        self.information_bits = information_bits
        self.coded_bits = coded_bits
        self.base_graph = base_graph
        self.lifting = lifting = choose_lifting(information_bits, base_graph)

        table = _table(base_graph)
        parity_start = _INFORMATION_COLUMNS[base_graph] * lifting
        systematic = np.arange(_PUNCTURED_COLUMNS * lifting, information_bits)
        circular_buffer = np.r_[systematic, parity_start : (table[-1, 1] + 1) * lifting]
        selected = np.resize(circular_buffer, coded_bits)

        # A row past the core only adds one parity column, so rows whose column is never sent are dropped.
        rows = max(_CORE_ROWS, (selected.max() - parity_start) // lifting + 1)
        table = table[table[:, 0] < rows]
        row_starts = np.searchsorted(table[:, 0], np.arange(rows + 1))
        columns, shifts = table[:, 1].copy(), table[:, 2 + LIFTING_SETS[lifting]] % lifting
        one, two, three = shifts[columns == _INFORMATION_COLUMNS[base_graph]][:3]
        sizes = lifting, int(information_bits), parity_start, int(one ^ two ^ three)
        self._graph = Graph(
            row_starts, columns, shifts, *sizes, selected.reshape(bits_per_symbol, -1).astype(np.uint32)
        )

    @functools.cached_property
    def decodable(self) -> bool:
        """Whether a word without noise decodes. At a high rate, too little parity may be sent to recover the first 2Z.

        The code is linear and the decoder symmetric, so the word of zeros stands for all.
        """
        return bool(self.decode(np.full(self.coded_bits, np.inf, np.float32), _AMPLE_ITERATIONS)[1])

    def encode(self, bits: ArrayLike) -> Array:
        """Encode zeros and ones ``(..., k)`` into uint8 ``(..., n)``."""
        bits = as_array("bits", bits)
        words = _as_rows(bits, "bits", self.information_bits, np.uint8)
        if words.max(initial=0) > 1 or (bits.dtype != np.uint8 and not np.array_equal(words.ravel(), bits.ravel())):
            raise InputError("bits: found a value other than 0 and 1; unpack bytes with numpy.unpackbits")
        coded = np.empty((len(words), self.coded_bits), np.uint8)
        in_order = self._graph._replace(positions=self._graph.positions.T.reshape(1, -1))
        encode_words(np.packbits(words, axis=1), in_order, coded)
        return coded.reshape(*bits.shape[:-1], self.coded_bits)

    def decode(self, llrs: ArrayLike, iterations: int = 20, stop_early: bool = True) -> tuple[Array, Array]:
        """Decode ``(..., n)`` ratios log P(0)/P(1) by layered min-sum. They are clipped at ±20, and NaN counts as 0.

        Returns the bits, uint8 ``(..., k)``, and whether each word met every parity check, bool ``(...)``.
        A word stops as soon as it does, unless ``stop_early`` is off.
        """
        return self._decode(llrs, iterations, stop_early, np.empty((0, 0), np.float32))

    def extrinsic(self, llrs: ArrayLike, iterations: int = 20) -> Array:
        """What the checks say of each of the ``(..., n)`` bits beyond its own ratio, even if the word fails."""
        llrs = as_array("llrs", llrs)
        out = np.empty(llrs.shape, np.float32)
        self._decode(llrs, iterations, True, out.reshape(-1, *out.shape[-1:]))
        return out

    def _decode(self, llrs: ArrayLike, iterations: int, stop_early: bool, extrinsic: Array) -> tuple[Array, Array]:
        if iterations < 1:
            raise InputError(f"iterations: {iterations} is too few; use at least 1")
        llrs = as_array("llrs", llrs)
        words = _as_rows(llrs, "llrs", self.coded_bits, np.float32)
        bits, valid = np.empty((len(words), self.information_bits), np.uint8), np.empty(len(words), np.bool_)
        decode_words(words, self._graph, int(iterations), bool(stop_early), bits, valid, extrinsic)
        return bits.reshape(*llrs.shape[:-1], self.information_bits), valid.reshape(llrs.shape[:-1])


def _as_rows(values: Array, name: str, length: int, dtype: type) -> Array:
    if values.shape[-1:] != (length,):
        raise InputError(f"{name}: the shape is {values.shape}; this code needs (..., {length})")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name}: the type is {values.dtype}; give real numbers")
    return np.require(values.reshape(-1, length), dtype, ["C", "W"])


@borrowing
def _copy(source: Array, start: int, target: Array, at: int, count: int) -> None:
    """``count`` bytes, and whatever follows them in the last vector."""
    for lane in range(0, count, _BYTES):
        store(target, at + lane, load(source, start + lane))


@borrowing
def _keep_twice(full: Array, column: int, lifting: int, twice: Array) -> None:
    """With a column twice in a row, any cyclic shift of it is one unaligned read."""
    for copy in range(2):
        _copy(full, column * lifting, twice, column * _STRIDE + copy * lifting, lifting)


@borrowing
def _shift_in(labels: Array, full: Array, positions: Array) -> None:
    """Append ``full[positions]`` to the labels. Positions that are in one run, as most are, take no look-up."""
    first, count, stray = positions[0], len(labels), np.uint32(0)
    for index in range(count):
        stray |= np.uint32(positions[index] ^ np.uint32(first + index))
    if stray:
        for index in range(count):
            labels[index] = 2 * labels[index] + full[positions[index]]
    else:
        run = full[first:]
        for index in range(count):
            labels[index] = np.uint8(labels[index] + labels[index]) | run[index]


@kernel
def encode_words(octets: Array, graph: Graph, coded: Array) -> None:
    """Rows of packed bits in. Each entry of ``coded`` gathers one column of the positions, the first bit highest."""
    row_starts, columns, shifts, lifting, _, parity_start, core_shift, positions = graph
    width, first_parity = columns[-1] + 1, parity_start // lifting
    eights, twice = np.empty((width * lifting + _BYTES) // 8 + 1, np.uint64), np.empty(width * _STRIDE, np.uint8)
    full = eights.view(np.uint8)
    for word in range(len(octets)):
        for index in range(parity_start // 8 + 1):
            eights[index] = 0
        for index in range(octets.shape[1]):  # the product puts bit 7 − n into the top of byte n
            eights[index] = (np.uint64(octets[word, index]) * _SPREAD >> np.uint64(7)) & _LOW_BITS
        for column in range(first_parity):
            _keep_twice(full, column, lifting, twice)
        # The core rows together give the first parity column. Each row but the last of those then has one unknown
        # column, its last, which is unshifted.
        for column in range(first_parity, width):
            row = column - first_parity - (column - first_parity < _CORE_ROWS)
            start, end = (0, row_starts[_CORE_ROWS]) if row < 0 else (row_starts[row], row_starts[row + 1])
            back = core_shift if row < 0 else 0
            for lane in range(0, lifting, _BYTES):
                total = fill(0)
                for edge in range(start, end):
                    if columns[edge] < column:
                        shift = shifts[edge] - back + lifting * (shifts[edge] < back)
                        total = xor(total, load(twice, columns[edge] * _STRIDE + shift + lane))
                store(full, column * lifting + lane, total)
            _keep_twice(full, column, lifting, twice)
        out = coded[word]
        for index in range(len(out)):
            out[index] = 0
        for bit in range(len(positions)):
            for first in range(0, len(out), _RUN):
                _shift_in(out[first : first + _RUN], full, positions[bit, first:])
