"""How one user's packet fills one data slot of one frame, whitened by a Gold sequence (3GPP TS 38.211, 5.2.1)."""

import itertools
import math

import numpy as np

from dsp_blocks._coding.min_sum import work_sizes
from dsp_blocks._coding.slot_kernels import decode_packets, encode_packets, spread
from dsp_blocks._coding.transport import TransportCode
from dsp_blocks._core import HIGHEST_RATE, LOWEST_RATE, Array, InputError, aligned_zeros
from dsp_blocks._modulation import bits_of
from dsp_blocks._numerics import cores_in_use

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
    c_init = (k + 1) · 2¹⁵. A packet's symbols lie at the ``places`` of the flattened slot; other labels mean nothing.
    """

    def __init__(
        self, symbols: int, subbands: int, users: range, modulation: str, rate: float, iterations: int, places: Array
    ) -> None:
        self.users, self.shape, self.bits = users, (symbols, subbands, len(users)), bits_of(modulation)
        count = len(places)
        self.transport = TransportCode.filling(count * self.bits, self.bits, rate)
        if not self.transport.decodable:
            raise _undecodable(count * self.bits, self.bits, rate)
        self.payload_bytes = self.transport.payload_bytes
        self._iterations = iterations
        self._places, self._back = places, np.zeros(symbols * subbands, np.uint32)
        self._back[places] = np.arange(count)
        self._scrambling = [gold_sequence(count * self.bits, (user + 1) << 15) for user in self.users]
        packed = np.packbits(np.reshape(self._scrambling, (-1, count, self.bits)), axis=2)
        self._masks = packed[..., 0] >> (8 - self.bits)
        self._ports, self._coded = np.arange(len(users)), np.zeros((len(users), count), np.uint8)
        self._areas = np.empty(0), np.empty(0)  # a decoder for each core, made where it runs

    def encode(self, packet: bytes, port: int, labels: Array) -> None:
        """Write the packet of ``users[port]`` into ``labels[:, :, port]``, uint8 ``(symbols, subbands, users)``."""
        self.encode_all(np.tile(self.transport._checked(packet), (len(self.users), 1)), labels, np.array([port]))

    def encode_all(self, packets: Array, labels: Array, ports: Array | None = None) -> None:
        """``encode`` for some ``ports`` (all) of ``packets``, uint8 ``(users, payload_bytes)``."""
        ports = self._ports if ports is None else ports
        encode_packets(packets, ports, self.transport._plan, self._masks, self._coded)
        spread(self._coded, ports, self._back, labels.reshape(-1, len(self.users)))

    def signs(self, port: int) -> Array:
        """What scrambling multiplies the ratio of each coded bit of ``users[port]`` by."""
        return 1 - 2 * self._scrambling[port].astype(np.float32)

    def decode(self, llrs: Array, port: int, turns: int = 0) -> bytes | None:
        """The packet in ``llrs[:, :, port]``, or None if it fails. See ``decode_all``."""
        packets = np.zeros((len(self.users), self.payload_bytes), np.uint8)
        valid, hasty = np.zeros((2, len(self.users)), np.uint8)
        self.decode_all(llrs, 1, np.full_like(valid, turns), hasty, packets, valid, np.array([port]))
        return packets[port].tobytes() if valid[port] else None

    def decode_all(
        self,
        llrs: Array,
        guesses: int,
        turns: Array,
        hasty: Array,
        packets: Array,
        valid: Array,
        ports: Array | None = None,
    ) -> None:
        """Fill ``packets`` and ``valid`` for some ``ports`` (all) of ``llrs``, ``(symbols, subbands, users, bits)``.

        A user's symbols are supposed to be multiplied by ``1j ** turns``. So many ``guesses`` are made from there on,
        and ``turns`` gets the right one. A wrong guess takes all the iterations, so for a user who is ``hasty`` each
        first gets a few. It stays so if those were enough. These arrays are uint8, with the users first.
        """
        plan, ports = self.transport._plan, self._ports if ports is None else ports
        if len(self._areas[0]) < (cores := cores_in_use()):
            channel, memory = work_sizes(plan.graphs[1])
            self._areas = aligned_zeros((cores, channel), np.float32), aligned_zeros((cores, memory), np.int16)
        slot = llrs.reshape(-1, len(self.users), self.bits), self._places, self._masks
        decode_packets(*slot, ports, plan, self._iterations, guesses, *self._areas, turns, hasty, packets, valid)
