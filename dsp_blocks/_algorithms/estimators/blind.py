"""The paper's Algorithm 1, as printed."""

import numpy as np

from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants
from dsp_blocks._modulation import kurtosis
from dsp_blocks._parameters import Parameters
from dsp_blocks._receiver import fill_blind

_RUN = 32  # blocks whose constants are laid out in a row, so that the loop over them vectorises


class Blind(Estimator):
    """``α̂ = √((ξ − 1 − I) / (ρd η))`` for the mean interference I, or ``E{|α|}`` where ξ ≤ 1 + I."""

    uses_prior = False

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._table = np.tile([1 + constants.interference, 1 / constants.power, constants.mean_amplitude], _RUN)

    def estimate(self, seen: Observation, gain: Array) -> None:
        fill_blind(seen.power, self._table, gain)

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        """Count the estimate's own error too, judged against the linear MMSE estimate of the signal power from ξ."""
        constants, excess_kurtosis = self.constants, kurtosis(self.scenario.modulation) - 1
        floor, usual = 1 + constants.interference, constants.power * (constants.mean_gain**2 + constants.gain_variance)

        def power_variance(signal: Array) -> Array:
            """Var{ξ} over the square of the usual received power."""
            signal, rest = signal / (usual + floor), floor / (usual + floor)
            return (excess_kurtosis * signal**2 + 2 * signal * rest + rest**2) / seen.count

        swing = 4 * constants.power * constants.gain_variance / (usual + floor) * (usual / (usual + floor))
        trust = swing / (swing + power_variance(usual))
        signal = np.maximum(usual + trust * (seen.power - floor - usual), 0)
        deviation = np.sqrt(trust * power_variance(signal)) * (usual + floor)
        miss = np.sqrt(signal) - np.sqrt(constants.power) * gain.real
        root_variance = deviation * (deviation / (4 * signal + deviation + 1e-30))
        noise[:] = constants.noise_at(signal / constants.power) + miss**2 + root_variance
