"""What the other subbands say of one. Each mode's complex weights are a mean, a smooth series and a white one.

The smooth series is a Matérn 5/2 process, which Kalman filters follow up and down the band. A *site* is what a
subband's own samples say of its weight: a value, here less the mean, and its precision.
"""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import inline, kernel

SMOOTH, WHITE, LENGTH = range(3)  # of a model: the two variances, and the smooth series' length in subbands
Vector = tuple[Any, Any, Any]  # a level, and its first two derivatives in units of the length
Symmetric = tuple[float, float, float, float, float, float]  # the upper triangle, by rows
State = tuple[Vector, Symmetric]  # a mean and its covariance
Matrix = tuple[Vector, Vector, Vector]
_UP = np.array([[1, 2.5, 1], [2, 1, 1], [1, 1, 1.3], [3, 1, 1.25]])  # factors on a model; the last keeps its bends
_MOVES = np.stack([_UP, 1 / _UP], axis=1).reshape(-1, 3)
_SHORTEST, _MOST = 1.0, np.array([10, 3, 300.0])  # for a gain of about unit power
_WORTHWHILE = 0.2  # nats that a move must gain


@inline
def _dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _times(p: Symmetric, v: Vector) -> Vector:
    return _dot((p[0], p[1], p[2]), v), _dot((p[1], p[3], p[4]), v), _dot((p[2], p[4], p[5]), v)


@inline
def _inverse(p: Symmetric) -> Symmetric:
    a, b, c, d, e, f = p
    g, h, i = d * f - e * e, c * e - b * f, b * e - c * d
    k = 1 / (a * g + b * h + c * i)
    return g * k, h * k, i * k, (a * f - c * c) * k, (b * c - a * e) * k, (a * d - b * b) * k


@inline
def _at_rest(model: Array) -> State:
    smooth = model[SMOOTH]
    return (0j, 0j, 0j), (smooth, 0.0, -smooth / 3, smooth / 3, 0.0, smooth)


@inline
def transition(model: Array) -> Matrix:
    """What takes the state to the next subband."""
    rate = 1 / model[LENGTH]
    a = math.exp(-rate)
    b, c = a * rate, a * rate * rate / 2
    return (a + b + c, b + 2 * c, c), (-c, a + b - 2 * c, b - c), (c - b, 2 * c - 3 * b, a - 2 * b + c)


@inline
def _told(state: State, value: complex, precision: float, model: Array) -> State:
    """The state after a site."""
    (x, y, z), (a, b, c, d, e, f) = state
    weight = precision / (1 + precision * (a + model[WHITE]))
    miss, u, v, w = value - x, a * weight, b * weight, c * weight
    return (x + u * miss, y + v * miss, z + w * miss), (
        a - a * u,
        b - a * v,
        c - a * w,
        d - b * v,
        e - b * w,
        f - c * w,
    )


@inline
def moved(state: State, value: complex, precision: float, model: Array, matrix: Matrix) -> State:
    """The state at the next subband, after this one's site."""
    (mean, (a, b, c, d, e, f)), (x, y, z), rest = _told(state, value, precision, model), matrix, model[SMOOTH]
    known = a - rest, b, c + rest / 3, d - rest / 3, e, f - rest
    u, v, w = _times(known, x), _times(known, y), _times(known, z)
    after = _dot(u, x) + rest, _dot(u, y), _dot(u, z) - rest / 3, _dot(v, y) + rest / 3, _dot(v, z), _dot(w, z) + rest
    return (_dot(x, mean), _dot(y, mean), _dot(z, mean)), after


@inline
def state_in(row: Array) -> State:
    return (row[0], row[1], row[2]), (row[3].real, row[4].real, row[5].real, row[6].real, row[7].real, row[8].real)


@inline
def keep(state: State, row: Array) -> None:
    (row[0], row[1], row[2]), (row[3], row[4], row[5], row[6], row[7], row[8]) = state


@kernel
def joined(one: State, other: State, model: Array) -> tuple[complex, float, complex]:
    """A weight's mean and variance, from states that came opposite ways. And the two sides' *accord*: if the ``other``
    is turned by a phasor u, their log-likelihood is 2 Re(u · accord) plus a constant."""
    p, q, r = _inverse(one[1]), _inverse(other[1]), _inverse(_at_rest(model)[1])
    (a, b, c), (d, e, f) = _times(p, one[0]), _times(q, other[0])
    both = _inverse(
        (p[0] + q[0] - r[0], p[1] - q[1], p[2] + q[2] - r[2], p[3] + q[3] - r[3], p[4] - q[4], p[5] + q[5] - r[5])
    )
    accord = _dot((a.conjugate(), b.conjugate(), c.conjugate()), _times(both, (d, -e, f)))
    return _times(both, (a + d, b - e, c + f))[0], max(both[0], 0.0) + model[WHITE], accord


@kernel
def predictions(values: Array, precisions: Array, models: Array) -> Array:
    """The state at each subband from the sites below it, and from those above: ``(2, modes, subbands, 9)``."""
    states = np.empty((2, len(models), values.shape[1], 9), np.complex128)
    for side in range(2):
        for mode in range(len(models)):
            state, matrix = _at_rest(models[mode]), transition(models[mode])
            for step in range(values.shape[1]):
                n = values.shape[1] - 1 - step if side else step
                keep(state, states[side, mode, n])
                state = moved(state, values[mode, n], precisions[mode, n], models[mode], matrix)
    return states


@kernel
def _from_both_sides(values: Array, precisions: Array, models: Array, states: Array) -> Array:
    """Each site's miss of what all others foretell, over its variance; and the accord of those below with the rest."""
    found = np.empty((2, len(models), values.shape[1]), np.complex128)
    for mode in range(len(models)):
        for n in range(values.shape[1]):
            below, above, model = state_in(states[0, mode, n]), state_in(states[1, mode, n]), models[mode]
            value, precision = values[mode, n], precisions[mode, n]
            mean, variance, _ = joined(below, above, model)
            found[0, mode, n] = (value - mean) * (precision / (1 + precision * variance))
            found[1, mode, n] = joined(below, _told(above, value, precision, model), model)[2]
    return found


def mean_weights(precisions: Array, models: Array) -> tuple[Array, Array]:
    """The weight of each site in its series' mean, and each mean's precision, by which their sum is divided."""
    ones = np.ones(precisions.shape, complex)
    weights = _from_both_sides(ones, precisions, models, predictions(ones, precisions, models))[0].real
    return weights, weights.sum(axis=1, keepdims=True) + 1


def slip_odds(values: Array, precisions: Array, models: Array) -> Array:
    """The log-odds for turning all subbands from each one on by 0 to 3 quarter-turns, ``(subbands, 4)``.

    These ``values`` include their means.
    """
    accords = _from_both_sides(values, precisions, models, predictions(values, precisions, models))[1]
    weights, precision = mean_weights(precisions, models)
    above = (weights * values)[:, ::-1].cumsum(axis=1)[:, ::-1]
    accords += (above[:, :1] - above).conj() * above / precision
    return 2 * np.outer(accords.sum(axis=0), np.array([1, 1j, -1, -1j]) - 1).real


@kernel
def _misfit(values: Array, precisions: Array, model: Array) -> float:
    """The sites' negative log-likelihood, plus a constant."""
    state, matrix, total, volume = _at_rest(model), transition(model), 0.0, 1.0
    for n in range(len(values)):
        spread, miss = 1 + precisions[n] * (state[1][0] + model[WHITE]), values[n] - state[0][0]
        total, volume = total + (miss.real**2 + miss.imag**2) * precisions[n] / spread, volume * spread
        if volume > 1e200:
            total, volume = total + math.log(volume), 1.0
        state = moved(state, values[n], precisions[n], model, matrix)
    return total + math.log(volume)


@kernel
def learn(values: Array, precisions: Array, models: Array, steps: int, floor: float) -> None:
    """Move each mode's model to a likelier one, by up to so many ``steps`` in each direction. No variance falls
    below the ``floor``."""
    tried = np.empty(3)
    for mode in range(len(models)):
        least = _misfit(values[mode], precisions[mode], models[mode])
        for move in range(len(_MOVES)):
            for _ in range(steps):
                for n in range(3):
                    tried[n] = min(
                        max(models[mode, n] * _MOVES[move, n], _SHORTEST if n == LENGTH else floor), _MOST[n]
                    )
                misfit = _misfit(values[mode], precisions[mode], tried)
                if not misfit < least - _WORTHWHILE:
                    break
                least = misfit
                for n in range(3):
                    models[mode, n] = tried[n]
