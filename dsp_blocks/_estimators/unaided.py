"""The constellation fit for real radios: no signalled constants, and no known noise floor, receive gain or phase."""

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._arrays import checked
from dsp_blocks._estimators.base import Observation
from dsp_blocks._estimators.bayes import kurtosis
from dsp_blocks._estimators.em import ConstellationEstimator
from dsp_blocks._estimators.em_kernels import Belief, Fit
from dsp_blocks._kernel import Array, kernel

_PASSES = 16


@kernel
def _moments(samples: Array, out: Array) -> None:
    """Add up ``|y|²``, ``|y|⁴`` and the parts of ``y⁴``, in double precision for the sake of its range."""
    for step in range(len(samples)):
        parts = samples[step].view(np.float32)
        for n in range(out.shape[1]):
            a, b = np.float64(parts[2 * n]), np.float64(parts[2 * n + 1])
            out[0, n] += a * a + b * b
            out[1, n] += (a * a + b * b) ** 2
            out[2, n] += (a * a - b * b) ** 2 - 4 * (a * b) ** 2
            out[3, n] += 4 * a * b * (a * a - b * b)


def _from_moments(samples: Array, modulation: str, near: Array | float) -> Belief:
    """The noise from the second and fourth moments, and the phase from ``y⁴``, in the quarter-turn of ``near``."""
    count, fourth, sums = len(samples), kurtosis(modulation), np.zeros((4, samples.shape[1]))
    _moments(samples, sums)
    power = sums[0] / count + 1e-36
    signal = np.sqrt(np.clip((2 - sums[1] / count / power**2) / (2 - fourth), 0.1, 0.98))
    turn = np.angle(near)
    phase = turn + np.angle(-(sums[2] + 1j * sums[3]) * np.exp(-4j * turn)) / 4
    spread = power * (fourth - 1 + 4 * (1 - signal)) / count
    return Belief(power, np.sqrt(signal * power) * np.exp(1j * phase), spread, spread, (1 - signal) * power, 0.1)


def fit_constellation(samples: ArrayLike, modulation: str, start: ArrayLike | None = None) -> tuple[Array, Array]:
    """The gain and noise power of ``y = gain · s + noise``, from samples ``(count, ...)`` of unit-power QAM alone.

    Both have the shape of one sample, and its units. A QAM looks the same after a quarter-turn: of the four gains
    that fit, this is the one whose phase is nearest to that of ``start`` (zero).
    """
    samples = checked("samples", samples, ("count", *np.shape(samples)[1:]))
    shape, samples = samples.shape[1:], samples.reshape(len(samples), -1)
    near = 1.0 if start is None else checked("start", start, shape).reshape(-1)
    gain, noise = np.empty_like(samples[:1]), np.empty(samples[:1].shape, np.float32)
    fit = Fit(modulation, np.ones(samples.shape[1]))
    fit.begin(_from_moments(samples, modulation, near))
    fit.advance(samples, _PASSES, gain, noise)
    return gain.reshape(shape), noise.reshape(shape)


class UnaidedEm(ConstellationEstimator):
    """``em`` from the samples alone. The equalised symbols are right up to a quarter-turn, which a code must settle.

    The gain includes the receiver's own. Its phase starts within ±45° of zero, and each new fit in a slot keeps the
    quarter-turn of the one before.
    """

    name = "unaided"
    passes, last_passes = _PASSES // 2, _PASSES

    def _belief(self, seen: Observation, step: int, samples: Array) -> Belief:
        return _from_moments(samples, self.scenario.modulation, np.nan_to_num(self._fit.direction) if self._done else 1)
