"""What ``genie`` is told on OFDM: once a frame, the gain α_kk of each data symbol and the power of all else in it."""

from typing import Protocol

import numpy as np

from dsp_blocks._algorithms import Fading, power_shares
from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, Span
from dsp_blocks._ofdm import phasors
from dsp_blocks._parts import layout_of
from dsp_blocks._receiver import strongest_turn
from dsp_blocks._scenario import Scenario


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
        self._is_data = ~np.isin(np.arange(scenario.downlink_symbols) // scenario.subband_width, scenario.pilot_rows)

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
        parts, done = [], 0
        while done < len(self._is_data):
            parts.append(_gains(self._fading.onwards(weights.frame, self._first + done), weights.samples[0]))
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

    def start(self) -> None:
        rows = -(-np.count_nonzero(self._is_data) // self._width)
        self._kept = np.zeros((2, rows * self._width, *self.sent.shape), np.complex64)

    def work(self, received: Chunk, sent: Chunk, frame: Chunk, factors: Chunk, weights: Chunk) -> None:
        end, width, (subbands, users) = received.offset + received.count, self._width, self.sent.shape
        self._kept[:, received.offset : end] = received.samples, sent.samples
        if end < np.count_nonzero(self._is_data):
            return
        rows = []
        for row in np.flatnonzero(self._is_data[::width]):
            channel = self._emulator.downlink_channel(int(frame.samples[0, 0]), int(row))
            channel = channel.reshape(subbands, width, users, -1).swapaxes(0, 1)
            rows.append(_gains(channel * factors.samples[0].reshape(width, subbands, 1, -1), weights.samples[0]))
        gains, (heard, symbols) = np.concatenate(rows), self._kept
        expected = np.einsum("tskj,tsj->tsk", gains, symbols)
        radios = np.stack([self._radios(heard[..., user], expected[..., user]) for user in range(users)], axis=-1)
        floor = np.square(np.abs(heard - radios * expected))[:end].mean(axis=(0, 1)) + 1e-12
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
