"""Estimators that use the constellation."""

import numpy as np

from dsp_blocks._constants import SlowConstants
from dsp_blocks._estimators import em_kernels as rows
from dsp_blocks._estimators.base import Estimator, Observation
from dsp_blocks._estimators.bayes import Bayes, kurtosis
from dsp_blocks._frame import Slot
from dsp_blocks._kernel import Array, aligned_zeros
from dsp_blocks._modulation import bits_of
from dsp_blocks._scenario import Scenario


class Em(Estimator):
    """Expectation-maximisation of the complex gain and of the noise-plus-interference power, started from ``bayes``."""

    needs_samples = True
    _passes, _last_passes = 2, 6

    def __init__(self, scenario: Scenario, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._levels, self._kurtosis = 2 ** (bits_of(scenario.modulation) // 2), kurtosis(scenario.modulation)
        self._length = scenario.frame.lengths[Slot.DOWNLINK_DATA]
        self._bayes = Bayes(scenario, constants)
        self._noise = np.empty((0, 0), np.float32)
        self._done = 0

    def reset(self) -> None:
        self._done = 0

    def estimate(self, seen: Observation, gain: Array) -> None:
        end, steps = len(seen.samples), len(gain)
        samples, gain = seen.samples.reshape(end, -1), gain.reshape(steps, -1)
        self._make_room(*gain.shape)
        first = done = end - steps
        while done < end:
            count, step, passes = done + 1, done - first, 0
            last = count == self._length or done != self._done
            if last or count & done == 0:
                passes = self._last_passes if last else self._passes
                self._start(seen, step, count)
            self._done = done = min(end, 2 ** count.bit_length() - 1, self._length - 1 if count < self._length else end)
            part = slice(step, done - first)
            rows.advance(
                samples[:done],
                passes,
                self._levels,
                self._kurtosis,
                self._scale,
                self._states,
                gain[part],
                self._noise[part],
            )

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise[: len(noise)].reshape(noise.shape)

    def _make_room(self, steps: int, lanes: int) -> None:
        if self._noise.shape[1] != lanes:
            tiles = -(-lanes // rows.TILE)
            self._states = aligned_zeros((tiles, rows.ROWS, rows.TILE), np.float32)
            self._belief = np.ones((rows.UNIT + 1, tiles * rows.TILE), np.float32)
            self._scale = np.resize(self.constants.power**-0.5, lanes).astype(np.float32)
            self._done = 0
        if self._noise.shape[1] != lanes or len(self._noise) < steps:
            self._noise = np.empty((steps, lanes), np.float32)

    def _start(self, seen: Observation, step: int, count: int) -> None:
        power = seen.power[step : step + 1]
        known = np.empty((5, *power.shape[1:]), np.float32)
        self._bayes.belief(power, seen.count[step : step + 1], known)
        gain, real, imaginary, noise, deviation = known.reshape(5, -1)
        inverse = 1 / (power.reshape(-1) + 1e-6)
        unit = np.sqrt(inverse)
        weight = (noise / (deviation + 1e-3 * noise)) ** 2
        self._belief[:, : power.size] = (
            gain / self._scale * unit,
            0 * gain,
            real * inverse,
            imaginary * inverse,
            noise * inverse,
            weight,
            unit,
        )
        self._states[:, : rows.UNIT + 1] = self._belief.reshape(rows.UNIT + 1, -1, rows.TILE).swapaxes(0, 1)
