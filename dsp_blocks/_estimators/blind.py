"""The paper's Algorithm 1, as printed."""

import numpy as np
from numpy import float32

from dsp_blocks._constants import SlowConstants
from dsp_blocks._estimators.base import Estimator, Observation
from dsp_blocks._kernel import Array, kernel
from dsp_blocks._scenario import Scenario

_RUN = 32  # blocks whose constants are laid out in a row, so that the loop over them vectorises


@kernel
def _blind(power: Array, table: Array, gain: Array) -> None:
    powers, parts = power.reshape(-1), gain.reshape(-1).view(np.float32)
    floor, scale, fallback = table[0], table[1], table[2]
    for start in range(0, len(powers), len(floor)):
        source, target = powers[start : start + len(floor)], parts[2 * start :]
        for n in range(len(source)):
            excess = source[n] - floor[n]
            root, otherwise = np.sqrt(abs(excess) * scale[n]), fallback[n]
            target[2 * n], target[2 * n + 1] = root if excess > 0 else otherwise, float32(0)


class Blind(Estimator):
    """``α̂ = √((ξ − 1 − I) / (ρd η))`` for the mean interference I, or ``E{|α|}`` where ξ ≤ 1 + I."""

    def __init__(self, scenario: Scenario, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._table = np.tile([1 + constants.interference, 1 / constants.power, constants.mean_amplitude], _RUN)

    def estimate(self, seen: Observation, gain: Array) -> None:
        _blind(seen.power, self._table, gain)
