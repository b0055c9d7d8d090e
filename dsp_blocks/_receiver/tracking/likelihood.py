"""The likelihood of ``y = exp(a + jφ) s + noise of power exp(ν)`` for an unknown QAM symbol s: its gradient in
a, φ and ν, and its Fisher information."""

import functools
import math

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import decay, inline, kernel

AMPLITUDE, PHASE, NOISE = range(3)  # the fields a, φ and ν
COUPLING, CEILING = 3, 4  # in the table of information: that between a and ν, and that on a or φ with known symbols
LOG_SNRS = np.linspace(-6, 16, 177)

_TILE = 128  # samples worked on together
_SHARPNESS, _VALUE, _NEAREST, _WEIGHT, _FIRST, _SECOND, _ROWS = 0, *range(1, 12, 2)  # but the first, a row an axis
_ONE, _TWO, _LOG_2 = float32(1), float32(2), float32(math.log(2))


@inline
def _exp(x: float32) -> float32:
    """Good to 1e-4 within ±27, and flat beyond."""
    root = decay(max(float32(20) - x * float32(0.5 / _LOG_2), float32(0))) * float32(2**20)
    return root * root


@inline
def _phasor(phase: float32) -> tuple[float32, float32]:
    """Cosine and sine of any angle, good to 1e-5, from the series of half of it."""
    x = float32(0.5) * phase - float32(math.pi) * np.floor(phase * float32(0.5 / math.pi) + float32(0.5))
    xx = x * x
    sine = float32(1 / 120) + xx * (float32(-1 / 5040) + xx * float32(1 / 362880))
    sine = x * (_ONE + xx * (float32(-1 / 6) + xx * sine))
    cosine = float32(-1 / 720) + xx * (float32(1 / 40320) - xx * float32(1 / 3628800))
    cosine = _ONE + xx * (float32(-1 / 2) + xx * (float32(1 / 24) + xx * cosine))
    return cosine * cosine - sine * sine, _TWO * sine * cosine


@inline
def _bounded(score: float32) -> float32:
    """So that sums of squares stay finite, however far off the fit is. NaN counts as far off."""
    return max(score, float32(-1e8)) if score < float32(1e8) else float32(1e8)


@inline
def _place(value: float32, top: float32, work: Array, axis: int, n: int) -> None:
    work[_VALUE + axis, n] = value
    work[_NEAREST + axis, n] = min(max(_TWO * np.floor(value * float32(0.5)) + _ONE, -top), top)
    work[_WEIGHT + axis, n], work[_FIRST + axis, n], work[_SECOND + axis, n] = 0, 0, 0


@inline
def _weigh(level: float32, prior: float32, work: Array, axis: int, n: int) -> None:
    """Add a level's likelihood, over that of the nearest, to the moments of the distance from the sample."""
    miss, least = work[_VALUE + axis, n] - level, work[_VALUE + axis, n] - work[_NEAREST + axis, n]
    weight = prior * decay(abs(work[_SHARPNESS, n] * (miss * miss - least * least)))
    work[_WEIGHT + axis, n] += weight
    work[_FIRST + axis, n] += weight * miss
    work[_SECOND + axis, n] += weight * miss * miss


@kernel
def to_scores(samples: Array, levels: int, priors: Array, fields: Array) -> None:
    """Replace ``fields`` ``(3, n)`` by the log-likelihood's gradient at each of the ``samples``.

    Either axis of a symbol has so many ``levels``. ``priors`` ``(levels, 2, n)`` are their odds, or empty if equal.
    """
    work = np.zeros((_ROWS, _TILE), float32)
    top, scale = float32(levels - 1), float32(math.sqrt((levels * levels - 1) / 1.5))
    for low in range(0, len(samples), _TILE):
        parts = samples[low : low + _TILE].view(np.float32)
        amplitude, phase, noise = fields[AMPLITUDE, low:], fields[PHASE, low:], fields[NOISE, low:]
        count = len(parts) // 2
        for n in range(count):
            inverse = scale * _exp(-amplitude[n])
            cosine, sine = _phasor(phase[n])
            work[_SHARPNESS, n] = _exp(_TWO * amplitude[n] - noise[n]) / (scale * scale * _LOG_2)
            work[_VALUE, n] = (parts[2 * n] * cosine + parts[2 * n + 1] * sine) * inverse
            work[_VALUE + 1, n] = (parts[2 * n + 1] * cosine - parts[2 * n] * sine) * inverse
        for n in range(_TILE):
            _place(work[_VALUE, n], top, work, 0, n)
            _place(work[_VALUE + 1, n], top, work, 1, n)
        for index in range(levels):
            level = float32(2 * index) - top
            if len(priors):
                real, imaginary = priors[index, 0, low:], priors[index, 1, low:]
                for n in range(count):
                    _weigh(level, real[n], work, 0, n)
                    _weigh(level, imaginary[n], work, 1, n)
            else:
                for n in range(_TILE):
                    _weigh(level, _ONE, work, 0, n)
                    _weigh(level, _ONE, work, 1, n)
        for n in range(count):
            sharpness = work[_SHARPNESS, n] * _LOG_2
            of_real, of_imaginary = sharpness / work[_WEIGHT, n], sharpness / work[_WEIGHT + 1, n]
            across, up = work[_FIRST, n] * of_real, work[_FIRST + 1, n] * of_imaginary
            square = work[_SECOND, n] * of_real + work[_SECOND + 1, n] * of_imaginary
            amplitude[n] = _bounded(_TWO * (work[_VALUE, n] * across + work[_VALUE + 1, n] * up - square))
            phase[n] = _bounded(_TWO * (work[_VALUE, n] * up - work[_VALUE + 1, n] * across))
            noise[n] = _bounded(square - _ONE)


@kernel
def level_odds(ratios: Array, limit: float, bits_of_levels: Array, priors: Array) -> None:
    """Fill ``priors`` for ``to_scores`` from the bits' ``ratios`` log P(0)/P(1), ``(n, bits)``, up to a limit."""
    halves = np.empty((ratios.shape[1], len(ratios)), float32)
    for n in range(len(ratios)):
        for bit in range(ratios.shape[1]):
            halves[bit, n] = ratios[n, bit]
    for bit in range(len(halves)):
        for n in range(len(ratios)):  # P(0) − ½
            halves[bit, n] = float32(0.5) - _ONE / (
                _ONE + _exp(min(max(halves[bit, n], -float32(limit)), float32(limit)))
            )
    for level in range(len(priors)):
        for axis in range(2):
            for n in range(len(ratios)):
                priors[level, axis, n] = 1
            for depth in range(bits_of_levels.shape[1]):
                sign = float32(1 - 2 * bits_of_levels[level, depth])
                for n in range(len(ratios)):
                    priors[level, axis, n] *= float32(0.5) + sign * halves[2 * depth + axis, n]


@kernel
def to_gain_and_noise(fields: Array, unit: float32, gain: Array, noise: Array) -> None:
    """The complex gain and the noise power that ``fields`` ``(3, n)`` stand for, where amplitudes count in ``unit``."""
    parts, amplitude, phase, level = gain.view(np.float32), fields[AMPLITUDE], fields[PHASE], fields[NOISE]
    for n in range(len(noise)):
        cosine, sine = _phasor(phase[n])
        size = unit * _exp(amplitude[n])
        parts[2 * n], parts[2 * n + 1], noise[n] = size * cosine, size * sine, unit * unit * _exp(level[n])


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
