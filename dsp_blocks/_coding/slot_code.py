"""How one user's packet fills one data slot of one frame, whitened by a Gold sequence (3GPP TS 38.211, 5.2.1)."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dsp_blocks._coding.transport import TransportCode
from dsp_blocks._core import HIGHEST_RATE, LOWEST_RATE, Array, InputError
from dsp_blocks._modulation import bits_of
from dsp_blocks._numerics import kernel

_DISCARDED = 1600


def _shift_register(state: int, taps: tuple[int, ...], length: int) -> Array:
    """``x[n + 31] = Σ x[n + tap]`` modulo 2. It also holds with all lags doubled, so the steps grow as x does."""
    bits = np.zeros(length, np.uint8)
    bits[:31] = (state >> np.arange(31)) & 1
    known, spacing = 31, 1
    while known < length:
        if known >= 62 * spacing:
            spacing *= 2
        count = min((31 - max(taps)) * spacing, length - known)
        for tap in taps:
            start = known - (31 - tap) * spacing
            bits[known : known + count] ^= bits[start : start + count]
        known += count
    return bits


def gold_sequence(length: int, initial: int) -> Array:
    """The first ``length`` bits for the standard's c_init, uint8. XOR with them scrambles, and descrambles."""
    if length < 0 or not 0 <= initial < 2**31:
        raise InputError(f"initial: no sequence of length {length} from {initial}; give 0 to 2**31 - 1, and a length")
    total = _DISCARDED + length
    return (_shift_register(1, (0, 3), total) ^ _shift_register(initial, (0, 1, 2, 3), total))[_DISCARDED:]


class Undecodable(InputError):
    """The code that fills the slot fails at any SNR."""

    at_every_rate = False


def working_code(coded_bits: int, bits_per_symbol: int, rate: float) -> TransportCode | None:
    """The code that fills so many bits at this rate, if it holds a packet and can decode it."""
    try:
        code = TransportCode.filling(coded_bits, bits_per_symbol, rate)
    except InputError:
        return None
    return code if code.decodable else None


def _undecodable(coded_bits: int, bits_per_symbol: int, rate: float) -> Undecodable:
    rates = [percent / 100 for percent in range(round(100 * LOWEST_RATE), round(100 * HIGHEST_RATE) + 1)]
    rates.sort(key=lambda other: abs(other - rate))
    nearest = next((other for other in rates if working_code(coded_bits, bits_per_symbol, other)), None)
    fix = f"the nearest rate that works is {nearest}" if nearest else "no rate works for so few, so add subbands"
    error = Undecodable(
        f"code_rate: at {rate:.3g}, a packet of {coded_bits} coded bits cannot be decoded even without noise, "
        f"because 5G NR's rate matching sends too little parity; {fix}"
    )
    error.at_every_rate = nearest is None
    return error


def spread_places(count: int) -> Array:
    """Where each of a packet's N symbols goes in the flattened (time, subband) grid: the i-th to ``i · stride mod N``.

    The stride is the first from 0.618 N on that is coprime to N, so a code block meets all subbands and times evenly.
    """
    stride = next(step for step in itertools.count(round(0.618 * count)) if math.gcd(step, count) == 1)
    return (np.arange(count) * stride % count).astype(np.uint32)


class SlotCode:
    """One transport block for each of some ``users``, scrambled, and spread over a slot's symbols and subbands.

    Nothing depends on the frame's number or on the seed, so any frame can be decoded alone. User k is scrambled with
    c_init = (k + 1) · 2¹⁵.
    """

    def __init__(
        self, symbols: int, subbands: int, users: range, modulation: str, rate: float, iterations: int
    ) -> None:
        self.users, self.shape, self.bits = users, (symbols, subbands, len(users)), bits_of(modulation)
        count = symbols * subbands
        self.transport = TransportCode.filling(count * self.bits, self.bits, rate)
        if not self.transport.decodable:
            raise _undecodable(count * self.bits, self.bits, rate)
        self.payload_bytes = self.transport.payload_bytes
        self._iterations = iterations
        self._places = spread_places(count)
        self._scrambling = [gold_sequence(count * self.bits, (user + 1) << 15) for user in self.users]
        packed = np.packbits(np.reshape(self._scrambling, (-1, count, self.bits)), axis=2)
        self._masks, self._ordered = packed[..., 0] >> (8 - self.bits), np.zeros((count, self.bits), np.float32)

    def encode(self, packet: bytes, port: int, labels: Array) -> None:
        """Write the packet of ``users[port]`` into ``labels[:, :, port]``, uint8 ``(symbols, subbands, users)``."""
        self.encode_all(np.array([self.transport._checked(packet)]), labels, port)

    def encode_all(self, packets: Array, labels: Array, first: int = 0) -> None:
        """``encode`` for the rows of ``packets``, which are for the ports from ``first`` on, in a few kernel calls."""
        done, flat = 0, labels.reshape(-1, len(self.users))
        for coded in self.transport._labels(packets):
            _spread(coded, self._masks, self._places, done, first, flat)
            done += coded.shape[0] * coded.shape[2]

    def signs(self, port: int) -> Array:
        """What scrambling multiplies the ratio of each coded bit of ``users[port]`` by."""
        return 1 - 2 * self._scrambling[port].astype(np.float32)

    def decode(self, llrs: Array, port: int, turns: int = 0, iterations: int | None = None) -> bytes | None:
        """The packet in ``llrs[:, :, port]``, float32 ``(symbols, subbands, users, bits)``, or None if it fails.

        ``turns`` supposes that the symbols were multiplied by ``1j ** turns``. On a square QAM that only swaps the
        bits of the two axes and flips their signs, so nothing needs to be demapped again. ``iterations`` may cut
        the decoding short.
        """
        flat, masks = llrs.reshape(-1, len(self.users), self.bits), self._masks[port]

        def words() -> Iterator[Array]:
            """Each is collected only if those before it have decoded."""
            end = 0
            for block in self.transport.blocks:
                own = slice(end, end := end + block.coded_bits // self.bits)
                _collect(flat, self._places[own], port, turns, masks[own], self._ordered[own])
                yield self._ordered[own].reshape(-1)

        return self.transport._decode_words(words(), min(iterations or self._iterations, self._iterations))


@kernel
def _spread(coded: Array, masks: Array, places: Array, done: int, first: int, labels: Array) -> None:
    blocks, packets, count = coded.shape
    for block in range(blocks):
        for number in range(packets):
            start, port = done + block * count, first + number
            own, mask, place = coded[block, number], masks[port, start:], places[start:]
            for n in range(count):
                labels[place[n], port] = own[n] ^ mask[n]


@kernel
def _collect(llrs: Array, places: Array, port: int, turns: int, masks: Array, out: Array) -> None:
    """Ratios move in pairs, one for each axis, as 64-bit words: a turn swaps the halves, and signs are single bits."""
    pairs, source, target = out.shape[1] // 2, llrs.reshape(-1).view(np.uint64), out.reshape(-1).view(np.uint64)
    swap, stride = np.uint64(32 * (turns & 1)), llrs.shape[1] * pairs
    for pair in range(pairs):
        shift, flips = np.uint64(2 * (pairs - 1 - pair)), np.uint64(0 if pair else turns ^ turns >> 1)
        for n in range(len(places)):
            word, signs = (
                source[np.uint64(places[n] * stride + port * pairs + pair)],
                np.uint64(masks[n]) >> shift ^ flips,
            )
            word = word << swap | word >> swap
            target[np.uint64(n * pairs + pair)] = word ^ (
                (signs & np.uint64(2)) << np.uint64(30) | signs << np.uint64(63)
            )
