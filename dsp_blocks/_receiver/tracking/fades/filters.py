"""A bank of Kalman filters, one in each vector lane, that take a subband's samples and decide each softly.

A filter counts its own uncertainty as noise, so its decisions harden as it locks. It learns the noise's level as it
goes, and its predictions of the samples add up to its log-likelihood.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import (
    FLOATS,
    Lanes,
    at_least,
    at_most,
    every_lane,
    exp2,
    in_lanes,
    inline,
    kernel,
    ln,
    rounded,
)
from dsp_blocks._receiver.tracking.likelihood import bounded
from dsp_blocks._receiver.tracking.model import MODES

_LOG_2 = math.log(2)
_NOISE_TRUST = 6  # samples that the noise which is expected counts for
_MOST_DOUBT = 0.1  # by which a sample between two points may raise the variance of the gain
_WORST = 12  # nats that one stray sample may cost
RESIDUAL, SCORE, INFORMATION = range(3)  # of a sample: its noise power over that expected; and for its phase


class Heard(NamedTuple):
    """One user's slot. The gain in a subband is the ``basis`` times that subband's weights."""

    samples: Array  # (subbands, count), NaN where missing
    noise: Array  # (subbands, count), as expected
    precisions: Array  # (subbands,): those of the weights, if the symbols were known
    basis: Array  # (count, MODES)
    order: Array  # in which the samples are taken
    levels: tuple[int, int]  # of the real axis, and of the imaginary
    priors: Array  # (subbands, count, 2, levels): the odds of either axis' levels, or empty
    pilots: Array  # (subbands, most, 3 + MODES): the two parts of a measurement, its variance (or 0) and its basis


@inline
def _level(value: Lanes, sharpness: Lanes, levels: int, priors: Array, at: tuple[int, int, int]) -> tuple[Lanes, ...]:
    """Of the level that was sent, an odd number: the nearest one's cost in bits, the odds of all against it, and the
    mean and variance."""
    nearest = at_most(at_least(2 * rounded(value * 0.5 - 0.5) + 1, 1 - levels), levels - 1)
    least = (value - nearest) * (value - nearest) * sharpness
    total = first = second = every_lane(0)
    for index in range(levels):
        level = float32(2 * index + 1 - levels)
        odds, away = exp2(least - (value - level) * (value - level) * sharpness), level - nearest
        if len(priors):
            odds *= priors[at[0], at[1], at[2], index]
        total, first, second = total + odds, first + odds * away, second + odds * away * away
    inverse = 1 / total
    first *= inverse
    return least, total, first + nearest, at_least(second * inverse - first * first, 0)


@inline
def _predict(weights: Array, covariance: Array, basis: Array, link: Array) -> tuple[Lanes, Lanes, Lanes]:
    """The gain's two parts and its variance. ``link`` gets its covariance with each weight."""
    real = imaginary = variance = every_lane(0)
    for mode in range(MODES):
        total = every_lane(0)
        for other in range(MODES):
            total += covariance[mode, other, 0] * basis[other]
        link[mode, 0], variance = total, variance + total * basis[mode]
        real, imaginary = real + weights[mode, 0, 0] * basis[mode], imaginary + weights[mode, 1, 0] * basis[mode]
    return real, imaginary, at_least(variance, 1e-12)


@inline
def _update(weights: Array, covariance: Array, link: Array, real: Lanes, imaginary: Lanes, information: Lanes) -> None:
    """By the gradient of a sample's log-likelihood in the gain, and its curvature."""
    for mode in range(MODES):
        weights[mode, 0, 0] += link[mode, 0] * real
        weights[mode, 1, 0] += link[mode, 0] * imaginary
        scaled = link[mode, 0] * information
        for other in range(MODES):
            covariance[mode, other, 0] -= scaled * link[other, 0]


@kernel
def run_filters(heard: Heard, n: int, state: Array, doubt: Array, notes: Array) -> Lanes:
    """Take subband n into the weights' ``state`` ``(MODES, 2, FLOATS)`` and their covariance, the ``doubt``.

    Returns the log-likelihoods. ``notes`` ``(count, 3, FLOATS)`` get each sample's RESIDUAL, SCORE and INFORMATION.
    """
    weights, covariance, kept = in_lanes(state), in_lanes(doubt), in_lanes(notes)
    link, (across, up), likelihood = in_lanes(np.empty((MODES, FLOATS), float32)), heard.levels, every_lane(0)
    for number in range(heard.pilots.shape[1]):
        pilot = heard.pilots[n, number]
        if pilot[2]:
            a, b, variance = _predict(weights, covariance, pilot[3:], link)
            a, b, inverse = pilot[0] - a, pilot[1] - b, 1 / (variance + pilot[2])
            likelihood += ln(inverse) - (a * a + b * b) * inverse
            _update(weights, covariance, link, a * inverse, b * inverse, inverse)
    unit = float32(math.sqrt(3 / (across * across + up * up - 2)))
    count, residuals = _NOISE_TRUST, every_lane(_NOISE_TRUST)
    for step in heard.order:
        y, expected = heard.samples[n, step], heard.noise[n, step]
        if y != y:
            kept[step, RESIDUAL, 0] = kept[step, SCORE, 0] = kept[step, INFORMATION, 0] = every_lane(0)
            continue
        a, b, variance = _predict(weights, covariance, heard.basis[step], link)
        noise, size = residuals * (expected / count), a * a + b * b + 1e-12
        inverse, scale = 1 / (noise + variance), 1 / (size * unit)
        x, z = (a * y.real + b * y.imag) * scale, (a * y.imag - b * y.real) * scale
        sharpness = size * inverse * (unit * unit / _LOG_2)
        cost_x, odds_x, c, spread_x = _level(x, sharpness, across, heard.priors, (n, step, 0))
        cost_z, odds_z, d, spread_z = _level(z, sharpness, up, heard.priors, (n, step, 1))
        likelihood += ln(odds_x * odds_z * inverse) - at_most((cost_x + cost_z) * _LOG_2, _WORST)
        c, d, spread = c * unit, d * unit, (spread_x + spread_z) * (unit * unit)  # the symbol's mean and variance
        e, f, energy = y.real - (a * c - b * d), y.imag - (a * d + b * c), c * c + d * d + spread
        inverse = 1 / (noise + variance * energy)
        real, imaginary = (e * c + f * d - a * spread) * inverse, (f * c - e * d - b * spread) * inverse
        information = (energy - (y.real**2 + y.imag**2) * spread * inverse) * inverse
        information = at_least(information, -_MOST_DOUBT / variance)
        _update(weights, covariance, link, real, imaginary, information)
        share = noise * inverse
        residual = at_most(share * ((e * e + f * f + size * spread) * share + variance * energy) * (1 / expected), 1e6)
        count, residuals = count + 1, residuals + residual
        kept[step, RESIDUAL, 0], kept[step, SCORE, 0] = residual, bounded(2 * (imaginary * a - real * b))
        kept[step, INFORMATION, 0] = bounded(2 * size * information)
    return likelihood
