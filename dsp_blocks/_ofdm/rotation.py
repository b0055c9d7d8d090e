"""Blocks that put right the phases that a radio's delays and oscillators leave."""

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output
from dsp_blocks._numerics import kernel

_BACK = np.array([1, -1j, -1, 1j], np.complex64)


@kernel
def _align(estimate: Array, out: Array) -> None:
    """Turn back the mean phase step from subband to subband. Both arrays have real and imaginary parts in turn."""
    subbands, users, parts = estimate.shape
    for user in range(users):
        real = imaginary = 0.0
        for subband in range(1, subbands):
            below, here = estimate[subband - 1, user], estimate[subband, user]
            along = across = np.float32(0)
            for n in range(parts // 2):
                along += here[2 * n] * below[2 * n] + here[2 * n + 1] * below[2 * n + 1]
                across += here[2 * n + 1] * below[2 * n] - here[2 * n] * below[2 * n + 1]
            real, imaginary = real + float(along), imaginary + float(across)
        size = np.sqrt(real * real + imaginary * imaginary)
        step, phasor = complex(real / size, -imaginary / size) if size > 0 else 1 + 0j, 1 + 0j
        for subband in range(subbands):
            here, turned = estimate[subband, user], out[subband, user]
            cosine, sine = np.float32(phasor.real), np.float32(phasor.imag)
            for n in range(parts // 2):
                a, b = here[2 * n], here[2 * n + 1]
                turned[2 * n], turned[2 * n + 1] = a * cosine - b * sine, a * sine + b * cosine
            phasor *= step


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
        _align(estimate.samples[0].view(np.float32), out[0].view(np.float32))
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
