"""The estimators that the blind ones are measured against."""

import numpy as np

from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._algorithms.estimators.pilot import InterpolatedPilot
from dsp_blocks._core import Array


class Mean(Estimator):
    """Trusts channel hardening: ``α̂ = E{α}``."""

    uses_data = uses_prior = False

    def estimate(self, seen: Observation, gain: Array) -> None:
        gain[:] = self.constants.mean_gain

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        constants = self.constants
        noise[:] = 1 + constants.interference + constants.power * constants.gain_variance


class Pilot(Estimator):
    """Linear MMSE from K beamformed downlink pilots, which give ``z = s α + n`` with ``s = √(K ρd η)``:

    ``α̂ = E{α} + s V / (s² V + 1) · (z − s E{α})``, where ``V = Var{α}``.
    """

    needs_pilots, behind_radio = True, InterpolatedPilot
    uses_data = uses_prior = False

    def estimate(self, seen: Observation, gain: Array) -> None:
        mean, variance = self.constants.mean_gain, self.constants.gain_variance
        strength = np.sqrt(self.scenario.users * self.constants.power)
        gain[:] = mean + strength * variance / (strength**2 * variance + 1) * (seen.pilot - strength * mean)

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        spread = self.constants.power * self.constants.gain_variance
        super().estimate_noise(seen, gain, noise)
        noise += spread / (self.scenario.users * spread + 1)


class GridGenie(Estimator):
    """``genie`` on OFDM: it is told the gain of every symbol, and the power of the noise and interference in it."""

    name = "genie"
    needs_truth = follows_phase = True
    uses_constants = False

    def estimate(self, seen: Observation, gain: Array) -> None:
        gain[:] = seen.true_gain

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = seen.true_noise


class Genie(Estimator):
    """Is told the true gain."""

    needs_truth, behind_radio = True, GridGenie
    uses_data = uses_prior = False

    def estimate(self, seen: Observation, gain: Array) -> None:
        gain[:] = seen.true_gain
