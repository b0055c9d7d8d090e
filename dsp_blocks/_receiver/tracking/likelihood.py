"""The likelihood of ``y = exp(a + jφ) s + noise of power exp(ν)`` for an unknown QAM symbol s: its gradient in
a, φ and ν, and its Fisher information."""

import functools
import math

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import Lanes, at_least, at_most, every_lane, exp2, inline, rounded

AMPLITUDE, PHASE, NOISE = range(3)  # the fields a, φ and ν
COUPLING, CEILING = 3, 4  # in the table of information: that between a and ν, and that on a or φ with known symbols
LOG_SNRS = np.linspace(-6, 16, 177)

REAL, IMAGINARY, PRESENT = range(3)  # the planes of a slot's samples. The last is 1, or 0 where one is missing

_LOG_2 = math.log(2)
_SHARP = 1.5  # SNR over (levels² − 1), at which a third level has at most e⁻⁹ of the likelihood


@inline
def _exp(x: Lanes) -> Lanes:
    """Flat beyond ±27."""
    return exp2(x * (1 / _LOG_2))


@inline
def phasor(phase: Lanes) -> tuple[Lanes, Lanes]:
    """Cosine and sine of any angle, good to 1e-5, from the series of half of it."""
    x = 0.5 * phase - math.pi * rounded(phase * (0.5 / math.pi))
    xx = x * x
    sine = x * (1 + xx * (-1 / 6 + xx * (1 / 120 + xx * (-1 / 5040 + xx * (1 / 362880)))))
    cosine = 1 + xx * (-1 / 2 + xx * (1 / 24 + xx * (-1 / 720 + xx * (1 / 40320 - xx * (1 / 3628800)))))
    return cosine * cosine - sine * sine, 2 * sine * cosine


@inline
def gain_and_noise(amplitude: Lanes, phase: Lanes, noise: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The gain's two parts and the noise power that the fields stand for."""
    (cosine, sine), size = phasor(phase), _exp(amplitude)
    return size * cosine, size * sine, _exp(noise)


@inline
def on_axes(
    real: Lanes, imaginary: Lanes, amplitude: Lanes, phase: Lanes, noise: Lanes, levels: int
) -> tuple[Lanes, Lanes, Lanes]:
    """A sample's two parts over the gain, where the ``levels`` of an axis are the odd numbers, and the SNR's root."""
    (cosine, sine), inverse = phasor(phase), _exp(0 - amplitude) * math.sqrt((levels * levels - 1) / 1.5)
    root = _exp(at_most(amplitude - 0.5 * noise, 20 * _LOG_2))
    return (real * cosine + imaginary * sine) * inverse, (imaginary * cosine - real * sine) * inverse, root


@inline
def _nearest_levels(value: Lanes, count: int, levels: int) -> Lanes:
    """The lowest of the ``count`` levels that are nearest to a value."""
    return at_most(at_least(2 * rounded(value * 0.5 - count / 2) + 1, 1 - levels), levels + 1 - 2 * count)


@inline
def blur(root: Lanes, levels: int) -> Lanes:
    """Zero where the SNR's ``root`` is so high that only the two levels nearest to a sample have any likelihood."""
    return at_least(math.sqrt(_SHARP * (levels * levels - 1)) - root, 0)


@inline
def bounded(score: Lanes) -> Lanes:
    """So that sums of squares stay finite, however far off the fit is. NaN counts as far off."""
    return at_least(at_most(score, 1e8), -1e8)


@inline
def scores_at(x: Lanes, y: Lanes, root: Lanes, levels: int, tried: int) -> tuple[Lanes, Lanes, Lanes]:
    """The log-likelihood's gradient at a sample ``on_axes``, from the ``tried`` levels that are nearest to it.

    Distances count in a unit in which a miss by m has the likelihood 2^−m², and each likelihood is taken over that of
    the nearest level.
    """
    unit = root * math.sqrt(1.5 / _LOG_2 / (levels * levels - 1))
    least_x, least_y = (x - _nearest_levels(x, 1, levels)) * unit, (y - _nearest_levels(y, 1, levels)) * unit
    from_x, from_y = (x - _nearest_levels(x, tried, levels)) * unit, (y - _nearest_levels(y, tried, levels)) * unit
    least_x, least_y, x, y = least_x * least_x, least_y * least_y, x * unit, y * unit
    total_x = total_y = first_x = first_y = second_x = second_y = every_lane(0)
    for index in range(tried):
        miss_x, miss_y = from_x - 2 * index * unit, from_y - 2 * index * unit
        odds_x, odds_y = exp2(least_x - miss_x * miss_x), exp2(least_y - miss_y * miss_y)
        total_x, first_x, second_x = total_x + odds_x, first_x + odds_x * miss_x, second_x + odds_x * miss_x * miss_x
        total_y, first_y, second_y = total_y + odds_y, first_y + odds_y * miss_y, second_y + odds_y * miss_y * miss_y
    of_x, of_y = _LOG_2 / total_x, _LOG_2 / total_y
    across, up, square = first_x * of_x, first_y * of_y, second_x * of_x + second_y * of_y
    return bounded(2 * (x * across + y * up - square)), bounded(2 * (x * up - y * across)), bounded(square - 1)


@functools.cache
def information(levels: int) -> Array:
    """The Fisher information in one sample, ``(len(LOG_SNRS), 5)``, by quadrature along one axis."""
    points = np.arange(1 - levels, levels, 2.0)
    nodes, weights = np.polynomial.hermite.hermgauss(24)
    sharpness = np.exp(LOG_SNRS)[:, None, None] / (2 * np.mean(points**2))
    value = points[levels // 2 :, None] + nodes / np.sqrt(sharpness)
    miss = value[..., None] - points
    odds = np.exp(np.maximum(-sharpness[..., None] * miss**2, -200))
    first, square = (sharpness * (odds * miss**power).sum(axis=-1) / odds.sum(axis=-1) for power in (1, 2))

    def mean(values: Array) -> Array:
        return (values @ weights).mean(axis=1) / weights.sum()

    amplitude, noise = 2 * (value * first - square), square - 0.5
    phase = np.maximum(mean(4 * first**2) * mean(value**2) - 1, 1e-6)
    columns = [mean(amplitude**2), phase, mean(noise**2), mean(amplitude * noise), np.exp(LOG_SNRS)]
    return 2 * np.stack(columns, axis=1, dtype=float32)
