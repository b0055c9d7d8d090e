"""The estimators that go by the received power alone."""

import numpy as np

from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants
from dsp_blocks._modulation import kurtosis
from dsp_blocks._parameters import Parameters
from dsp_blocks._receiver import PosteriorTables, blind_noise, fill_blind

_RUN = 32  # blocks whose constants are laid out in a row, so that the loop over them vectorises


class Blind(Estimator):
    """The paper's: ``α̂ = √((ξ − 1 − I) / (ρd η))`` for the mean interference I, or ``E{|α|}`` where ξ ≤ 1 + I."""

    uses_prior = False

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._table = np.tile([1 + constants.interference, 1 / constants.power, constants.mean_amplitude], _RUN)

    def estimate(self, seen: Observation, gain: Array) -> None:
        fill_blind(seen.power, self._table, gain)

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = blind_noise(self.constants, kurtosis(self.scenario.modulation), seen.power, seen.count, gain)


class Bayes(Estimator):
    """``α̂ = E{α | ξ, n}``: no estimator that sees only the mean power ξ of n samples has a smaller squared error."""

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._tables = PosteriorTables(constants, kurtosis(scenario.modulation))

    def estimate(self, seen: Observation, gain: Array) -> None:
        self._tables.gain(seen.power, seen.count, gain)

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        self._tables.noise(seen.power, seen.count, noise)
