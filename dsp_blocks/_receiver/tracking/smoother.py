"""Wiener smoothing of noisy series that chooses its own strength.

A series is a mean, plus a smooth process (Matérn 3/2), plus a white one, seen in noise of known variance. A bank of
Kalman filters, one in each vector lane, tries models near the last one, and the likeliest does the smoothing.
"""

import itertools

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel, log

# A model is a row of these. The variances are those of the two processes; a length of 0 asks for a first guess.
SMOOTH, WHITE, LENGTH = range(3)
_OTHERS = [(1, 1, 2), (1, 1, 1 / 2), (3, 1, 2), (1 / 3, 1, 1 / 2), (1e-3, 1e-3, 1), (30, 1, 1), (1, 30, 1)]
_FACTORS = np.array([*itertools.product((1, 1 / 3, 3), (1, 1 / 3, 3), (1,)), *_OTHERS], float32).T.copy()
_BANK = _FACTORS.shape[1]
_A, _B, _D = range(3, 6)  # the transition is [[a, b], [−b, d]]
_LEVEL, _SLOPE, _P00, _P01, _P11, _COST, _PRODUCT, _STEP = range(6, 14)
_ROWS = _STEP + 3
_ONE, _SHORTEST, _LONGEST = float32(1), float32(2), float32(64)


@kernel
def _filter(values: Array, variances: Array, bank: Array, steps: Array, lanes: int) -> None:
    """Add up each model's cost, −2 log likelihood. ``steps`` keeps the weighted innovations and the Kalman gains.

    With known shapes the compiler sees that rows do not overlap. A known count of ``lanes`` it would unroll, and
    then not vectorise.
    """
    bank, flat, steps = bank.reshape(_ROWS, _BANK), bank.reshape(-1), steps.reshape(-1, 3 * _BANK)
    for place in range(len(values)):
        value, variance, precision = values[place], variances[place], _ONE / variances[place]
        for n in range(lanes):
            p00, p01, noise = bank[_P00, n], bank[_P01, n], variance + bank[WHITE, n]
            weight, innovation = _ONE / (p00 + noise), value - bank[_LEVEL, n]
            bank[_COST, n] += innovation * innovation * weight
            bank[_PRODUCT, n] *= (p00 + noise) * precision
            k0, k1 = p00 * weight, p01 * weight
            bank[_STEP, n], bank[_STEP + 1, n], bank[_STEP + 2, n] = innovation * weight, k0, k1
            level, slope = bank[_LEVEL, n] + k0 * innovation, bank[_SLOPE, n] + k1 * innovation
            smooth, a, b, d = bank[SMOOTH, n], bank[_A, n], bank[_B, n], bank[_D, n]
            p00, p01, p11 = k0 * noise - smooth, k1 * noise, bank[_P11, n] - k1 * p01 - smooth
            bank[_LEVEL, n], bank[_SLOPE, n] = a * level + b * slope, d * slope - b * level
            upper, lower = a * p00 + b * p01, a * p01 + b * p11
            bank[_P00, n], bank[_P01, n] = abs(smooth + a * upper + b * lower), d * lower - b * upper
            bank[_P11, n] = smooth + b * (b * p00 - d * p01) + d * (d * p11 - b * p01)
        for n in range(3 * lanes):
            steps[place, n] = flat[_STEP * _BANK + n]
        if place % 4 == 3 or place == len(values) - 1:
            for n in range(lanes):
                bank[_COST, n] += log(bank[_PRODUCT, n])
                bank[_PRODUCT, n] = 1


@kernel
def smooth_series(value: Array, variance: Array, about_zero: bool, model: Array) -> None:
    """Replace a series by its posterior mean, and move its ``model`` to a likelier one.

    With ``about_zero`` the series' mean is shrunk too, so that one lost in the noise is left out.
    """
    lanes = _BANK + 3 - len(model)  # all, as a number that the compiler does not know
    count, smooth, white, length = len(value), model[SMOOTH], model[WHITE], model[LENGTH]
    bank, steps = np.empty((_ROWS, _BANK), float32), np.empty((count, 3, _BANK), float32)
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
    for n in range(_BANK):
        bank[SMOOTH, n] = max(smooth * _FACTORS[SMOOTH, n], usual * float32(1e-3))
        bank[WHITE, n] = max(white * _FACTORS[WHITE, n], usual * float32(1e-2))
        bank[LENGTH, n] = min(max(length * _FACTORS[LENGTH, n], _SHORTEST), _LONGEST)
        rate = _ONE / bank[LENGTH, n]
        decay = _ONE / (_ONE + rate * (_ONE + rate * (float32(1 / 2) + rate * float32(1 / 6))))  # e^−rate
        bank[_A, n], bank[_B, n], bank[_D, n] = decay * (_ONE + rate), decay * rate, decay * (_ONE - rate)
        bank[_P00, n] = bank[_P11, n] = bank[SMOOTH, n]
        bank[_LEVEL, n] = bank[_SLOPE, n] = bank[_P01, n] = bank[_COST, n] = 0
        bank[_PRODUCT, n] = 1
    _filter(centred, noise, bank, steps, lanes)
    best = 0
    for n in range(_BANK):
        best = n if bank[_COST, n] < bank[_COST, best] else best
    model[SMOOTH], model[WHITE], model[LENGTH] = bank[SMOOTH, best], bank[WHITE, best], bank[LENGTH, best]
    a, b, d, first, second = bank[_A, best], bank[_B, best], bank[_D, best], float32(0), float32(0)
    for place in range(count - 1, -1, -1):  # Bryson and Frazier's backward pass
        residual = steps[place, 0, best] - steps[place, 1, best] * first - steps[place, 2, best] * second
        value[place] -= noise[place] * residual
        first, second = a * (first + residual) - b * second, b * (first + residual) + d * second
