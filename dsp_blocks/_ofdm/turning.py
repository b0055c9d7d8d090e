"""Blocks that turn equalised symbols back to where they were sent."""

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot
from dsp_blocks._mimo import Combiner, combining_vectors
from dsp_blocks._ofdm.learning import with_large_scale
from dsp_blocks._ofdm.phase import track_phase
from dsp_blocks._scenario import Scenario

_BACK = np.array([1, -1j, -1, 1j], np.complex64)


class Unturn(Block):
    """Takes out of equalised symbols ``(subbands, users)`` the quarter ``turns`` that a ``PacketDecoder`` found."""

    def __init__(self, subbands: int, users: int) -> None:
        self.input = Input(subbands, users)
        self.turns = Input(users, dtype=np.uint8, per_frame=True)
        self.output = Output(subbands, users)

    def work(self, symbols: Chunk, turns: Chunk) -> None:
        out = np.multiply(symbols.samples, _BACK[turns.samples[0]], self.output.buffer(symbols.count))
        self.output.send(out, symbols)


class TrackingCombiner(Combiner):
    """A ``Combiner`` that follows each user's phase as it drifts from that of the pilots. It sends after the slot.

    It reads the large-scale fading from the estimate, and not from the scenario.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._waiting: list[Chunk] = []

    def work(self, uplink: Chunk, estimate: Chunk) -> None:
        scenario = self._scenario
        if uplink.slot != Slot.UPLINK_DATA:
            return
        self._waiting.append(uplink)
        if uplink.offset + uplink.count < scenario.frame.lengths[Slot.UPLINK_DATA]:
            return
        vectors, variance = combining_vectors(estimate.samples[0], self._as_heard(estimate.samples[0]))
        received = np.concatenate([chunk.samples for chunk in self._waiting])
        symbols, width = (received.swapaxes(0, 1) @ vectors.swapaxes(1, 2)).swapaxes(0, 1), scenario.subband_width
        for user, scale in enumerate(variance.T**0.5):
            drifting = symbols[..., user] / scale
            tracked = track_phase(drifting, scenario.modulation, width)
            # Next to the pilots the phase is still theirs, so any quarter-turn there is the tracker's.
            turns = round(np.angle(np.vdot(drifting[:width], tracked[:width])) / (np.pi / 2))
            symbols[..., user] = tracked * scale * _BACK[turns % 4]
        for chunk in self._waiting:
            self.output.send(symbols[chunk.offset : chunk.offset + chunk.count], chunk)
            self.noise.send(np.broadcast_to(variance, (chunk.count, *variance.shape)), chunk)

    def end_frame(self, frame: int) -> None:
        self._waiting.clear()

    def _as_heard(self, estimate: Array) -> Scenario:
        """The scenario with each β solved from the estimate's mean power, ``γ = τρβ² / (τρβ + 1)``."""
        energy = self._scenario.pilot_symbols * self._scenario.uplink_power
        power = (np.abs(estimate) ** 2).mean(axis=(0, 2), dtype=float)
        return with_large_scale(self._scenario, (power + np.sqrt(power**2 + 4 * power / energy)) / 2)
