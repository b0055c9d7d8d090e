"""Estimation that uses the constellation, at a constant cost for each symbol."""

from abc import abstractmethod

import numpy as np

from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._core import Array, Slot
from dsp_blocks._gains import SlowConstants
from dsp_blocks._parameters import Parameters
from dsp_blocks._receiver import Belief, Fit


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
