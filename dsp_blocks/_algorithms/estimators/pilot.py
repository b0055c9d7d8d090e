"""``pilot`` on OFDM: linear MMSE interpolation between the pilots, over frequency and then time."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._algorithms.channels.fading import Fading
from dsp_blocks._algorithms.estimation import channel_estimation
from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._algorithms.sites import precoding_rule
from dsp_blocks._core import Array, Slot
from dsp_blocks._gains import SlowConstants
from dsp_blocks._numerics import add_normal, random_key
from dsp_blocks._ofdm import phasors
from dsp_blocks._parameters import Parameters
from dsp_blocks._receiver import smooth_series, strongest_turn

_DRAWN_SLOTS, _DRAWN_SUBBANDS = 256, 16  # over all users, and in each
_FIRST_DROP = 2**40  # past those of any frame
_SEARCHES = 4  # steps of the smoother towards its likeliest model


def _common_phase(pilots: Array, positions: Array, rows: int) -> Array:
    """The phase ``(..., rows)`` that ``pilots`` ``(..., symbols, tones)`` share, in straight lines between them."""
    steps = np.angle(np.vecdot(pilots[..., :-1, :], pilots[..., 1:, :]))
    known = np.cumsum(np.concatenate([np.zeros((*steps.shape[:-1], 1)), steps], axis=-1), axis=-1)
    known += np.angle((pilots.sum(axis=-1) * np.exp(-1j * known)).sum(axis=-1, keepdims=True))
    if len(positions) == 1:
        return np.repeat(known, rows, axis=-1)
    left = np.clip(np.searchsorted(positions, np.arange(rows)) - 1, 0, len(positions) - 2)
    return known[..., left] + steps[..., left] * (np.arange(rows) - positions[left]) / np.diff(positions)[left]


@functools.lru_cache(maxsize=4)
def _drawn_slots(scenario: Parameters) -> tuple[Array, Array]:
    """Draws of a user's gain and the others' mean leak into it, ``(slots, OFDM symbols, some subbands)``."""
    fading, estimation, rule = Fading(scenario), channel_estimation(scenario), precoding_rule(scenario)
    assert fading.grid
    width, users, first = scenario.subband_width, scenario.users, scenario.frame.start(Slot.DOWNLINK_PILOTS)
    times = np.r_[fading.grid.times[: scenario.pilot_symbols].mean(), fading.grid.times[first::width]]
    middles = fading.grid.frequencies.reshape(-1, width).mean(axis=1)
    frequencies, gains = middles[:: math.ceil(len(middles) / _DRAWN_SUBBANDS)], []
    for drop in range(math.ceil(_DRAWN_SLOTS / users)):
        channel = fading.model.realisation(_FIRST_DROP + drop, times, frequencies)
        key = random_key(scenario.seed, "pilot statistics", drop)
        observed = add_normal(channel[0].copy(), key, 0, estimation.noise_variance**0.5)
        gains.append(
            (channel[1:] @ rule.beams(estimation.checked_estimate(observed)).swapaxes(1, 2)).transpose(2, 3, 0, 1)
        )
    alpha = np.array(gains, complex)
    own = np.einsum("dkktf->dktf", alpha)
    leak = (np.square(np.abs(alpha)).sum(axis=2) - np.square(np.abs(own))) / max(users - 1, 1)
    steps = np.random.default_rng(scenario.seed).standard_normal((*own.shape[:3], 1))
    own = own * np.exp(1j * np.cumsum(steps, axis=2) * math.radians(scenario.phase_noise) * math.sqrt(2))
    return own.reshape(-1, *own.shape[2:]), leak.reshape(-1, *own.shape[2:])


class _InTime(NamedTuple):
    """How the pilot symbols foretell the others, once the common phase is out and the gain has unit mean power."""

    components: Array  # (symbols, symbols), orthonormal: the sums of the pilot symbols that are uncorrelated
    gain: Array  # (rows, components)
    error: Array  # (rows,): what even pilots without noise leave unknown
    leak: Array  # (rows, symbols + 2): from the leak at the pilots, its mean over the band, and one

    @classmethod
    def regressed(cls, own: Array, leak: Array, positions: Array) -> "_InTime":
        own = own * np.exp(-1j * _common_phase(own[:, positions], positions, own.shape[1]))[..., None]
        power = np.square(np.abs(own[:, positions])).mean(axis=(1, 2), keepdims=True) + 1e-30
        own, leak = own / np.sqrt(power), leak / power
        covariance = np.einsum("dtf,dpf->tp", own, own[:, positions].conj()).real / own[:, 0].size
        variances, components = np.linalg.eigh(covariance[positions])
        gain = covariance @ components / (variances + 1e-6)
        error = np.square(np.abs(own - gain @ components.T @ own[:, positions])).mean(axis=(0, 2))
        scale = 1 / (leak.mean(axis=(1, 2), keepdims=True) + 1e-3)  # so that the worst slots do not decide alone
        given, wanted = (
            np.concatenate((part * scale).swapaxes(1, 2)) for part in (_regressors(leak[:, positions]), leak)
        )
        return cls(components, gain, error, np.linalg.lstsq(given, wanted, 1e-3)[0].T)


def _regressors(leak: Array) -> Array:
    ones = np.ones_like(leak[..., :1, :])
    return np.concatenate([leak, ones * leak.mean(axis=(-2, -1), keepdims=True), ones], axis=-2)


def _smoothed(values: Array, variance: float) -> Array:
    model, variances = np.zeros(3, float32), np.full(len(values), variance, float32)
    for _ in range(_SEARCHES):
        smooth_series(out := values.astype(float32), variances, False, model)
    return out


class InterpolatedPilot(Estimator):
    """Finds the delay and the frequency offset in its pilots, takes them out, and interpolates the rest.

    Across frequency, each slot's own likeliest covariance is used. Across time it is told the covariance, from draws
    of the scenario's channel and precoder. The other users' pilots tell it their interference in each subband.
    """

    name = "pilot"
    needs_pilots = follows_phase = True
    uses_constants = False

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._positions, width = np.array(scenario.pilot_rows), scenario.subband_width
        unread = {"modulation": "qpsk", "code_rate": 0.5, "frames": 1, "estimator": "mean", "uplink": False}
        own, leak = _drawn_slots(scenario.replace(**unread))
        counts = range(1, len(self._positions) + 1)
        self._in_time = [_InTime.regressed(own, leak, self._positions[:count]) for count in counts]
        steps = np.arange(scenario.downlink_symbols)
        self._rows, self._places = np.divmod(steps[~np.isin(steps // width, self._positions)], width)
        self._known = np.full(len(self._rows), len(self._positions))  # the pilot symbols that each step may use
        if scenario.decide == "running":
            self._known = np.maximum(np.searchsorted(self._positions, self._rows), 1)

    def estimate(self, seen: Observation, gain: Array) -> None:
        assert seen.tones is not None
        steps = (seen.count.ravel() - 1).astype(int)
        self._noise = np.empty(gain.shape, float32)
        for known in np.unique(self._known[steps]):
            these = self._known[steps] == known
            at = self._rows[steps[these]], slice(None), self._places[steps[these]]
            for port, user in enumerate(seen.users):
                found, noise = self._interpolate(np.nan_to_num(seen.tones[:known, :, port]), user)
                shape = len(found), self.scenario.subbands, -1
                gain[these, :, port] = found.reshape(shape)[at] * self.constants.power[port] ** -0.5
                self._noise[these, :, port] = noise.reshape(shape)[at]

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise

    def _interpolate(self, tones: Array, user: int) -> tuple[Array, Array]:
        """Gain and noise ``(OFDM symbols, subcarriers)``, from one user's ``tones`` in noise of unit power."""
        users, width, in_time = self.scenario.users, self.scenario.subband_width, self._in_time[len(tones) - 1]
        subcarriers = np.arange(tones.shape[1])
        own = tones[:, user::users] / math.sqrt(users)
        turn = phasors(strongest_turn(own) / users * subcarriers)
        own = own * turn[user::users].conj()
        phase = phasors(_common_phase(own, self._positions[: len(tones)], len(in_time.gain)))[:, None]
        own = in_time.components.T @ (own * phase[self._positions[: len(tones)]].conj())
        smooth = np.array([_smoothed(part.real, 0.5 / users) + 1j * _smoothed(part.imag, 0.5 / users) for part in own])
        error = np.clip(1 / users - np.square(np.abs(own - smooth)).mean(axis=1), 0, None)
        power = np.square(np.abs(smooth)).mean() + 1e-12
        nearest = _nearest(user, users, len(subcarriers), width)
        gain = in_time.gain @ smooth[:, nearest].mean(axis=1) * phase * turn

        leak = np.zeros(tones.shape)  # the others' mean
        for other in set(range(users)) - {user}:
            excess = (np.square(np.abs(tones[:, other::users])) - 1) / users / (users - 1)
            leak += excess[:, _nearest(other, users, len(subcarriers), width)].mean(axis=1)
        variance = (2 * max(leak.mean(), 0) * users + 1) / users**2 / max(users - 1, 1)
        leak = np.repeat([_smoothed(row[::width], variance) for row in leak], width, axis=1)
        leak = np.maximum(in_time.leak @ _regressors(leak / power), 0) * power * (users - 1)
        return gain, 1 + leak + (power * in_time.error + np.square(in_time.gain) @ error)[:, None]


@functools.lru_cache(maxsize=256)
def _nearest(user: int, users: int, subcarriers: int, width: int) -> Array:
    """For each subcarrier, ``(2, subcarriers)``: twice the user's nearest tone within its subband, whose beam it
    shares, or else the tones on either side."""
    places, tones = np.arange(subcarriers), np.arange(user, subcarriers, users)
    after = np.minimum(np.searchsorted(tones, places), len(tones) - 1)
    sides = np.array([np.maximum(after - 1, 0), after])
    distance = np.where(tones[sides] // width == places // width, np.abs(tones[sides] - places), subcarriers)
    return np.where(distance.min(axis=0) < subcarriers, sides[distance.argmin(axis=0), places], sides)
