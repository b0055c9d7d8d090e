"""Blocks that put right the phases that a radio's delays and oscillators leave."""

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Output
from dsp_blocks._ofdm import align_delays
from dsp_blocks._receiver import derotate

_BACK = np.array([1, -1j, -1, 1j], np.complex64)


class PhaseRemover(Block):
    """Derotates each sample ``(subbands, users)`` by the phase of its ``gain``, as ``track`` has found it."""

    def __init__(self, subbands: int, users: int) -> None:
        self.input = Input(subbands, users)
        self.gain = Input(subbands, users)
        self.output = Output(subbands, users)

    def work(self, samples: Chunk, gain: Chunk) -> None:
        derotate(samples.samples, gain.samples, out := self.output.buffer(samples.count))
        self.output.send(out, samples)


class DelayAligner(Block):
    """Takes each user's mean delay out of a channel estimate ``(subbands, users, antennas)``, for precoding.

    The phase that the user sees then slopes across the subbands as it does within them, which lets it tell a steep
    slope from its alias.
    """

    def __init__(self, subbands: int, users: int, antennas: int) -> None:
        self.input = Input(subbands, users, antennas, per_frame=True)
        self.output = Output(subbands, users, antennas, per_frame=True)

    def work(self, estimate: Chunk) -> None:
        out = self.output.buffer(1)
        align_delays(estimate.samples[0].view(np.float32), out[0].view(np.float32))
        self.output.send(out, estimate)


class Derotator(Block):
    """Takes out of equalised symbols ``(subbands, users)`` the quarter ``turns`` that a ``PacketDecoder`` found."""

    def __init__(self, subbands: int, users: int) -> None:
        self.input = Input(subbands, users)
        self.turns = Input(users, dtype=np.uint8, per_frame=True)
        self.output = Output(subbands, users)

    def work(self, symbols: Chunk, turns: Chunk) -> None:
        out = np.multiply(symbols.samples, _BACK[turns.samples[0]], self.output.buffer(symbols.count))
        self.output.send(out, symbols)
