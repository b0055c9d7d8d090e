"""The estimators that need no downlink pilots.

``blind`` and ``bayes`` go by the received power alone. ``track`` and ``em`` use the constellation too, the latter at a
constant cost for each symbol.
"""

from abc import abstractmethod

import numpy as np

from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._core import Array, Slot
from dsp_blocks._gains import SlowConstants
from dsp_blocks._modulation import kurtosis
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import holes_of, slot_form
from dsp_blocks._receiver import (
    UNAIDED_PASSES,
    Belief,
    Fit,
    Follower,
    PosteriorTables,
    SlotFit,
    blind_noise,
    fill_blind,
    first_guess,
    fit_slot,
)

_RUN = 32  # blocks whose constants are laid out in a row, so that the loop over them vectorises
_PASSES = {"qpsk": (1, 2), "16qam": (2, 3), "64qam": (3, 6), "256qam": (4, 8)}  # more gain little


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


class Track(Estimator):
    """Follows complex gain and noise over time and frequency, from the data alone, smoothing as much as they ask for.

    It is told the constellation, and on bare symbols the noise floor. On OFDM its phase is right up to a quarter-turn.
    """

    needs_samples = needs_qam = follows_phase = lends_phase = tries_again = True
    uses_constants = uses_prior = False

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._form, self._scale = slot_form(scenario), np.asarray(constants.power, float) ** -0.5
        self._holes = holes_of(scenario)
        self._fit: SlotFit | None = None
        self._shape: tuple[int, ...] = ()
        self._noise: Array = np.empty(0, np.float32)
        self._followers: list[Follower] = []

    def reset(self) -> None:
        self._followers = []

    def estimate(self, seen: Observation, gain: Array) -> None:
        if self._noise.shape != gain.shape:
            self._noise = np.empty(gain.shape, np.float32)
        samples = seen.samples
        if self._holes is not None:
            samples = np.where(self._holes[: len(samples), :, None], np.nan, samples)
        if self.scenario.decide == "running":
            self._follow(samples, gain)
            return
        if self._fit and samples.shape == self._shape:
            self._fit.fit(samples)
        else:
            self._fit, self._shape = fit_slot(samples, self._form), samples.shape
        self._fit.write(self._scale, gain, self._noise)

    def _follow(self, samples: Array, gain: Array) -> None:
        end, width = len(samples), self._form.width
        first, self._followers = end - len(gain), self._followers or [Follower(self._form) for _ in self._scale]
        for user, follower in enumerate(self._followers):
            for start in range(first, end, width):
                row = slice(start - first, start - first + width)
                found, self._noise[row, :, user] = follower.estimate(samples[: start + width, :, user])
                gain[row, :, user] = found * np.float32(self._scale[user])

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise


class ConstellationEstimator(Estimator):
    """Fits all samples afresh whenever their count has doubled, and at the slot's end. In between, each new sample
    is added to the fit. So the last estimate is the same however the slot was cut up, and in both ``decide`` modes.
    """

    needs_samples = needs_qam = True
    passes: int  # through the samples, when their count has doubled
    last_passes: int

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._length = scenario.frame.lengths[Slot.DOWNLINK_DATA]
        self._noise = np.empty((0, 0), np.float32)
        self._done = 0

    @abstractmethod
    def _belief(self, seen: Observation, step: int, samples: Array) -> Belief:
        """Where a fit at one step of ``seen`` starts; ``samples`` are those up to that step, ``(count, lanes)``."""

    def reset(self) -> None:
        self._done = 0

    def estimate(self, seen: Observation, gain: Array) -> None:
        end, steps = len(seen.samples), len(gain)
        samples, gain = seen.samples.reshape(end, -1), gain.reshape(steps, -1)
        if gain.shape[1] != self._noise.shape[1]:
            self._fit = Fit(self.scenario.modulation, np.resize(self.constants.power**-0.5, gain.shape[1]))
            self._noise, self._done = np.empty(gain.shape, np.float32), 0
        elif steps > len(self._noise):
            self._noise = np.empty(gain.shape, np.float32)
        first = done = end - steps
        if first != self._done:
            self.reset()
        while done < end:  # a stretch at a time, each beginning with a fresh fit or where the last call ended
            count, passes = done + 1, 0
            whole = count == self._length or done != self._done
            if whole or count.bit_count() == 1:
                passes = self.last_passes if whole else self.passes
                with np.errstate(all="ignore"):  # a lane with NaN or infinity is reported as lost
                    self._fit.begin(self._belief(seen, done - first, samples[:count]))
            next_fit = min(2 ** count.bit_length(), self._length if count < self._length else end + 1)
            self._done = min(end, next_fit - 1)
            part = slice(done - first, self._done - first)
            self._fit.advance(samples[: self._done], passes, gain[part], self._noise[part])
            done = self._done

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise[: len(noise)].reshape(noise.shape)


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
