"""The paper's Algorithm 1, as printed."""

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel


@kernel
def fill_blind(power: Array, table: Array, gain: Array) -> None:
    powers, parts = power.reshape(-1), gain.reshape(-1).view(np.float32)
    floor, scale, fallback = table[0], table[1], table[2]
    for start in range(0, len(powers), len(floor)):
        source, target = powers[start : start + len(floor)], parts[2 * start :]
        for n in range(len(source)):
            excess = source[n] - floor[n]
            root, otherwise = np.sqrt(abs(excess) * scale[n]), fallback[n]
            target[2 * n], target[2 * n + 1] = root if excess > 0 else otherwise, float32(0)
