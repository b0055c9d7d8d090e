"""Phase tracking for the estimators that do not follow the phase themselves."""

import numpy as np
from numpy import float32

from dsp_blocks._core import Array, Block, Chunk, Input, Output
from dsp_blocks._numerics import kernel


@kernel
def _derotate(samples: Array, gain: Array, out: Array) -> None:
    y, g = samples.reshape(-1).view(np.float32), gain.reshape(-1).view(np.float32)
    target = out.reshape(-1).view(np.float32)
    for n in range(len(y) // 2):
        a, b, c, d = y[2 * n], y[2 * n + 1], g[2 * n], g[2 * n + 1]
        factor = float32(1) / np.sqrt(c * c + d * d + float32(1e-36))
        target[2 * n], target[2 * n + 1] = (a * c + b * d) * factor, (b * c - a * d) * factor


class PhaseRemover(Block):
    """Derotates each sample ``(subbands, users)`` by the phase of its ``gain``, as ``track`` has found it."""

    def __init__(self, subbands: int, users: int) -> None:
        self.input = Input(subbands, users)
        self.gain = Input(subbands, users)
        self.output = Output(subbands, users)

    def work(self, samples: Chunk, gain: Chunk) -> None:
        _derotate(samples.samples, gain.samples, out := self.output.buffer(samples.count))
        self.output.send(out, samples)
