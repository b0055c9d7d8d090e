"""What ``genie`` is told on OFDM: once a frame, the gain α_kk of each data symbol and the power of all else in it."""

import numpy as np

from dsp_blocks._channels import Fading
from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot
from dsp_blocks._mimo import power_shares
from dsp_blocks._receiver import SlotFit, SlotForm
from dsp_blocks._scenario import Scenario


class _Truth(Block):
    def __init__(self, scenario: Scenario) -> None:
        self.output = Output(scenario.subbands, scenario.users, per_frame=True)
        self.noise = Output(scenario.subbands, scenario.users, dtype=np.float32, per_frame=True)
        self._scale = ((scenario.downlink_power * power_shares(scenario)) ** -0.5).astype(np.float32)

    def _send(self, gain: Array, noise: Array, at: Chunk) -> None:
        self.output.send(gain * self._scale, at)
        self.noise.send(noise, at)


class GridTruth(_Truth):
    """From the base station's weights and the ``fading`` on the grid. It is exact. Group it with the emulator."""

    def __init__(self, scenario: Scenario, fading: Fading) -> None:
        self.input = Input(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        super().__init__(scenario)
        self._fading, self._first = fading, scenario.frame.start(Slot.DOWNLINK_PILOTS)
        self._is_data = ~np.isin(np.arange(scenario.downlink_symbols) // scenario.subband_width, scenario.pilot_rows)

    def work(self, weights: Chunk) -> None:
        parts, done = [], 0
        while done < len(self._is_data):
            channel = self._fading.onwards(weights.frame, self._first + done)
            count, subbands, users, antennas = channel.shape
            side_by_side = channel.swapaxes(0, 1).reshape(subbands, -1, antennas) @ weights.samples[0].swapaxes(1, 2)
            parts.append(side_by_side.reshape(subbands, count, users, users).swapaxes(0, 1))
            done += count
        gains = np.concatenate(parts)[self._is_data]
        leaks = np.einsum("tskj,kj->tsk", np.square(np.abs(gains)), 1 - np.eye(len(self._scale), dtype=np.float32))
        self._send(np.einsum("tskk->tsk", gains), 1 + leaks, weights)


class FittedTruth(_Truth):
    """Behind radios, whose own gains and phases no one knows: the fit of the received data to the symbols ``sent``."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users)
        self.sent = Input(scenario.subbands, scenario.users)
        super().__init__(scenario)
        self._form, self._length = SlotForm.of(scenario), scenario.frame.lengths[Slot.DOWNLINK_DATA]

    def start(self) -> None:
        self._kept = np.zeros((2, self._length, *self.input.shape), np.complex64)

    def work(self, received: Chunk, sent: Chunk) -> None:
        self._kept[:, received.offset : received.offset + received.count] = received.samples, sent.samples
        if received.offset + received.count == self._length:
            fits = [SlotFit(heard, self._form, known).result() for heard, known in self._kept.transpose(3, 0, 1, 2)]
            gain, noise = (np.stack(parts, axis=-1) for parts in zip(*fits, strict=True))
            self._send(gain, noise, Chunk(received.frame, received.slot, 0, 1, received.stamp_ns, gain))
