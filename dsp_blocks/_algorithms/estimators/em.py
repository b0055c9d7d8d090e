"""The constellation fit that starts from what the users are told."""

import numpy as np

from dsp_blocks._algorithms.estimators.constellation_fit import ConstellationEstimator
from dsp_blocks._algorithms.estimators.estimator import Observation
from dsp_blocks._algorithms.estimators.track import Track
from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants
from dsp_blocks._modulation import kurtosis
from dsp_blocks._parameters import Parameters
from dsp_blocks._receiver import UNAIDED_PASSES, Belief, PosteriorTables, first_guess

_PASSES = {"qpsk": (1, 2), "16qam": (2, 3), "64qam": (3, 6), "256qam": (4, 8)}  # more gain little


class Em(ConstellationEstimator):
    """Expectation-maximisation of the complex gain and the noise-plus-interference power, started from ``bayes``.

    The posterior of ``bayes`` is also the prior, so where noise hides the constellation the estimate stays near it.
    """

    behind_radio = Track

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._bayes = PosteriorTables(constants, kurtosis(scenario.modulation))
        self.passes, self.last_passes = _PASSES[scenario.modulation]

    def _belief(self, seen: Observation, step: int, samples: Array) -> Belief:
        power = seen.power[step : step + 1]
        gain, real, imaginary, noise, deviation = self._bayes.posterior(power, seen.count[step : step + 1])
        weight = np.square(noise / (deviation + 1e-3 * noise))
        return Belief(power, gain * self.constants.power**0.5, real, imaginary, noise, weight, True)


class UnaidedEm(ConstellationEstimator):
    """``em`` from the samples alone. The equalised symbols are right up to a quarter-turn, which a code must settle.

    The gain includes the receiver's own. Its phase starts within ±45° of zero, and each new fit in a slot keeps the
    quarter-turn of the one before.
    """

    name = "unaided"
    uses_constants = False
    passes, last_passes = UNAIDED_PASSES // 2, UNAIDED_PASSES

    def _belief(self, seen: Observation, step: int, samples: Array) -> Belief:
        return first_guess(samples, self.scenario.modulation, np.nan_to_num(self._fit.direction) if self._done else 1)
