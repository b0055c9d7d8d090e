"""Blocks that put right the phases that a radio's delays and oscillators leave."""

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Output
from dsp_blocks._ofdm.layout import phasors
from dsp_blocks._ofdm.phase import track_phase

_BACK = np.array([1, -1j, -1, 1j], np.complex64)


class DelayAligner(Block):
    """Takes each user's mean delay out of a channel estimate ``(subbands, users, antennas)``, for precoding.

    The phase that the user sees then slopes across the subbands as it does within them, which lets it tell a steep
    slope from its alias.
    """

    def __init__(self, subbands: int, users: int, antennas: int) -> None:
        self.input = Input(subbands, users, antennas, per_frame=True)
        self.output = Output(subbands, users, antennas, per_frame=True)

    def work(self, estimate: Chunk) -> None:
        channel = estimate.samples[0]
        slopes = np.angle(np.vecdot(channel[:-1], channel[1:]).sum(axis=0))
        factors = phasors(-np.outer(np.arange(len(channel)), slopes))[..., None]
        self.output.send(np.multiply(estimate.samples, factors, self.output.buffer(1)), estimate)


class UplinkPhaseTracker(Block):
    """Follows each user's phase in a ``Combiner``'s symbols as it drifts from the pilots'. It sends after the slot."""

    def __init__(self, subbands: int, users: int, length: int, modulation: str, width: int) -> None:
        self.input = Input(subbands, users)
        self.noise = Input(subbands, users, dtype=np.float32)
        self.output = Output(subbands, users)
        self._length, self._modulation, self._width = length, modulation, width
        self._waiting: list[Chunk] = []

    def work(self, combined: Chunk, noise: Chunk) -> None:
        self._waiting.append(combined)
        if combined.offset + combined.count < self._length:
            return
        symbols, width = self.output.buffer(self._length), self._width
        np.concatenate([chunk.samples for chunk in self._waiting], out=symbols)
        for user, scale in enumerate(noise.samples[0].T ** 0.5):
            drifting = symbols[..., user] / scale
            tracked = track_phase(drifting, self._modulation, width)
            # Next to the pilots the phase is still theirs, so any quarter-turn there is the tracker's.
            turns = round(np.angle(np.vdot(drifting[:width], tracked[:width])) / (np.pi / 2))
            symbols[..., user] = tracked * scale * _BACK[turns % 4]
        for chunk in self._waiting:
            self.output.send(symbols[chunk.offset : chunk.offset + chunk.count], chunk)

    def end_frame(self, frame: int) -> None:
        self._waiting.clear()


class Derotator(Block):
    """Takes out of equalised symbols ``(subbands, users)`` the quarter ``turns`` that a ``PacketDecoder`` found."""

    def __init__(self, subbands: int, users: int) -> None:
        self.input = Input(subbands, users)
        self.turns = Input(users, dtype=np.uint8, per_frame=True)
        self.output = Output(subbands, users)

    def work(self, symbols: Chunk, turns: Chunk) -> None:
        out = np.multiply(symbols.samples, _BACK[turns.samples[0]], self.output.buffer(symbols.count))
        self.output.send(out, symbols)
