"""CP-OFDM: where a frame's symbols lie in time and frequency, and the transforms between the two."""

import hashlib
import math

import numpy as np

from dsp_blocks._core import Array, Slot
from dsp_blocks._scenario import Scenario, fft_size

SYNC_SYMBOLS = 2
_CONTROL_SUBCARRIERS = 144  # at least, which codes the beacon's message at a rate under 1/7


class Layout:
    """A scenario's frame as OFDM symbols. Places are in samples from the frame's start, on the base station's clock:

        quiet | ranging | gap | pilots | uplink data | guard, gap | sync, sync, message | downlink | quiet

    Symbol ``t`` of a slot lies on subcarrier ``t mod width`` of its subband, in the slot's OFDM symbol ``t // width``.
    A *grid* is ``(OFDM symbols, subcarriers, ports)``, in rising frequency and without the centre subcarrier.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.width, self.subcarriers = scenario.subband_width, scenario.subbands * scenario.subband_width
        self.fft_size, self.prefix = fft_size(self.subcarriers), scenario.prefix
        self.symbol = self.fft_size + self.prefix
        self._below = scenario.subbands // 2 * self.width  # subcarriers under the centre, which splits no subband
        self.frequencies = np.arange(self.subcarriers) - self._below
        self.frequencies[self._below :] += 1
        self.rows = [math.ceil(length / self.width) for length in scenario.frame.lengths]  # OFDM symbols, by Slot
        self.beacon_rows = SYNC_SYMBOLS + math.ceil(_CONTROL_SUBCARRIERS / self.subcarriers)

        self.ranging = self.symbol
        self.pilots = 3 * self.symbol
        self.uplink_data = self.pilots + self.rows[Slot.UPLINK_PILOTS] * self.symbol
        self.turnaround = (self.rows[Slot.UPLINK_DATA] + self.rows[Slot.GUARD] + 1) * self.symbol
        self.beacon = self.uplink_data + self.turnaround
        self.period = self.beacon + (self.beacon_rows + self.rows[Slot.DOWNLINK_DATA] + 1) * self.symbol

        # The amplitude on a radio's scale of a unit symbol. It is fixed, so that the effective gain is steady.
        self.unit = 10 ** (-scenario.backoff_db / 20) * math.sqrt(self.fft_size / self.subcarriers)
        self.array_unit = self.unit * math.sqrt(scenario.antennas / scenario.downlink_power)
        self.user_unit = self.unit / math.sqrt(scenario.uplink_power)
        self._early = self.prefix // 3  # how far the FFT window reaches into the prefix

    def spent(self, slot: Slot) -> int:
        """Subcarriers times OFDM symbols that a data slot's direction takes: all of the frame but guard_symbols."""
        if slot == Slot.DOWNLINK_DATA:
            return (self.period - self.beacon) // self.symbol * self.subcarriers
        return (self.beacon // self.symbol - self.rows[Slot.GUARD]) * self.subcarriers

    def sequence(self, name: str, length: int | None = None) -> Array:
        """Fixed QPSK symbols that look random, by default one for each subcarrier: the bytes of SHAKE-128(name)."""
        octets = np.frombuffer(hashlib.shake_128(name.encode()).digest(length or self.subcarriers), np.uint8)
        return np.exp(0.5j * np.pi * (octets % 4 + 0.5)).astype(np.complex64)

    def to_grid(self, symbols: Array) -> Array:
        """A slot ``(count, subbands, ports)`` as a grid. What is left of the last OFDM symbol stays empty."""
        count, subbands, ports = symbols.shape
        grid = np.zeros((math.ceil(count / self.width), subbands, self.width, ports), np.complex64)
        for place in range(self.width):
            part = symbols[place :: self.width]
            grid[: len(part), :, place] = part
        return grid.reshape(len(grid), -1, ports)

    def from_grid(self, grid: Array, count: int) -> Array:
        """The inverse of ``to_grid``, for a slot of ``count`` symbols."""
        rows, _, ports = grid.shape
        return grid.reshape(rows, -1, self.width, ports).swapaxes(1, 2).reshape(rows * self.width, -1, ports)[:count]

    def delayed(self, samples: float) -> Array:
        """What a delay multiplies a grid by."""
        return np.exp(-2j * np.pi * samples / self.fft_size * self.frequencies).astype(np.complex64)[:, None]

    def modulate(self, grid: Array) -> Array:
        """The samples ``(count, ports)`` of a grid, by a unitary transform, each symbol behind its prefix."""
        rows, _, ports = grid.shape
        spectrum = np.zeros((rows, self.fft_size, ports), np.complex64)
        spectrum[:, self.frequencies] = grid
        samples: Array = np.empty((rows, self.symbol, ports), np.complex64)
        np.fft.ifft(spectrum, axis=1, norm="ortho", out=samples[:, self.prefix :])
        samples[:, : self.prefix] = samples[:, self.fft_size :]
        return samples.reshape(-1, ports)

    def demodulate(self, samples: Array, delay: float = 0.0) -> Array:
        """The grid in whole symbols that came ``delay`` samples late, which is a fraction.

        Paths from a third of the prefix early to two thirds late cause no interference.
        """
        first = self.prefix - self._early
        windows = samples.reshape(-1, self.symbol, samples.shape[1])[:, first : first + self.fft_size]
        return np.fft.fft(windows, axis=1, norm="ortho")[:, self.frequencies] * self.delayed(-self._early - delay)

    def shifted(self, samples: Array, subcarriers: float) -> Array:
        """Samples ``(count, ports)`` moved up in frequency."""
        phase = 2 * np.pi * subcarriers / self.fft_size * np.arange(len(samples))
        return samples * phasors(phase)[:, None]


def phasors(phase: Array) -> Array:
    """``exp(j · phase)`` as complex64, by NumPy's vectorised single-precision sine and cosine."""
    reduced = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    out = np.empty(reduced.shape, np.complex64)
    out.real, out.imag = np.cos(reduced), np.sin(reduced)
    return out
