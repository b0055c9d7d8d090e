"""Blocks that know the truth, and score a receiver against it. Nothing they know flows back into the link."""

from typing import Any

import numpy as np

from dsp_blocks._algorithms import Fading, power_shares
from dsp_blocks._core import Block, Chunk, Input, Output, Slot
from dsp_blocks._modulation import level_scale
from dsp_blocks._receiver import DROPPED_BITS, add_error_energies, count_errors, own_gains, tally_blocks
from dsp_blocks._scenario import Scenario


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
            own_gains(self._fading.at(weights.frame, position), weights.samples[0], self._scale, row)
        self.output.send(out, weights)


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
        self._histogram = np.zeros((self._shape[1], 2 ** (31 - DROPPED_BITS)), np.int64)

    def work(self, sent: Chunk, equalised: Chunk, decided: Chunk | None = None) -> None:
        add_error_energies(sent.samples, equalised.samples, self._energies)
        if decided:
            count_errors(sent.samples, decided.samples, self._bits, level_scale(self._bits), self._errors)
        self._seen += sent.count

    def end_frame(self, frame: int) -> None:
        if self._seen == self._length:
            self._total_energies += self._energies
            self._total_errors += self._errors
            tally_blocks(self._energies, self._histogram)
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
