"""The rounds of Fisher scoring.

A score over its information measures how far off a weight is, with the inverse of the information as its variance.
Those measurements form a series over the subbands, which is smoothed as much as its own data ask for.

Scalar sums have loops of their own. A loop that also stores is vectorised or not by where its arrays happen to lie,
which would change the order of a sum, and so its last bits, from run to run.
"""

from typing import Any

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import (
    FLOATS,
    Lanes,
    at_least,
    at_most,
    every_lane,
    in_lanes,
    inline,
    kernel,
    lane_sum,
    ln,
    own_part,
    shared,
)
from dsp_blocks._receiver.tracking.likelihood import (
    AMPLITUDE,
    CEILING,
    COUPLING,
    IMAGINARY,
    LOG_SNRS,
    NOISE,
    PHASE,
    PRESENT,
    REAL,
    blur,
    on_axes,
    scores_at,
)
from dsp_blocks._receiver.tracking.model import MODES, FitState, Modes, common_phase, fields_at
from dsp_blocks._receiver.tracking.smoother import WHITE, smooth_series

_NOISE_MODES = 3
_SQUARES = MODES  # among the sums of a field's scores, after those with each mode
_SETTLED = 5e-3  # a round that moves the fit less is the last
_LONGEST_STEP = np.array([0.5, 0.3, 3.0], float32)  # of each field in one round
_BOUNDS = np.array([[14, 2], [1e5, 30], [27, 3]], float32)  # of its constant, and of other modes, if a fit is lost
_LOWEST, _SPACING = float32(LOG_SNRS[0]), float32(LOG_SNRS[1] - LOG_SNRS[0])


@kernel
def sum_scores(state: FitState, user: int, modes: Modes, first: int, end: int, levels: int) -> tuple[Array, Array]:
    """Add up the scores of the samples from ``first`` to ``end``, a few subbands at a time.

    Over time, they give those of the weights and then their own squares, ``(3, modes + 1, subbands)``. Over the
    subbands, they give each step's score of the phase, its square and the SNR, ``(steps, 3, FLOATS)``.
    """
    samples, weights = in_lanes(state.samples[user]), in_lanes(state.weights[user])
    over_time = np.empty((3, MODES + 1, state.weights.shape[3]), float32)
    over_subbands, common = np.zeros((end - first, 3, FLOATS), float32), np.empty(end - first)
    sums, by_step, work = in_lanes(over_time), in_lanes(over_subbands), in_lanes(np.empty_like(over_subbands))
    values, rise = modes.values, state.slope[user] * modes.width
    for k in range(end - first):
        common[k] = common_phase(state, user, first + k, modes.width)
    for n in range(weights.shape[2]):  # three short loops overlap their turns better than one long one
        blurred = every_lane(0)
        for k in range(end - first):
            amplitude, phase, noise = fields_at(weights, values, first + k, n, common[k], rise)
            real, imaginary = samples[first + k, REAL, n], samples[first + k, IMAGINARY, n]
            x, y, root = on_axes(real, imaginary, amplitude, phase, noise, levels)
            work[k, 0, 0], work[k, 1, 0], work[k, 2, 0] = x, y, root
            blurred += blur(root, levels) * samples[first + k, PRESENT, n]
        tried = levels if lane_sum(blurred) else 2
        for k in range(end - first):
            root, present = work[k, 2, 0], samples[first + k, PRESENT, n]
            amplitude, phase, noise = scores_at(work[k, 0, 0], work[k, 1, 0], root, levels, tried)
            work[k, AMPLITUDE, 0], work[k, PHASE, 0] = amplitude * present, phase * present
            work[k, NOISE, 0] = noise * present
            by_step[k, 2, 0] += root * root * present
        for field in range(3):
            a = b = c = d = e = squares = every_lane(0)
            for k in range(end - first):
                score, step = work[k, field, 0], first + k
                a, b, c = a + score, b + values[step, 1] * score, c + values[step, 2] * score
                d, e, squares = d + values[step, 3] * score, e + values[step, 4] * score, squares + score * score
                if field == PHASE:
                    by_step[k, 0, 0] += score
                    by_step[k, 1, 0] += score * score
            for row, total in enumerate((a, b, c, d, e, squares)):
                sums[field, row, n] = total
    return over_time, over_subbands


@inline
def _information(modes: Modes, weights: Array, table: Array, coverage: Array) -> tuple[Array, Array]:
    """That in one sample on average, ``(5, stretches, subbands)``, and each stretch's sum of it over the subbands for
    the phase, with unknown symbols and with known ones."""
    stretches, subbands = len(modes.means), weights.shape[2] * FLOATS
    known, limits = np.empty((5, stretches, subbands), float32), np.empty((stretches, 2), float32)
    places = np.empty(subbands, float32)
    known_lanes, place_lanes = in_lanes(known), in_lanes(places)
    for stretch in range(stretches):
        for n in range(len(place_lanes)):
            log_snr = every_lane(0)
            for mode in range(MODES):
                log_snr += modes.means[stretch, mode] * (2 * weights[AMPLITUDE, mode, n] - weights[NOISE, mode, n])
            place_lanes[n] = at_most(at_least((log_snr - _LOWEST) * (1 / _SPACING) + 0.5, 0), len(table) - 1.001)
        for n in range(subbands):
            nearest = np.uint32(places[n])
            for row in range(5):
                known[row, stretch, n] = table[nearest, row]
        least = most = every_lane(0)
        for n in range(len(place_lanes)):
            for row in range(5):
                known_lanes[row, stretch, n] *= coverage[stretch, n]
            least, most = least + known_lanes[PHASE, stretch, n], most + known_lanes[CEILING, stretch, n]
        limits[stretch, 0], limits[stretch, 1] = lane_sum(least), lane_sum(most)
    return known, limits


@inline
def _temper(sums: Array, products: Array, coverage: Array, known: Array) -> None:
    """Far from the fit, scores are larger than the information promises, and full steps would overshoot. What is
    ``known`` is then raised to match, but no further than the likelihood can curve, or steps would shrink as the
    misfit grows.
    """
    for field in range(3):
        for n in range(sums.shape[2]):
            promised = every_lane(0)
            for stretch in range(len(products)):
                promised += products[stretch, 0, 0] * known[field, stretch, n]
            factor, count = at_least(sums[field, _SQUARES, n] / promised * (1 / 1.5), 1), every_lane(1e-3)
            curvature = count
            if field == NOISE:  # so that a step nearly reaches the residual's power
                for stretch in range(len(products)):
                    count += products[stretch, 0, 0] * coverage[stretch, n]
                ratio = at_least(1 + sums[NOISE, 0, n] / count, 1e-3)
                sums[NOISE, 0, n] = count * (at_least(ratio, 0.5) - 1 + ln(at_most(2 * ratio, 1)))
                rise = at_least(ratio - 1, 0.01)
                curvature = rise / ln(1 + rise)
            for stretch in range(len(products)):
                ceiling = curvature * coverage[stretch, n] if field == NOISE else known[CEILING, stretch, n]
                known[field, stretch, n] = at_most(known[field, stretch, n] * factor, ceiling)


@inline
def _take_out_trend(value: Array, variance: Array, levels: Array, white: float32) -> float32:
    """Interference may rise with a subband's received power, whose logarithms are ``levels``. Returns by what slope."""
    total = across = along = square = cross = float32(0)
    for n in range(len(value)):
        weight = float32(1) / (variance[n] + white)
        total, across, along = total + weight, across + weight * levels[n], along + weight * value[n]
        square, cross = square + weight * levels[n] * levels[n], cross + weight * levels[n] * value[n]
    slope = (cross - across * along / total) / (square - across * across / total + float32(10))
    for n in range(len(value)):
        value[n] -= slope * levels[n]
    return slope


@inline
def _over_slot(products: Array, mode: int, other: int, known: Array, row: int, n: int) -> Lanes:
    """The information between the weights of two modes."""
    total = every_lane(0)
    for stretch in range(len(products)):
        total += products[stretch, mode, other] * known[row, stretch, n]
    return total


@inline
def _step_weights(state: FitState, user: int, modes: Modes, sums: Array, known: Array) -> float:
    """Move the weights by the ``sums`` of their scores, one mode after another.

    Returns how far the fit has moved: the mean over the samples of each field's squared change times its information.
    """
    weights, levels, products = in_lanes(state.weights[user]), state.log_power[user], modes.products
    series, level_lanes, moved = np.empty((2, len(levels)), float32), in_lanes(levels), every_lane(0)
    values, variances = series[0, : state.subbands], series[1, : state.subbands]
    value, variance = in_lanes(series[0]), in_lanes(series[1])
    for field in range(3):
        count, longest = min(modes.used, _NOISE_MODES) if field == NOISE else modes.used, _LONGEST_STEP[field]
        for mode in range(count):
            model, bound = state.models[user, field, mode], _BOUNDS[field, min(mode, 1)]
            for n in range(len(value)):
                variance[n] = 1 / _over_slot(products, mode, mode, known, field, n)
                value[n] = weights[field, mode, n] + sums[field, mode, n] * variance[n]
            follows = field == NOISE and mode == 0
            slope = _take_out_trend(values, variances, levels, model[WHITE]) if follows else float32(0)
            smooth_series(values, variances, mode > 0, model)
            for n in range(len(value)):
                step = at_most(at_least(value[n] + slope * level_lanes[n] - weights[field, mode, n], -longest), longest)
                weights[field, mode, n] = at_most(at_least(weights[field, mode, n] + step, -bound), bound)
                moved += step * step / variance[n]
                # What this step has explained is not for the later modes, or for the noise, to explain again.
                for later in range(mode + 1, count):
                    sums[field, later, n] -= _over_slot(products, mode, later, known, field, n) * step
                for other in range(_NOISE_MODES if field == AMPLITUDE else 0):
                    sums[NOISE, other, n] -= _over_slot(products, mode, other, known, COUPLING, n) * step
    for n in range(len(value)):
        weights[NOISE, 0, n] = at_least(weights[NOISE, 0, n], state.log_floor[user])
    return lane_sum(moved) / (len(modes.values) * state.subbands)


@inline
def _step_rows(by_step: Array, limits: Array, modes: Modes, model: Array, wander: Array) -> None:
    """Move each OFDM symbol's own phase by the phase's scores. What the polynomials can say is the modes'."""
    rows, width, polynomials = len(modes.polynomials), modes.width, modes.polynomials
    value, variance, sizes = np.empty(rows, float32), np.empty(rows, float32), np.zeros(MODES)
    for row in range(rows):
        total = square = every_lane(0)
        for step in range(row * width, min((row + 1) * width, len(by_step))):
            total, square = total + by_step[step, 0, 0], square + by_step[step, 1, 0]
        stretch, longest = row * len(limits) // rows, _LONGEST_STEP[PHASE]
        variance[row] = 1 / (min(max(lane_sum(square) / width + 1e-6, limits[stretch, 0]), limits[stretch, 1]) * width)
        value[row] = wander[row] + min(max(lane_sum(total) * variance[row], -longest), longest)
        for mode in range(MODES):
            sizes[mode] += value[row] * polynomials[row, mode] / rows
    for row in range(rows):
        wander[row] = value[row]
        for mode in range(MODES):
            wander[row] -= sizes[mode] * polynomials[row, mode]
    smooth_series(wander[:rows], variance, rows > 0, model)


@shared
def refine_fits(
    part: int, parts: int, state: FitState, users: Array, modes: Modes, levels: int, table: Array, any_phase: bool,
    rounds: int,
) -> None:  # fmt: skip
    """Some ``rounds`` for each of the ``users``, until its fit has settled. ``table`` is the ``information``."""
    first: Any = np.int64(0)  # for a literal, ``sum_scores`` would be compiled once more
    for index in own_part(len(users), part, parts):
        user = users[index]
        coverage = in_lanes(state.coverage[user])
        for _ in range(rounds):
            sums, by_step = sum_scores(state, user, modes, first, len(modes.values), levels)
            known, limits = _information(modes, in_lanes(state.weights[user]), table, coverage)
            _temper(in_lanes(sums), modes.products, coverage, in_lanes(known))
            moved = _step_weights(state, user, modes, in_lanes(sums), in_lanes(known))
            if any_phase:
                _step_rows(in_lanes(by_step), limits, modes, state.row_model[user], state.wander[user])
            if moved < _SETTLED:
                break
