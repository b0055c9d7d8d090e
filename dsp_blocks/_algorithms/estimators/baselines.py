"""The estimators that the blind ones are measured against, on bare symbols and on OFDM."""

import math

import numpy as np
from numpy import float32

from dsp_blocks._algorithms.estimators.drawn_slots import drawn_slots
from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._algorithms.gains import slow_constants
from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import comb_of, downlink_ports
from dsp_blocks._receiver import PilotInterpolator


def shared_power(scenario: Parameters) -> Array:
    """For each user, the mean power of the others on its downlink pilot."""
    if scenario.pilot_ports == scenario.users:
        return np.zeros(scenario.users)
    told = slow_constants(scenario)
    offset, slope, rest = told.contamination.T
    return offset**2 + slope**2 * told.gain_variance + rest


class InterpolatedPilot(Estimator):
    """``pilot`` on OFDM: a ``PilotInterpolator`` that is told the covariance over time, from draws of the scenario's
    channel and precoder, and the mean power of the others on a reused pilot."""

    name = "pilot"
    needs_pilots = follows_phase = True
    uses_constants = False

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        comb = comb_of(scenario)
        unread = {
            "modulation": "qpsk",
            "code_rate": 0.5,
            "frames": 1,
            "estimator": "mean",
            "dmrs": "comb",
            "llr_scale": 1,
        }
        self._interpolate = PilotInterpolator(comb, *drawn_slots(scenario.replace(**unread), scenario.channel_stamp))
        self._port, self._shared = downlink_ports(scenario), shared_power(scenario)
        self._rows, self._places = np.divmod(np.flatnonzero(comb.has_data), comb.width)
        self.known = np.full(len(self._rows), len(comb.rows))  # the pilot symbols that each step may use
        if scenario.decide == "running":
            self.known = np.maximum(np.searchsorted(comb.rows, self._rows, "right"), 1)

    def estimate(self, seen: Observation, gain: Array) -> None:
        assert seen.tones is not None
        steps = (seen.count.ravel() - 1).astype(int)
        self._noise = np.empty(gain.shape, float32)
        for known in np.unique(self.known[steps]):
            these = self.known[steps] == known
            at = self._rows[steps[these]], slice(None), self._places[steps[these]]
            for port, user in enumerate(seen.users):
                found, noise = self._interpolate(
                    np.nan_to_num(seen.tones[:known, :, port]), self._port[user], self._shared[user]
                )
                shape = len(found), self.scenario.subbands, -1
                gain[these, :, port] = found.reshape(shape)[at] * self.constants.power[port] ** -0.5
                self._noise[these, :, port] = noise.reshape(shape)[at]

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise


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
