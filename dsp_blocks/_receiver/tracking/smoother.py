"""Wiener smoothing of noisy series that chooses its own strength.

A series is a mean, plus a smooth process (Matérn 3/2), plus a white one, seen in noise of known variance. A bank of
Kalman filters, one in each vector lane, tries models near the last one, and the likeliest does the smoothing.
"""

import itertools

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import FLOATS, at_least, at_most, every_lane, in_lanes, inline, kernel, ln

# A model is a row of these. The variances are those of the two processes; a length of 0 asks for a first guess.
SMOOTH, WHITE, LENGTH = range(3)
_OTHERS = [(1, 1, 2), (1, 1, 1 / 2), (3, 1, 2), (1 / 3, 1, 1 / 2), (1e-3, 1e-3, 1), (30, 1, 1), (1, 30, 1)]
_FACTORS = np.array([*itertools.product((1, 1 / 3, 3), (1, 1 / 3, 3), (1,)), *_OTHERS], float32).T.copy()
_COST, _DECAY = 3, 4  # the further rows of a bank of models: −2 log likelihood, and e^(−1/length)
_ONE, _SHORTEST, _LONGEST = float32(1), 2.0, 64.0


@inline
def _filter(values: Array, variances: Array, scale: float32, bank: Array, steps: Array) -> None:
    """Find each model's cost. ``steps`` keeps the weighted innovations and the Kalman gains.

    The state is a level and a trend, chosen so that the transition is ``decay · [[1, 1], [0, 1]]``. The covariance's
    numerators are worked out beside the division, which would hold them up. ``scale`` keeps them in range.
    """
    smooth, white, rate = bank[SMOOTH, 0] * scale, bank[WHITE, 0] * scale, 1 / bank[LENGTH, 0]
    decay = 1 / (1 + rate * (1 + rate * (1 / 2 + rate * (1 / 6))))
    square, p00, p01, p11 = decay * decay, smooth, smooth * rate, 2 * smooth * rate * rate
    rest = square * rate * rate * rate * (4 / 3 + rate * (7 / 12 + rate * (1 / 6 + rate * (1 / 36))))
    q00, q01, q11 = p00 * rest, p01 * (rest + 2 * square * rate * rate), p11 * (rest + 2 * square * rate * (1 + rate))
    level = trend = misfit = volume = every_lane(0)
    product = every_lane(1)
    for place in range(len(values)):
        variance = variances[place] * scale
        noise = white + variance
        total, innovation = p00 + noise, values[place] - level
        weight = 1 / total
        weighted, shrink = innovation * weight, square * weight
        steps[place, 0, 0], steps[place, 1, 0], steps[place, 2, 0] = weighted, p00 * weight, p01 * weight
        misfit, product = misfit + innovation * weighted, product * total * (_ONE / variance)
        trend += p01 * weighted
        level, trend = decay * (level + p00 * weighted + trend), decay * trend
        n01, n11 = p01 * noise, at_least(p11 * total - p01 * p01, 0)
        p00, p01, p11 = (p00 * noise + n01 + n01 + n11) * shrink + q00, (n01 + n11) * shrink + q01, n11 * shrink + q11
        if place % 4 == 3:
            volume, product = volume + ln(product), every_lane(1)
    bank[_COST, 0], bank[_DECAY, 0] = misfit * scale + volume + ln(product), decay


@kernel
def smooth_series(value: Array, variance: Array, about_zero: bool, model: Array) -> None:
    """Replace a series by its posterior mean, and move its ``model`` to a likelier one.

    With ``about_zero`` the series' mean is shrunk too, so that one lost in the noise is left out.
    """
    count, smooth, white, length = len(value), model[SMOOTH], model[WHITE], model[LENGTH]
    bank, steps = np.empty((5, FLOATS), float32), np.empty((count, 3, FLOATS), float32)
    centred, noise = np.empty(count, float32), np.empty(count, float32)
    precision, total, moment, square = float32(0), float32(0), float32(0), float32(0)
    for place in range(count):
        weight = _ONE / (variance[place] + white + smooth)
        precision += _ONE / variance[place]
        total += weight
        moment += weight * value[place]
    usual, mean = float32(count) / precision, moment / total
    if about_zero:
        mean *= max(_ONE - _ONE / (total * mean * mean + float32(1e-9)), float32(0))
    for place in range(count):
        centred[place] = value[place] - mean
    for place in range(count):
        square += centred[place] * centred[place] / variance[place]
    if length == 0:
        smooth = white = max(square / precision - usual, usual / float32(4)) / float32(2)
        length = float32(8)
    for place in range(count):  # single precision holds no wider range
        noise[place] = max(variance[place], float32(1e-5) * (smooth + white))
    models, factors, scale = in_lanes(bank), in_lanes(_FACTORS), _ONE / (usual + smooth + white)
    models[SMOOTH, 0] = at_least(smooth * factors[SMOOTH, 0], usual * 1e-3)
    models[WHITE, 0] = at_least(white * factors[WHITE, 0], usual * 1e-2)
    models[LENGTH, 0] = at_most(at_least(length * factors[LENGTH, 0], _SHORTEST), _LONGEST)
    _filter(centred, noise, scale, models, in_lanes(steps))
    best = 0
    for n in range(FLOATS):
        best = n if bank[_COST, n] < bank[_COST, best] else best
    model[SMOOTH], model[WHITE], model[LENGTH] = bank[SMOOTH, best], bank[WHITE, best], bank[LENGTH, best]
    decay, first, second = bank[_DECAY, best], float32(0), float32(0)
    for place in range(count - 1, -1, -1):  # Bryson and Frazier's backward pass, with few operations in each turn
        weighted, to_level, to_trend = steps[place, 0, best], steps[place, 1, best], steps[place, 2, best]
        value[place] -= noise[place] * scale * (weighted - to_level * first - to_trend * second)
        both, lost = decay * weighted + (decay - decay * to_level) * first, decay * to_trend
        first, second = both - lost * second, both + (decay - lost) * second
