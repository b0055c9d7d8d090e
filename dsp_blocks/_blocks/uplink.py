"""Uplink data: the users send it after their pilots, and the base station separates them with its channel estimate."""

import dataclasses

import numpy as np

from dsp_blocks._algorithms import Beams
from dsp_blocks._blocks.pilots import PilotInserter
from dsp_blocks._core import Block, Chunk, Input, Output, Slot, aligned_zeros
from dsp_blocks._numerics import to_users
from dsp_blocks._receiver import DriftTracker
from dsp_blocks._scenario import Scenario, class_of


class UplinkTransmitter(PilotInserter):
    """The users' unit-power data symbols ``(subbands, users)`` in; their pilots and then the data out, at power ρu."""

    def __init__(self, scenario: Scenario) -> None:
        self._amplitude = scenario.uplink_power**0.5
        super().__init__(scenario, Slot.UPLINK_PILOTS, self._amplitude)

    def work(self, data: Chunk) -> None:
        scaled = np.multiply(data.samples, self._amplitude, self.output.buffer(data.count))
        super().work(dataclasses.replace(data, samples=scaled))


class Combiner(Block):
    """Uplink samples ``(subbands, antennas)`` and the frame's channel ``estimate`` in.

    For each data symbol, ``output`` gives the users' equalised symbols and ``noise`` the variance expected of their
    errors, both ``(subbands, users)``. ``learned`` is as for a ``Beamformer``.
    """

    def __init__(self, scenario: Scenario, learned: bool = False) -> None:
        self.input = Input(scenario.subbands, scenario.total_antennas)
        self.estimate = Input(scenario.subbands, scenario.users, scenario.total_antennas, per_frame=True)
        if learned:
            self.statistics = Input(3, scenario.users, dtype=float, per_frame=True)
        self.output = Output(scenario.subbands, scenario.users)
        self.noise = Output(scenario.subbands, scenario.users, dtype=np.float32)
        self._beams = Beams(scenario, kind=class_of(scenario.combiner))
        self._width = scenario.row_length

    def work(self, uplink: Chunk, estimate: Chunk, statistics: Chunk | None = None) -> None:
        if uplink.slot != Slot.UPLINK_DATA:
            return
        if uplink.offset == 0:
            if statistics:
                self._beams.take_statistics(statistics.samples[0])
            self._vectors, self._variance = self._beams.combine(estimate.samples[0])
        out, noise = self.output.buffer(uplink.count), self.noise.buffer(uplink.count)
        to_users(uplink.samples, self._vectors, out, self._width)
        noise[:] = self._variance
        self.output.send(out, uplink)
        self.noise.send(noise, uplink)


class UplinkPhaseTracker(Block):
    """Follows each user's phase in a ``Combiner``'s symbols as it drifts from the pilots'. It sends after the slot."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users)
        self.noise = Input(scenario.subbands, scenario.users, dtype=np.float32)
        self.output = Output(scenario.subbands, scenario.users)
        shape, width = (scenario.frame.lengths[Slot.UPLINK_DATA], *self.input.shape), scenario.subband_width
        lead = (-(-scenario.pilot_symbols // width) + 1) / 2
        self._tracker, self._slot = DriftTracker(shape, scenario.modulation, width, lead), aligned_zeros(shape)
        self._waiting: list[Chunk] = []

    def work(self, combined: Chunk, noise: Chunk) -> None:
        self._waiting.append(combined)
        self._slot[combined.offset : combined.offset + combined.count] = combined.samples
        if combined.offset + combined.count < len(self._slot):
            return
        out = self.output.buffer(len(self._slot))
        self._tracker.remove(self._slot, noise.samples[0], out)
        for chunk in self._waiting:
            self.output.send(out[chunk.offset : chunk.offset + chunk.count], chunk)

    def end_frame(self, frame: int) -> None:
        self._waiting.clear()
