"""Blocks that know the truth, and score a receiver against it. Of the receivers, only ``genie`` is told any of it.

On OFDM it is told, once a frame, the gain α_kk of each data symbol and the power of all else in it.
"""

import math
from typing import Any, Protocol

import numpy as np

from dsp_blocks._algorithms import Fading, power_shares
from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, Span, aligned_zeros
from dsp_blocks._modulation import level_scale
from dsp_blocks._ofdm import phasors
from dsp_blocks._parts import beams_in_turn, comb_of, data_mask, layout_of
from dsp_blocks._receiver import DROPPED_BITS, add_error_energies, count_errors, own_gains, strongest_turn, tally_blocks
from dsp_blocks._scenario import Scenario


class TrueGain(Block):
    """The base station's weights in; once a frame, the true α_kk ``(subbands, users)`` out.

    If the channel ages or is predicted, the chunk holds one row for each downlink data symbol. Give it the ``fading``
    of a ``Loopback`` in its own group, or it draws the same channel once more.
    """

    def __init__(self, scenario: Scenario, fading: Fading | None = None) -> None:
        self.input = Input(scenario.subbands, scenario.users, scenario.total_antennas, per_frame=True)
        self.output = Output(scenario.subbands, scenario.users, per_frame=True)
        self._fading = fading = fading or Fading(scenario)
        self._scale = ((scenario.downlink_power * power_shares(scenario)) ** -0.5).astype(np.float32)
        first = scenario.frame.start(Slot.DOWNLINK_DATA)
        self._positions = range(first, scenario.coherence_symbols if fading.ages or scenario.predicts else first + 1)
        self._scenario, self._pilots = scenario, scenario.frame.lengths[Slot.DOWNLINK_PILOTS]

    def work(self, weights: Chunk) -> None:
        out = self.output.buffer(len(self._positions))
        parts = beams_in_turn(self._scenario, weights.count)[self._pilots :]
        for row, position, part in zip(out, self._positions, parts, strict=False):
            own_gains(self._fading.at(weights.frame, position), weights.samples[part], self._scale, row)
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
        self._symbols = np.count_nonzero(data_mask(scenario, slot))  # a hole adds to none of the sums
        self._energies = aligned_zeros((2, 2 * math.prod(self._shape)), np.float32)
        self._errors = aligned_zeros((2, math.prod(self._shape)), np.uint32)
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
            "symbols": np.full(self._shape[1], self._frames * self._symbols),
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


class TrackingErrorProbe(Block):
    """Scores the ``gain`` of every data symbol against its ``true_gain``. The report has ``sums`` of ``|α̂ − α|²`` and
    of ``|α|²``, ``(frames, 2, users)``.

    With ``derotated``, the estimate is of samples that lost the phase of ``removed_phase``. With ``quarter_turns``,
    each slot's estimate is given its best one, which a decoder would find.
    """

    def __init__(self, scenario: Scenario, derotated: bool, quarter_turns: bool) -> None:
        shape = (scenario.subbands, scenario.users)
        self.gain = Input(*shape)
        self.true_gain = Input(*shape, per_frame=True)
        if derotated:
            self.removed_phase = Input(*shape)
        self._turns = 1j ** np.arange(4 if quarter_turns else 1)[:, None]
        self._slot = np.zeros((scenario.frame.lengths[Slot.DOWNLINK_DATA], *shape), complex)
        self._is_data = data_mask(scenario)[..., None]
        self._sums: list[Array] = []

    def work(self, gain: Chunk, true_gain: Chunk, removed_phase: Chunk | None = None) -> None:
        end = gain.offset + gain.count
        self._slot[gain.offset : end] = gain.samples * (np.sign(removed_phase.samples) if removed_phase else 1)
        if end == len(self._slot):
            truth = true_gain.samples * self._is_data
            self._slot *= self._is_data
            turn = self._turns[(self._turns * (self._slot * truth.conj()).sum(axis=(0, 1))).real.argmax(axis=0), 0]
            self._sums.append(np.square(np.abs([turn * self._slot - truth, truth])).sum(axis=(1, 2)))

    def report(self) -> dict[str, Any]:
        return {"sums": np.array(self._sums)}


def _gains(channel: Array, weights: Array) -> Array:
    """``(symbols, subbands, users, beams)``, from the channel at each symbol and the weights of each subband."""
    count, subbands, users, antennas = channel.shape
    side_by_side = channel.swapaxes(0, 1).reshape(subbands, -1, antennas) @ weights.swapaxes(1, 2)
    return side_by_side.reshape(subbands, count, users, users).swapaxes(0, 1)


class _Truth(Block):
    def __init__(self, scenario: Scenario) -> None:
        self.weights = Input(scenario.subbands, scenario.users, scenario.total_antennas, per_frame=True)
        self.output = Output(scenario.subbands, scenario.users, per_frame=True)
        self.noise = Output(scenario.subbands, scenario.users, dtype=np.float32, per_frame=True)
        self._scale = ((scenario.downlink_power * power_shares(scenario)) ** -0.5).astype(np.float32)
        self._scenario = scenario
        self._is_data = comb_of(scenario).has_data if scenario.pilot_rows else np.ones(scenario.downlink_symbols, bool)

    def _send(self, gains: Array, floor: Array | float, at: Span) -> None:
        leaks = np.einsum("tskj,kj->tsk", np.square(np.abs(gains)), 1 - np.eye(len(self._scale), dtype=np.float32))
        self.output.send(np.einsum("tskk->tsk", gains) * self._scale, at)
        self.noise.send(floor + leaks, at)


class GridTruth(_Truth):
    """From the base station's ``weights`` and the ``fading`` on the grid. Group it with the emulator."""

    def __init__(self, scenario: Scenario, fading: Fading) -> None:
        super().__init__(scenario)
        self._fading, self._first = fading, scenario.frame.start(Slot.DOWNLINK_PILOTS)

    def work(self, weights: Chunk) -> None:
        parts, done, beams = [], 0, beams_in_turn(self._scenario, weights.count)
        while done < len(self._is_data):
            channel = self._fading.onwards(weights.frame, self._first + done)
            parts.append(
                _gains(channel[: beams.searchsorted(beams[done], "right") - done], weights.samples[beams[done]])
            )
            done += len(parts[-1])
        self._send(np.concatenate(parts)[self._is_data], 1.0, weights)


class Emulator(Protocol):
    def downlink_channel(self, frame: int, row: int) -> Array:
        """What the array's samples meet in an OFDM symbol of the downlink, ``(subcarriers, users, antennas)``."""


class RadioTruth(_Truth):
    """Behind emulated radios: from the ``emulator``'s channel and chains in the array's ``frame``, and the modulator's
    ``factors``. Group it with the emulator.

    A user's oscillator, timing and scale are not the emulator's to tell. So a phase and a delay for each OFDM symbol,
    and one scale and noise floor, are fitted to the data ``received`` and the symbols ``sent`` to all users.
    """

    def __init__(self, scenario: Scenario, emulator: Emulator) -> None:
        self.received = Input(scenario.subbands, scenario.users)
        self.sent = Input(scenario.subbands, scenario.users)
        self.frame = Input(1, dtype=np.int64, per_frame=True)
        self.factors = Input(scenario.subbands * scenario.subband_width, scenario.antennas, per_frame=True)
        super().__init__(scenario)
        self._emulator, self._width = emulator, scenario.subband_width
        self._frequencies = layout_of(scenario).frequencies.reshape(-1, self._width).T
        self._filled = float(data_mask(scenario).mean())

    def start(self) -> None:
        rows = -(-np.count_nonzero(self._is_data) // self._width)
        self._kept = np.zeros((2, rows * self._width, *self.sent.shape), np.complex64)

    def work(self, received: Chunk, sent: Chunk, frame: Chunk, factors: Chunk, weights: Chunk) -> None:
        end, width, (subbands, users) = received.offset + received.count, self._width, self.sent.shape
        self._kept[:, received.offset : end] = received.samples, sent.samples
        if end < np.count_nonzero(self._is_data):
            return
        rows, beams = [], beams_in_turn(self._scenario, weights.count)[::width]
        for row in np.flatnonzero(self._is_data[::width]):
            channel = self._emulator.downlink_channel(int(frame.samples[0, 0]), int(row))
            channel = channel.reshape(subbands, width, users, -1).swapaxes(0, 1)
            rows.append(
                _gains(channel * factors.samples[0].reshape(width, subbands, 1, -1), weights.samples[beams[row]])
            )
        gains, (heard, symbols) = np.concatenate(rows), self._kept
        expected = np.einsum("tskj,tsj->tsk", gains, symbols)
        radios = np.stack([self._radios(heard[..., user], expected[..., user]) for user in range(users)], axis=-1)
        floor = np.square(np.abs(heard - radios * expected))[:end].mean(axis=(0, 1)) / self._filled + 1e-12
        self._send((gains * radios[..., None])[:end], floor, Span(received.frame, received.slot, 0, 1, sent.stamp_ns))

    def _radios(self, heard: Array, expected: Array) -> Array:
        """What is left between one user's ``expected`` samples and those it ``heard``."""
        products = (heard * expected.conj()).reshape(-1, *self._frequencies.shape)
        factors = phasors(strongest_turn(products.swapaxes(1, 2).reshape(len(products), -1)) * self._frequencies)
        weights = np.square(np.abs(expected)).reshape(products.shape) + 1e-30
        arms = self._frequencies - np.average(self._frequencies, weights=weights.sum(axis=0))
        scale = np.abs((products * factors.conj()).sum(axis=(1, 2))).sum() / weights.sum() + 1e-15
        for _ in range(2):
            factors = factors * np.sign((products * factors.conj()).sum(axis=(1, 2), keepdims=True))
            tilts = ((products * factors.conj()).imag * arms).sum(axis=(1, 2)) / (weights * arms**2).sum(axis=(1, 2))
            factors *= phasors(tilts[:, None, None] / scale * arms)
        return (factors * np.float32(scale)).reshape(heard.shape)
