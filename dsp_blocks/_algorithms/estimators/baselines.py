"""The estimators that the blind ones are measured against, on bare symbols and on OFDM."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy import float32

from dsp_blocks._algorithms.channels.fading import Fading
from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._algorithms.gains import site_shares, slow_constants
from dsp_blocks._algorithms.sites import Beams, Forecasts, Sites
from dsp_blocks._core import Array, Slot
from dsp_blocks._gains import SlowConstants
from dsp_blocks._mimo import despread
from dsp_blocks._numerics import add_normal, random_key
from dsp_blocks._ofdm import align_delays
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import beams_in_turn, comb_of, downlink_ports, uplink_pilots
from dsp_blocks._receiver import PilotInterpolator

_DRAWN_SLOTS, _DRAWN_SUBBANDS = 256, 16  # over all users, and in each
_FIRST_DROP = 2**40  # past those of any frame
_SLOTS_OF_A_DROP = 4
Slots = Iterator[tuple[Array, Array]]  # the channel in each OFDM symbol, and the estimates that take turns


def _received(scenario: Parameters, channel: Array, purpose: str, index: int) -> Array:
    received = np.ascontiguousarray((uplink_pilots(scenario) @ channel).swapaxes(0, 1) * scenario.uplink_power**0.5)
    return add_normal(received, random_key(scenario.seed, purpose, index))


def _stale_slots(scenario: Parameters, model: ChannelModel, times: Array, middles: Array, some: slice) -> Slots:
    """From the pilots at the first of the ``times``."""
    sites = Sites(scenario)
    for drop in itertools.count():
        channel = model.realisation(_FIRST_DROP + drop, times, middles[some])
        received = _received(scenario, channel[0], "pilot statistics", drop)
        yield channel[1:], sites.estimate(received, np.empty_like(channel[0]))[None]


def _predicted_slots(scenario: Parameters, model: ChannelModel, times: Array, middles: Array, some: slice) -> Slots:
    """A few slots of each drop, after the predictor has had its time."""
    learning = scenario.algorithms.channel_estimator.learning_frames
    starts = np.arange(learning + _SLOTS_OF_A_DROP) * model.frame_seconds
    sites, observed = Forecasts(scenario), np.empty((len(middles), scenario.users, scenario.total_antennas), "F")
    despreader, plain = sites.despreader(), sites.statistics()
    for drop in itertools.count():
        for frame, channel in enumerate(model.realisation(_FIRST_DROP + drop, starts + times[0], middles)):
            number = 2 * drop * len(starts) + frame  # the gap has the predictor start afresh
            despread(despreader, _received(scenario, channel, "pilot statistics", number), observed)
            estimates, _ = sites.predict(observed, number, plain)
            if frame >= learning:
                if scenario.sites == 1:
                    align_delays(estimates.copy(), estimates := np.empty(estimates.shape, np.complex64))
                channels = model.realisation(_FIRST_DROP + drop, starts[frame] + times[1:], middles[some])
                yield channels, np.ascontiguousarray(estimates[int(scenario.uplink) :, some])


@functools.lru_cache(maxsize=4)
def _drawn_slots(scenario: Parameters, _stamp: str) -> tuple[Array, Array]:
    """Draws of a user's gain and another port's mean leak into it, ``(slots, OFDM symbols, some subbands)``."""
    fading, beams, port = Fading(scenario), Beams(scenario), downlink_ports(scenario)
    assert fading.grid
    width, first = scenario.subband_width, scenario.frame.start(Slot.DOWNLINK_PILOTS)
    times = np.r_[fading.grid.times[: scenario.pilot_symbols].mean(), fading.grid.times[first::width]]
    middles = fading.grid.frequencies.reshape(-1, width).mean(axis=1)
    some = slice(None, None, math.ceil(len(middles) / _DRAWN_SUBBANDS))
    predicted = scenario.predicts and fading.model.drop_frames != 1
    slots = (_predicted_slots if predicted else _stale_slots)(scenario, fading.model, times, middles, some)
    amplitudes = beams.amplitudes(site_shares(scenario))
    others = (port[:, None] != port) / max(scenario.pilot_ports - 1, 1)
    owns, leaks = [], []
    for channel, estimates in itertools.islice(slots, math.ceil(_DRAWN_SLOTS / scenario.users)):
        weights = np.array([beams.fill(estimate, amplitudes, np.empty_like(estimate)) for estimate in estimates])
        alpha = (channel @ weights[beams_in_turn(scenario, len(weights))[::width]].swapaxes(2, 3)).astype(complex)
        owns.append(np.einsum("tfkk->ktf", alpha))
        leaks.append(np.einsum("tfkj,kj->ktf", np.square(np.abs(alpha)), others))
    own = np.concatenate(owns)
    steps = np.random.default_rng(scenario.seed).standard_normal((*own.shape[:2], 1))
    wander = np.exp(1j * np.cumsum(steps, axis=1) * math.radians(scenario.phase_noise) * math.sqrt(2))
    return own * wander, np.concatenate(leaks)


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
        self._interpolate = PilotInterpolator(comb, *_drawn_slots(scenario.replace(**unread), scenario.channel_stamp))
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
