"""The estimators that the blind ones are measured against."""

import math

import numpy as np

from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._algorithms.estimators.pilot import InterpolatedPilot
from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants
from dsp_blocks._parameters import Parameters


class Mean(Estimator):
    """Trusts channel hardening: ``α̂ = E{α}``."""

    uses_data = uses_prior = False

    def estimate(self, seen: Observation, gain: Array) -> None:
        gain[:] = self.constants.mean_gain

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        constants = self.constants
        noise[:] = 1 + constants.interference + constants.power * constants.gain_variance


class Pilot(Estimator):
    """Linear MMSE from τ beamformed downlink pilots, which give ``z = s α + n`` with ``s = √(τ ρd η)``:

    ``α̂ = E{α} + s V / (s² V + Var{n}) · (z − E{z})``, where ``V = Var{α}``.

    Where pilots are reused, n holds the others' beams, and s the part of them that goes with α.
    """

    needs_pilots, behind_radio = True, InterpolatedPilot
    uses_data = uses_prior = False

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        (offset, slope, rest), root = constants.contamination.T, math.sqrt(scenario.pilot_ports)
        strength, noise = root * (np.sqrt(constants.power) + slope), 1 + scenario.pilot_ports * rest
        self._expected = root * (np.sqrt(constants.power) * constants.mean_gain + offset)
        share = constants.gain_variance / (strength**2 * constants.gain_variance + noise)
        self._weight, self._error = strength * share, constants.power * noise * share

    def estimate(self, seen: Observation, gain: Array) -> None:
        gain[:] = self.constants.mean_gain + self._weight * (seen.pilot - self._expected)

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        super().estimate_noise(seen, gain, noise)
        noise += self._error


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
