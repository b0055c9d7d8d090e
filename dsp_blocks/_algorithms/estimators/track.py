"""The estimator ``track``."""

import numpy as np

from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import slot_form
from dsp_blocks._receiver import Follower, fit_slot


class Track(Estimator):
    """Follows complex gain and noise over time and frequency, from the data alone, smoothing as much as they ask for.

    It is told nothing but the constellation. Behind a radio its phase is right up to a quarter-turn.
    """

    needs_samples = needs_qam = follows_phase = lends_phase = tries_again = True
    uses_constants = uses_prior = False

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._form = slot_form(scenario)
        self.reset()

    def reset(self) -> None:
        self._followers = [Follower(self._form) for _ in self.constants.power]

    def estimate(self, seen: Observation, gain: Array) -> None:
        end, width = len(seen.samples), self._form.width
        first, self._noise = end - len(gain), np.empty(gain.shape, np.float32)
        for user, follower in enumerate(self._followers):
            samples, scale = seen.samples[..., user], np.float32(self.constants.power[user] ** -0.5)
            if self.scenario.decide == "slot":
                found, noise = fit_slot(samples, self._form).result()
                np.multiply(found[first:], scale, gain[..., user])
                self._noise[..., user] = noise[first:]
                continue
            for start in range(first, end, width):
                row = slice(start - first, start - first + width)
                found, self._noise[row, :, user] = follower.estimate(samples[: start + width])
                gain[row, :, user] = found * scale

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise
