"""The broadcast beacon: two known OFDM symbols for timing and carrier offset, and a message on timing advance."""

import math
import struct
from typing import NamedTuple

import numpy as np

from dsp_blocks._coding import CRC16, LdpcCode, crc, without_crc
from dsp_blocks._core import Array
from dsp_blocks._ofdm.layout import SYNC_SYMBOLS, Layout
from dsp_blocks._ofdm.timing import Arrival, correlation_power, measure_arrival

_FIELDS = struct.Struct(">Bh")  # the user, and the advance in steps
_BITS = 8 * (_FIELDS.size + 2)
_UNHEARD = -(2**15)
_STEPS_IN_A_SYMBOL = 2**14


class Message(NamedTuple):
    """Whose turn it was to send a ranging symbol in this frame, and how many samples late it came, if it was heard."""

    user: int
    advance: float | None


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
        self._step = layout.symbol / _STEPS_IN_A_SYMBOL

    def grid(self, message: Message) -> Array:
        """The beacon at unit power, for one port. The message's 40 bits are LDPC-coded to fill its symbols as QPSK."""
        fields = _FIELDS.pack(
            message.user, _UNHEARD if message.advance is None else round(message.advance / self._step)
        )
        bits = np.unpackbits(np.frombuffer(fields + crc(fields, CRC16), np.uint8))
        axes = ((1 - 2.0 * self._code.encode(bits)) * math.sqrt(0.5)).astype(np.float32)
        grid = self._known.copy()
        grid[SYNC_SYMBOLS:] *= axes.view(np.complex64).reshape(-1, grid.shape[1])
        return grid[..., None]

    def read(self, grid: Array) -> Reception | None:
        """What a grid holds, if it is a beacon within half a prefix and 0.3 subcarriers of where it was expected."""
        layout, responses = self._layout, grid[..., 0] * self._known.conj()
        arrival = measure_arrival(layout, responses[:SYNC_SYMBOLS, :, None])
        if arrival is None:
            return None
        responses *= layout.delayed(-arrival.delay)[:, 0]
        first, second = (np.convolve(row, np.ones(7), "same") for row in responses[:SYNC_SYMBOLS])
        step = float(np.angle(np.vdot(first, second)))
        later = np.arange(1, len(responses) - 1)[:, None]
        channel = (first * np.exp(1j * step) + second) * np.exp(1j * step * later)
        soft = (responses[SYNC_SYMBOLS:] * channel.conj()).ravel().view(float)
        bits, valid = self._code.decode(2 * soft / (soft.std() + 1e-300))
        fields, message = without_crc(np.packbits(bits).tobytes(), CRC16), None
        if valid and fields is not None:
            user, steps = _FIELDS.unpack(fields)
            message = Message(user, None if steps == _UNHEARD else steps * self._step)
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
        energy = running[symbol:] - running[:-symbol] + 1e-9 * running[-1] + 1e-30
        best, thirds = (0.0, 0, 0.0), round(3 * reach)
        for offset in np.arange(-thirds, thirds + 1) / 3:
            first, second = correlation_power(samples, layout.shifted(patterns, offset)).T / energy
            match = first[:lags] * second[symbol : symbol + lags]
            best = max(best, (match.max(), int(match.argmax()), float(offset)))
        _, start, offset = best
        found = samples[start : start + length]
        if rough := self.read(layout.demodulate(layout.shifted(found, -offset))):
            offset += rough.carrier_offset
            heard = self.read(layout.demodulate(layout.shifted(found, -offset)))
            if heard and heard.message:
                arrival = Arrival(start + heard.arrival.delay, heard.arrival.variance)
                return Reception(arrival, offset + heard.carrier_offset, heard.message)
        return None
