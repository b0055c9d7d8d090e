"""A sweep along the band. Each subband is fitted in turn, from what the others foretell of it, and leaves a new site.

Its filters start from sixteen phases: four near the one foretold, at each quarter-turn. They are weighed as in
importance sampling. The likeliest quarter-turn makes the site, and the others keep their odds.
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
    lane_sum,
    ln,
)
from dsp_blocks._receiver.tracking.fades.band import joined, keep, moved, state_in, transition
from dsp_blocks._receiver.tracking.fades.filters import Heard, run_filters
from dsp_blocks._receiver.tracking.likelihood import phasor
from dsp_blocks._receiver.tracking.model import MODES

_PER_NAT = 1 / math.log(2)
_TURNS, _OFFSETS = (np.divmod(np.arange(FLOATS), 4) - np.array([[0], [1.5]])).astype(float32)
_QUARTERS = np.array([np.cos(np.pi / 2 * _TURNS), np.sin(np.pi / 2 * _TURNS)]).round().astype(float32)
_WIDEST = 0.03  # variance of a start, over its power: a wider one would not lock
_TAIL, _BELIEF = 2.0, 0.7  # a miss of what was foretold costs so many times a logarithm, and at first so much of itself
_FURTHEST = 4.0  # the squared distance of a site from the weight that it leads to, in its own deviations
_LEAST_PRECISION = 0.02  # of a site, over that of what was foretold, or that with known symbols if it is less


class Sites(NamedTuple):
    """What a sweep finds. Subbands are the last axis of the first four, and the first of the others."""

    values: Array  # (MODES, subbands): what a subband's own samples say of its weights
    precisions: Array
    weights: Array  # as all samples have them
    variances: Array
    turns: Array  # (subbands, 4): the odds that a subband's gain should be turned by 0 to 3 quarter-turns
    likelihood: Array  # (subbands,): the logarithm, of a subband's samples given the others'
    notes: Array  # (subbands, count, 3); see ``run_filters``


@inline
def _start(heard: Heard, n: int, centre: Array, variance: Array, starts: Array) -> float:
    """Spread the filters' ``starts`` round the ``centre``, and return the variance of each one's first weight.

    Where little is foretold, the samples' power gives that weight's size.
    """
    power, noise, count, rest = 1e-20, 0.0, 1e-9, 0.0
    for step in range(heard.samples.shape[1]):
        y = heard.samples[n, step]
        if y == y:
            power, noise, count = power + y.real**2 + y.imag**2, noise + heard.noise[n, step], count + 1
    across, up = in_lanes(_QUARTERS)[0, 0], in_lanes(_QUARTERS)[1, 0]
    for mode in range(1, MODES):
        a, b = centre[mode].real, centre[mode].imag
        starts[mode, 0, 0], starts[mode, 1, 0], rest = a * across - b * up, a * up + b * across, rest + a * a + b * b
    size = math.sqrt(centre[0].real ** 2 + centre[0].imag ** 2) + 1e-9
    if count > 1:
        by_power = math.sqrt(max((power - noise) / count - rest, 0.05 * power / count))
        size += (by_power - size) * variance[0] / (variance[0] + (0.6 * power + 2 * noise) / count * (1 / count + 0.01))
    spacing = min(0.9 * math.sqrt(variance[0] / 2) / size, math.pi / 8)
    angles = in_lanes(_TURNS)[0] * (math.pi / 2) + in_lanes(_OFFSETS)[0] * spacing
    cosine, sine = phasor(angles + math.atan2(centre[0].imag, centre[0].real))
    starts[0, 0, 0], starts[0, 1, 0] = size * cosine, size * sine
    return min(variance[0] / 2, _WIDEST * size * size + 4 * noise / max(count, 1.0) ** 2) + 1e-12


@inline
def _replace_start(
    starts: Array, narrow: float, mean: Array, variance: Array, weights: Array, covariance: Array
) -> Lanes:
    """Give each filter what was foretold in place of its start. Returns the nats by which that makes it less likely."""
    a, b = weights[0, 0, 0] - mean[0].real, weights[0, 1, 0] - mean[0].imag
    cost = (a * a + b * b) * (1 / variance[0])
    for mode in range(MODES):
        before = 1 / variance[mode] if mode else 1 / narrow
        precision = at_least(1 / at_least(covariance[mode, mode, 0], 1e-14) - before, -0.5 / variance[mode])
        covariance[mode, mode, 0] = spread = 1 / (1 / variance[mode] + precision)
        for axis in range(2):
            foretold = mean[mode].imag if axis else mean[mode].real
            end, shift = weights[mode, axis, 0], starts[mode, axis, 0] - foretold
            pull = (end - starts[mode, axis, 0]) * before + precision * (end - foretold)
            weights[mode, axis, 0] = foretold + spread * pull
            if mode:
                cost += (2 * pull - precision * shift) * shift * spread * before
    return cost


@inline
def _highest(values: Lanes, row: Array) -> int:
    in_lanes(row)[0], best = values, 0
    for lane in range(FLOATS):
        best = lane if row[lane] > row[best] else best
    return best


@inline
def _fit_subband(
    heard: Heard, sites: Sites, n: int, mean: Array, variance: Array, centre: Array, first_turn: bool, notes: Array
) -> None:
    begun, state = np.empty((MODES, 2, FLOATS), float32), np.empty((MODES, 2, FLOATS), float32)
    doubt, row = np.empty((MODES, MODES, FLOATS), float32), np.empty(FLOATS, float32)
    starts, weights, covariance = in_lanes(begun), in_lanes(state), in_lanes(doubt)
    narrow = _start(heard, n, centre, variance, starts)
    for mode in range(MODES):
        weights[mode, 0, 0], weights[mode, 1, 0] = starts[mode, 0, 0], starts[mode, 1, 0]
        for other in range(MODES):
            covariance[mode, other, 0] = every_lane(0 if other != mode else variance[mode] if mode else narrow)
    likelihood, crowding = run_filters(heard, n, state, doubt, notes), every_lane(1e-3)
    for lane in range(FLOATS):  # filters that end in one place share its weight
        a, b = weights[0, 0, 0] - begun[0, 0, lane], weights[0, 1, 0] - begun[0, 1, lane]
        crowding += exp2((a * a + b * b) * (-_PER_NAT / narrow))
    likelihood -= ln(crowding * (variance[0] / narrow)) + in_lanes(_TURNS)[0] * (1e6 * first_turn)
    cost = _replace_start(starts, narrow, mean, variance, weights, covariance)
    best = _highest(at_least(likelihood - cost, -1e30), row)
    top, in_lanes(row)[0] = row[best], cost
    excess = cost - row[best]
    tail = at_most(excess, 0) + _TAIL * ln(1 + at_least(excess, 0) * (_BELIEF / _TAIL))
    odds = exp2((likelihood - row[best] - tail - top) * _PER_NAT)
    sites.likelihood[n], odds = top + math.log(lane_sum(odds)), odds * (1 / lane_sum(odds))

    along = across = every_lane(0)  # each filter's gain against the best one's
    for mode in range(MODES):
        a, b, c, d = weights[mode, 0, 0], weights[mode, 1, 0], state[mode, 0, best], state[mode, 1, best]
        along, across = along + a * c + b * d, across + b * c - a * d
    for turn in range(4):  # the last to be worked out is no turn
        along, across = 0 - across, along
        shares = odds * at_most(at_least((along - at_least(across, 0 - across)) * 1e30, 0), 1)
        sites.turns[n, 3 - turn] = lane_sum(shares)
    sure, known = sites.turns[n, 0] + 1e-30, heard.precisions[n]
    shares *= 1 / sure
    for mode in range(MODES):
        middle = complex(lane_sum(shares * weights[mode, 0, 0]), lane_sum(shares * weights[mode, 1, 0]))
        a, b = weights[mode, 0, 0] - middle.real, weights[mode, 1, 0] - middle.imag
        spread = lane_sum(shares * (covariance[mode, mode, 0] + a * a + b * b))
        precision = max(1 / spread - 1 / variance[mode], _LEAST_PRECISION * min(1 / variance[mode], known))
        sites.weights[mode, n], sites.variances[mode, n] = middle, spread
        pull = (middle - mean[mode]) * (1 / variance[mode])
        precision = max(precision, (pull.real**2 + pull.imag**2) / _FURTHEST)
        sites.values[mode, n] = middle + pull * (1 / precision)
        sites.precisions[mode, n] = 1 / (1 / precision + max(1 - sure, 0.0) * (middle.real**2 + middle.imag**2))
        if not 0 < spread < 1e3:  # the filters are lost
            sites.weights[mode, n] = sites.values[mode, n] = mean[mode]
            sites.variances[mode, n], sites.precisions[mode, n], sites.likelihood[n] = variance[mode], 0, -1e6
    for step in range(len(notes)):
        for kind in range(3):
            sites.notes[n, step, kind] = lane_sum(in_lanes(notes)[step, kind, 0] * shares)


@kernel
def sweep(
    heard: Heard, sites: Sites, models: Array, means: Array, states: Array, first: int, way: int, again: bool,
    first_turn: bool,
) -> None:  # fmt: skip
    """Fit the subbands from the ``first`` to the edge of the band, going up or down: ``way`` is 1 or −1.

    ``states`` are the ``predictions`` of the sites so far. The filters start ``again`` from a subband's last weights,
    or else from those foretold. With ``first_turn`` no other quarter-turn is possible.
    """
    behind, ahead = states[int(way < 0), :, first], states[int(way > 0)]
    mean, variance, centre = np.empty(MODES, np.complex128), np.empty(MODES), np.empty(MODES, np.complex128)
    notes = np.empty((len(heard.order), 3, FLOATS), float32)
    for n in range(first, len(heard.samples) if way > 0 else -1, way):
        for mode in range(MODES):
            mean[mode], variance[mode], _ = joined(state_in(behind[mode]), state_in(ahead[mode, n]), models[mode])
            mean[mode] += means[mode]
            centre[mode] = sites.weights[mode, n] if again else mean[mode]
        _fit_subband(heard, sites, n, mean, variance, centre, first_turn, notes)
        for mode in range(MODES):
            row, model, value = behind[mode], models[mode], sites.values[mode, n] - means[mode]
            keep(moved(state_in(row), value, sites.precisions[mode, n], model, transition(model)), row)
