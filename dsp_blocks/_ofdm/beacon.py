"""The broadcast beacon: two known OFDM symbols for timing and carrier offset, and a message on timing advance."""

import math
import struct
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsp_blocks._coding import CRC16, LdpcCode, crc, without_crc
from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._numerics import Fft, kernel, own_part, shared
from dsp_blocks._ofdm.layout import SYNC_SYMBOLS, Layout
from dsp_blocks._ofdm.timing import Arrival, DelayMeter

_FIELDS = struct.Struct(">Bh")  # the user, and the advance in steps
_BITS = 8 * (_FIELDS.size + 2)
_UNHEARD, _IDLE = -(2**15), 1 - 2**15
_STEPS_IN_A_SYMBOL = 2**14
_OFFSETS_AT_ONCE = 8
_AXES = np.array([1, -1], np.float32) * math.sqrt(0.5)  # of a bit's QPSK symbol
_REACH = 3  # subcarriers on either side, over which the channel is smoothed


class Message(NamedTuple):
    """Whose turn it was to send a ranging symbol in this frame, and how many samples late it came, if it was heard.

    In an ``idle`` frame the array did not listen for it, and sends no downlink.
    """

    user: int
    advance: float | None
    idle: bool = False


class Reception(NamedTuple):
    """What a beacon told. The carrier offset is in subcarriers; the message is None if its CRC failed."""

    arrival: Arrival
    carrier_offset: float
    message: Message | None


class Beacon:
    """Makes, finds and reads the beacons of a layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._known = layout.sequence("beacon", layout.beacon_rows * layout.subcarriers).reshape(layout.beacon_rows, -1)
        self._code = LdpcCode(_BITS, 2 * self._known[SYNC_SYMBOLS:].size)
        self._despreading, self._step = self._known.conj(), layout.symbol / _STEPS_IN_A_SYMBOL
        self._soft = np.zeros((layout.beacon_rows - SYNC_SYMBOLS, layout.subcarriers, 2), np.float32)
        self._delays = DelayMeter(layout, SYNC_SYMBOLS, 1)

    @cached_property
    def _generator(self) -> Array:
        """The codeword of each single bit. The code is linear, and adding these is quicker than encoding."""
        return np.array([self._code.encode(bit) for bit in np.eye(_BITS, dtype=np.uint8)], np.uint8)

    def grid(self, message: Message) -> Array:
        """The beacon at unit power, for one port. The message's 40 bits are LDPC-coded to fill its symbols as QPSK."""
        steps = _IDLE if message.idle else _UNHEARD if message.advance is None else round(message.advance / self._step)
        fields = _FIELDS.pack(message.user, steps)
        bits = np.unpackbits(np.frombuffer(fields + crc(fields, CRC16), np.uint8))
        axes = _AXES[np.bitwise_xor.reduce(self._generator[bits.view(bool)])]
        grid = self._known.copy()
        grid[SYNC_SYMBOLS:] *= axes.view(np.complex64).reshape(-1, grid.shape[1])
        return grid[..., None]

    def read(self, grid: Array) -> Reception | None:
        """What a grid holds, if it is a beacon within half a prefix and 0.3 subcarriers of where it was expected."""
        layout, responses = self._layout, np.multiply(grid[..., 0], self._despreading, dtype=np.complex64)
        arrival = self._delays.measure(responses[:SYNC_SYMBOLS])
        if arrival is None:
            return None
        responses *= layout.delayed(-arrival.delay)[:, 0]
        step = _demodulate_message(responses, self._soft)
        bits, valid = self._code.decode(self._soft.reshape(-1))
        fields, message = without_crc(np.packbits(bits).tobytes(), CRC16), None
        if valid and fields is not None:
            user, steps = _FIELDS.unpack(fields)
            message = Message(user, None if steps <= _IDLE else steps * self._step, steps == _IDLE)
        return Reception(arrival, step / (2 * np.pi) * layout.fft_size / layout.symbol, message)

    def search(self, samples: Array, reach: float) -> Reception | None:
        """The beacon anywhere in ``samples``, ``(count, 1)``, with a carrier offset of up to ``reach`` subcarriers.

        The best match to both known symbols is taken, and believed only if its message passes the CRC.
        """
        layout, symbol = self._layout, self._layout.symbol
        length = layout.beacon_rows * symbol
        lags = len(samples) - length + 1
        patterns = layout.modulate(self._known[:SYNC_SYMBOLS].T[None])
        running = np.concatenate([[0], np.cumsum(np.abs(samples[:, 0]) ** 2, dtype=float)])
        energy = (running[symbol:] - running[:-symbol] + 1e-9 * running[-1] + 1e-30)[:, None]
        best, thirds = (0.0, 0, 0.0), round(3 * reach)
        offsets = np.arange(-thirds, thirds + 1) / 3
        for some in np.array_split(offsets, math.ceil(len(offsets) / _OFFSETS_AT_ONCE)):
            powers = _correlation_powers(samples, np.hstack([layout.shifted(patterns, each) for each in some])) / energy
            match = powers[:lags, ::2] * powers[symbol : symbol + lags, 1::2]
            lag, column = divmod(int(match.argmax()), len(some))
            best = max(best, (match[lag, column], lag, float(some[column])))
        _, start, offset = best
        found = samples[start : start + length]
        if rough := self.read(layout.demodulate(layout.shifted(found, -offset))):
            offset += rough.carrier_offset
            heard = self.read(layout.demodulate(layout.shifted(found, -offset)))
            if heard and heard.message:
                arrival = Arrival(start + heard.arrival.delay, heard.arrival.variance)
                return Reception(arrival, offset + heard.carrier_offset, heard.message)
        return None


@kernel
def _demodulate_message(responses: Array, soft: Array) -> float:
    """Fill in the ratios of the message's bits, and return the phase step from one known symbol to the next."""
    subcarriers, turn = responses.shape[1], 0j
    smooth = np.empty((SYNC_SYMBOLS, subcarriers), np.complex128)
    for row in range(SYNC_SYMBOLS):
        total = 0j
        for n in range(-_REACH, subcarriers):
            total += responses[row, n + _REACH] if n + _REACH < subcarriers else 0j
            total -= responses[row, n - _REACH - 1] if n > _REACH else 0j
            smooth[row, max(n, 0)] = total
    for n in range(subcarriers):
        turn += smooth[0, n].conjugate() * smooth[1, n]
    step = math.atan2(turn.imag, turn.real)
    turn, energy = complex(math.cos(step), math.sin(step)), 0.0
    for scaled in range(2):  # the first pass finds the scale
        scale, later = 2 / math.sqrt(energy / soft.size + 1e-300) if scaled else 1.0, 1 + 0j
        for row in range(len(soft)):
            later *= turn
            for n in range(subcarriers):
                value = responses[SYNC_SYMBOLS + row, n] * ((smooth[0, n] * turn + smooth[1, n]) * later).conjugate()
                soft[row, n, 0], soft[row, n, 1] = scale * value.real, scale * value.imag
                energy += value.real * value.real + value.imag * value.imag
    return step


def _correlation_powers(samples: Array, patterns: Array) -> Array:
    """``correlation_power`` of one long port with short patterns side by side, by overlap-save."""
    size, count = 1 << (3 * len(patterns)).bit_length(), patterns.shape[1]
    hop, lags = size - len(patterns) + 1, len(samples) - len(patterns) + 1
    spectrum, sums = np.empty((math.ceil(lags / hop) * size, 1), np.complex64), np.empty((lags, count), np.complex64)
    matched, kept = np.empty((size, count), np.complex64), np.where(np.arange(size) < hop, np.arange(size), -1)
    Fft(size)(patterns, matched)
    Fft(size, steps=(hop, size))(np.ascontiguousarray(samples, np.complex64), spectrum)
    Fft(size, True, writes=kept, steps=(size, hop))(np.repeat(spectrum, count, 1), sums, matched.conj() / size)
    return sums.real**2 + sums.imag**2


@shared
def _steer(part: int, parts: int, factors: Array, spread: Array, out: Array) -> None:
    """``out = factors · spread``, with real and imaginary parts in turn."""
    for row in own_part(len(out), part, parts):
        for n in range(len(spread) // 2):
            a, b, c, d = factors[row, 2 * n], factors[row, 2 * n + 1], spread[2 * n], spread[2 * n + 1]
            out[row, 2 * n], out[row, 2 * n + 1] = a * c - b * d, a * d + b * c


class BeaconBeam:
    """A beacon of some ``power`` from all antennas, with new phases each frame so that no user stays in a null."""

    def __init__(self, layout: Layout, antennas: int, power: float) -> None:
        self._layout = layout
        self._beacon, self._fft = Beacon(layout), layout.synthesiser(stream=True)
        self._beam = aligned_zeros((layout.subcarriers, antennas))
        self._order = layout.in_stream_order(np.arange(layout.subcarriers))
        self._amplitude = np.float32((power / antennas) ** 0.5)

    def modulate(self, message: Message, frame: int, factors: Array, out: Array) -> None:
        """Fill ``out``, ``(rows, symbol, antennas)``. ``factors`` are the array's to transmit."""
        factors = np.ascontiguousarray(np.broadcast_to(factors, self._beam.shape), np.complex64)
        spread = self._layout.sequence(f"beam {frame}", factors.shape[1]) * self._amplitude
        _steer(factors.view(np.float32), spread.view(np.float32), self._beam.view(np.float32))
        for symbols, samples in zip(self._beacon.grid(message).take(self._order, 1), out, strict=True):
            self._fft(self._beam, samples, symbols)
