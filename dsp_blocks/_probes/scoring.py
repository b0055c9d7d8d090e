"""Blocks that know the truth, and score a receiver against it. Nothing they know flows back into the link."""

import math
from typing import Any

import numpy as np
from numpy import float32, uint32

from dsp_blocks._channels import Fading
from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot
from dsp_blocks._mimo import power_shares
from dsp_blocks._modulation import level_scale, nearest_label
from dsp_blocks._numerics import inline, kernel
from dsp_blocks._scenario import Scenario

_DROPPED_BITS = 18  # of a float32, which leaves 32 bins to the octave


@kernel
def _own_gains(channel: Array, weights: Array, scale: Array, out: Array) -> None:
    for subband in range(channel.shape[0]):
        for user in range(channel.shape[1]):
            h, w = channel[subband, user].view(np.float32), weights[subband, user].view(np.float32)
            real, imaginary = float32(0), float32(0)
            for m in range(len(h) // 2):
                real += h[2 * m] * w[2 * m] - h[2 * m + 1] * w[2 * m + 1]
                imaginary += h[2 * m] * w[2 * m + 1] + h[2 * m + 1] * w[2 * m]
            out[subband, user] = complex(real * scale[user], imaginary * scale[user])


class TrueGain(Block):
    """The base station's weights in; once a frame, the true α_kk ``(subbands, users)`` out.

    If the channel ages, the chunk holds one row for each downlink data symbol. Give it the ``fading`` of a ``Loopback``
    in its own group, or it draws the same channel once more.
    """

    def __init__(self, scenario: Scenario, fading: Fading | None = None) -> None:
        self.input = Input(scenario.subbands, scenario.users, scenario.total_antennas, per_frame=True)
        self.output = Output(scenario.subbands, scenario.users, per_frame=True)
        self._fading = fading = fading or Fading(scenario)
        self._scale = ((scenario.downlink_power * power_shares(scenario)) ** -0.5).astype(np.float32)
        first = scenario.frame.start(Slot.DOWNLINK_DATA)
        self._positions = range(first, scenario.coherence_symbols if fading.ages else first + 1)

    def work(self, weights: Chunk) -> None:
        out = self.output.buffer(len(self._positions))
        for row, position in zip(out, self._positions, strict=True):
            _own_gains(self._fading.at(weights.frame, position), weights.samples[0], self._scale, row)
        self.output.send(out, weights)


@kernel
def _add_energies(sent: Array, equalised: Array, sums: Array) -> None:
    """Add ``|ŝ − s|²`` to ``sums[0]`` and ``|s|²`` to ``sums[1]``, real and imaginary parts apart."""
    error, energy = sums[0], sums[1]
    for step in range(len(sent)):
        wanted, got = sent[step].reshape(-1).view(np.float32), equalised[step].reshape(-1).view(np.float32)
        for n in range(len(error)):
            error[n] += (got[n] - wanted[n]) * (got[n] - wanted[n])
            energy[n] += wanted[n] * wanted[n]


@inline
def _count_ones(octet: uint32) -> uint32:
    pairs = uint32(octet - (uint32(octet >> uint32(1)) & uint32(0x55)))
    nibbles = uint32((pairs & uint32(0x33)) + (uint32(pairs >> uint32(2)) & uint32(0x33)))
    return uint32(uint32(nibbles + uint32(nibbles >> uint32(4))) & uint32(0x0F))


@kernel
def _add_errors(sent: Array, decided: Array, bits: int, scale: float, counts: Array) -> None:
    """Add wrong symbols to ``counts[0]`` and wrong bits to ``counts[1]``."""
    symbols, wrong_bits = counts[0], counts[1]
    for step in range(len(sent)):
        wanted, labels = sent[step].reshape(-1).view(np.float32), decided[step].reshape(-1)
        for n in range(len(labels)):
            label = nearest_label(float32(scale) * wanted[2 * n], float32(scale) * wanted[2 * n + 1], bits)
            difference = uint32(label ^ uint32(labels[n]))
            symbols[n] += uint32(difference != 0)
            wrong_bits[n] += _count_ones(difference)


@kernel
def _tally_blocks(energies: Array, histogram: Array) -> None:
    """Count each coherence block under the leading bits of its error power, which makes the bins logarithmic."""
    error, energy = energies[0], energies[1]
    for n in range(len(error) // 2):
        power = float32((error[2 * n] + error[2 * n + 1]) / (energy[2 * n] + energy[2 * n + 1]))
        histogram[n % len(histogram), (power.view(np.uint32) & 0x7FFFFFFF) >> _DROPPED_BITS] += 1


def median_evm(histogram: Array) -> float | None:
    """The median EVM of the coherence blocks that an ``ErrorProbe`` counted in ``block_errors``, good to 1%."""
    counts = np.cumsum(histogram)
    if not counts[-1]:
        return None
    middle = int(np.searchsorted(counts, counts[-1] / 2))
    position = middle + 1 - (counts[middle] - counts[-1] / 2) / histogram[middle]
    power = float(np.uint32(position * 2**_DROPPED_BITS).view(np.float32))
    return math.sqrt(power) if math.isfinite(power) else None


class ErrorProbe(Block):
    """Scores ``equalised`` symbols, and for QAM the ``decided`` labels, against those ``sent``, for ``users`` (all).

    Only frames whose ``slot`` arrived whole count. The report has ``frames`` and, for each user, the sums ``symbols``,
    ``energy``, ``error_energy``, ``symbol_errors`` and ``bit_errors``, and the histogram ``block_errors``.
    """

    def __init__(self, scenario: Scenario, users: range | None = None, slot: Slot = Slot.DOWNLINK_DATA) -> None:
        self._shape = (scenario.subbands, len(users or range(scenario.users)))
        self.sent = Input(*self._shape)
        self.equalised = Input(*self._shape)
        self._bits = scenario.bits_per_symbol
        if self._bits:
            self.decided = Input(*self._shape, dtype=np.uint8)
        self._length, self._seen, self._frames = scenario.frame.lengths[slot], 0, 0
        self._energies = np.zeros((2, 2 * np.prod(self._shape)), np.float32)
        self._errors = np.zeros((2, np.prod(self._shape)), np.uint32)
        self._total_energies, self._total_errors = (
            np.zeros(self._energies.shape),
            np.zeros(self._errors.shape, np.int64),
        )
        self._histogram = np.zeros((self._shape[1], 2 ** (31 - _DROPPED_BITS)), np.int64)

    def work(self, sent: Chunk, equalised: Chunk, decided: Chunk | None = None) -> None:
        _add_energies(sent.samples, equalised.samples, self._energies)
        if decided:
            _add_errors(sent.samples, decided.samples, self._bits, level_scale(self._bits), self._errors)
        self._seen += sent.count

    def end_frame(self, frame: int) -> None:
        if self._seen == self._length:
            self._total_energies += self._energies
            self._total_errors += self._errors
            _tally_blocks(self._energies, self._histogram)
            self._frames += 1
        self._energies[:], self._errors[:], self._seen = 0, 0, 0

    def report(self) -> dict[str, Any]:
        error_energy, energy = self._total_energies.reshape(2, *self._shape, 2).sum(axis=(1, 3))
        symbol_errors, bit_errors = self._total_errors.reshape(2, *self._shape).sum(axis=1)
        return {
            "frames": self._frames,
            "symbols": np.full(self._shape[1], self._frames * self._length * self._shape[0]),
            "energy": energy,
            "error_energy": error_energy,
            "symbol_errors": symbol_errors,
            "bit_errors": bit_errors,
            "block_errors": self._histogram,
        }


class GainProbe(Block):
    """Scores the slot's final ``gain`` estimate against the ``true_gain`` at that symbol, for some ``users`` (all).

    The report has, for each user, the sums ``blocks``, ``gain`` (of α) and ``squared_error``.
    """

    def __init__(self, scenario: Scenario, users: range | None = None) -> None:
        shape = (scenario.subbands, len(users or range(scenario.users)))
        self.gain = Input(*shape)
        self.true_gain = Input(*shape, per_frame=True)
        self._length, self._frames = scenario.frame.lengths[Slot.DOWNLINK_DATA], 0
        self._gain, self._squared_error = np.zeros(shape, complex), np.zeros(shape)

    def work(self, gain: Chunk, true_gain: Chunk) -> None:
        if gain.offset + gain.count == self._length:
            self._gain += true_gain.samples[-1]
            self._squared_error += np.square(np.abs(gain.samples[-1] - true_gain.samples[-1]), dtype=float)
            self._frames += 1

    def report(self) -> dict[str, Any]:
        subbands, users = self._gain.shape
        blocks = np.full(users, self._frames * subbands)
        return {"blocks": blocks, "gain": self._gain.sum(axis=0), "squared_error": self._squared_error.sum(axis=0)}


class Capture(Block):
    """Keeps a copy of the first ``frames`` of a stream like ``port``, or of its first few ``subbands``.

    The report's ``samples`` joins them along time, and ``counts`` says how many symbols each frame brought.
    """

    def __init__(self, port: Output, frames: int = 1, subbands: int | None = None) -> None:
        self.input = Input(*port.shape, dtype=port.dtype, per_frame=port.per_frame)
        self._frames, self._subbands = frames, subbands
        self._kept = [np.empty((0, *port.shape), port.dtype)[:, :subbands]]
        self._counts: list[int] = []
        self._count = 0

    def work(self, chunk: Chunk) -> None:
        if len(self._counts) < self._frames:
            self._kept.append(chunk.samples[:, : self._subbands].copy())
            self._count += chunk.count

    def end_frame(self, frame: int) -> None:
        if len(self._counts) < self._frames:
            self._counts.append(self._count)
            self._count = 0

    def report(self) -> dict[str, Any]:
        return {"samples": np.concatenate(self._kept), "counts": self._counts}
