"""The kernels of one round of Fisher scoring.

In a subband, each field (log-amplitude, phase and log-noise) is a short sum of *modes*: polynomials in time, and a
slope across the subband's subcarriers. ``weights`` ``(3, modes, subbands)`` says how much of each. A score over its
information measures how far off a weight is, with the inverse of the information as its variance. Those measurements
form a series over the subbands, which is smoothed as much as its own data ask for.

Sums have loops of their own. A loop that also stores is vectorised or not by where its arrays happen to lie, which
would change the order of a sum, and so its last bits, from run to run.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel, log
from dsp_blocks._receiver.tracking.likelihood import AMPLITUDE, CEILING, COUPLING, LOG_SNRS, NOISE, PHASE
from dsp_blocks._receiver.tracking.smoother import WHITE, smooth_series

MODES, _NOISE_MODES = 5, 3
_MOST_STRETCHES = 7
_LONGEST_STEP = np.array([0.5, 0.3, 3.0], float32)  # of each field in one round
_BOUNDS = np.array([[14, 2], [1e5, 30], [27, 3]], float32)  # of its constant, and of other modes, if a fit is lost
_LOWEST, _SPACING = float32(LOG_SNRS[0]), float32(LOG_SNRS[1] - LOG_SNRS[0])


class Modes(NamedTuple):
    """The modes of a slot. It is cut into a few stretches of time, in each of which the SNR counts as steady."""

    used: int  # a short slot has fewer than MODES, and zeros for the rest
    values: Array  # (samples, modes): orthogonal, each of unit mean square, the constant first
    means: Array  # (stretches, modes)
    products: Array  # (stretches, modes, modes), summed over the stretch


@functools.lru_cache(maxsize=512)
def row_times(rows: int, gaps: tuple[int, ...]) -> Array:
    """The numbers of so many OFDM symbols of data, where those numbered in ``gaps`` carry none."""
    return np.delete(np.arange(rows + len(gaps)), [gap for gap in gaps if 0 <= gap < rows + len(gaps)])[:rows]


@functools.lru_cache(maxsize=512)
def modes_of(count: int, width: int, gaps: tuple[int, ...]) -> Modes:
    """The modes for ``count`` samples of a subband, of which ``width`` share an OFDM symbol. See ``row_times``."""
    rows, place = math.ceil(count / width), np.arange(count) % width
    row = np.repeat(row_times(rows, gaps), width)[:count]
    degree = min(MODES - 2, (rows + 1) // 3)
    columns = [(row / rows - 0.5) ** power for power in range(degree + 1)] + [place] * bool(place.any())
    q, r = np.linalg.qr(np.transpose(columns))
    values = np.zeros((count, MODES), float32)
    values[:, : len(columns)] = q * np.sign(np.diag(r)) * math.sqrt(count)
    stretches = np.array_split(values, min(rows, _MOST_STRETCHES))
    return Modes(
        len(columns),
        values,
        np.array([part.mean(axis=0) for part in stretches]),
        np.array([p.T @ p for p in stretches]),
    )


def coverage_of(present: Array, modes: Modes) -> Array:
    """The share of the samples ``(count, subbands)`` that are ``present`` in each stretch. It is never quite zero."""
    return np.array([part.mean(axis=0) for part in np.array_split(present, len(modes.means))], float32) + float32(1e-4)


@kernel
def evaluate(modes: Array, weights: Array, slope: float, by_row: Array, width: int, fields: Array) -> None:
    """Fill ``fields`` ``(3, count, subbands)``. The phase also has a ``slope`` a subcarrier, and a part ``by_row``."""
    for field in range(3):
        for step in range(len(modes)):
            first, rise = float32(0), float32(0)
            if field == PHASE:
                first, rise = float32(by_row[step // width] + slope * (step % width)), float32(slope * width)
            a, b, c, d = modes[step, 1], modes[step, 2], modes[step, 3], modes[step, 4]
            for n in range(fields.shape[2]):
                level = first + rise * float32(np.int32(n)) + weights[field, 0, n] + a * weights[field, 1, n]
                fields[field, step, n] = (
                    level + b * weights[field, 2, n] + c * weights[field, 3, n] + d * weights[field, 4, n]
                )


@kernel
def _information(modes: Modes, weights: Array, table: Array, coverage: Array) -> Array:
    """That in one sample on average, ``(5, stretches, subbands)``."""
    known = np.empty((5, len(modes.means), weights.shape[2]), float32)
    places, last = np.empty(weights.shape[2], float32), float32(table.shape[0] - 1.001)
    for stretch in range(len(modes.means)):
        for n in range(len(places)):
            places[n] = -_LOWEST / _SPACING
        for mode in range(MODES):
            size = modes.means[stretch, mode] / _SPACING
            for n in range(len(places)):
                places[n] += size * (float32(2) * weights[AMPLITUDE, mode, n] - weights[NOISE, mode, n])
        for n in range(len(places)):
            nearest = np.uint32(min(places[n] + float32(0.5), last) if places[n] > 0 else float32(0))
            for row in range(5):
                known[row, stretch, n] = table[nearest, row] * coverage[stretch, n]
    return known


@kernel
def _sum_scores(scores: Array, modes: Modes, informed: bool, coverage: Array, known: Array) -> Array:
    """The scores of the weights, ``(3, modes, subbands)``.

    Far from the fit, scores are larger than the information promises, and full steps would overshoot. So they are
    for symbols that are ``informed`` by priors. What is ``known`` is then raised to match, but no further
    than the likelihood can curve, or steps would shrink as the misfit grows.
    """
    subbands = scores.shape[2]
    sums, excess = np.zeros((3, MODES, subbands), float32), np.empty((2, subbands), float32)
    counts, inverses = np.empty(subbands, float32), np.empty(subbands, float32)
    for n in range(subbands):
        absent = float32(0)
        for stretch in range(len(coverage)):
            absent += modes.products[stretch, 0, 0] * (float32(1) - coverage[stretch, n])
        counts[n] = max(float32(scores.shape[1]) - absent, float32(0.1))
        inverses[n] = float32(1) / counts[n]
    for field in range(3):
        for n in range(subbands):
            excess[0, n] = excess[1, n] = 0
        for step in range(scores.shape[1]):
            for n in range(subbands):
                excess[0, n] += scores[field, step, n] * scores[field, step, n]
            for mode in range(modes.used):
                size = modes.values[step, mode]
                for n in range(subbands):
                    sums[field, mode, n] += size * scores[field, step, n]
        for stretch in range(len(modes.means)):
            size = modes.products[stretch, 0, 0]
            for n in range(subbands):
                excess[1, n] += size * known[field, stretch, n]
        usual = float32(0)
        for n in range(subbands):
            excess[0, n] /= excess[1, n]
        for n in range(subbands):
            usual += min(excess[0, n], float32(30))
        usual = max(usual / float32(subbands), float32(1)) if informed else float32(1)
        for n in range(subbands if field == NOISE else 0):  # so that a step nearly reaches the residual's power
            ratio = max(float32(1) + sums[NOISE, 0, n] * inverses[n], float32(1e-3))
            if ratio < 0.5:
                sums[NOISE, 0, n] = counts[n] * (log(ratio + ratio) - float32(0.5))
            rise = max(ratio - float32(1), float32(0.01))
            excess[1, n] = rise / log(float32(1) + rise)
        for stretch in range(len(modes.means)):
            for n in range(subbands):
                ceiling = known[CEILING, stretch, n] if field != NOISE else excess[1, n] * coverage[stretch, n]
                known[field, stretch, n] = min(
                    known[field, stretch, n] * max(excess[0, n] * float32(1 / 1.5), usual), ceiling
                )
    return sums


@kernel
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


@kernel
def step_weights(
    scores: Array,
    modes: Modes,
    table: Array,
    informed: bool,
    coverage: Array,
    levels: Array,
    models: Array,
    weights: Array,
    limits: Array,
) -> float:
    """Move the weights by the samples' ``scores`` ``(3, count, subbands)``, one mode after another.

    ``coverage`` ``(stretches, subbands)`` is the share of the samples that are there; the others' scores are zero.
    ``models`` ``(3, modes, 3)`` holds each series' model for the smoother. Returns how far the fit has moved: the mean
    over the samples of each field's squared change times its information. ``limits`` gets each stretch's
    information on the phase in a sample of every subband, with unknown symbols and with known ones.
    """
    subbands, known, moved = weights.shape[2], _information(modes, weights, table, coverage), float32(0)
    for stretch in range(len(limits)):
        least = most = float32(0)
        for n in range(subbands):
            least, most = least + known[PHASE, stretch, n], most + known[CEILING, stretch, n]
        limits[stretch, 0], limits[stretch, 1] = least, most
    sums, products = _sum_scores(scores, modes, informed, coverage, known), modes.products
    value, variance = np.empty(subbands, float32), np.empty(subbands, float32)
    for field in range(3):
        count, longest = min(modes.used, _NOISE_MODES) if field == NOISE else modes.used, _LONGEST_STEP[field]
        for mode in range(count):
            for n in range(subbands):
                variance[n] = 0
            for stretch in range(len(products)):
                size = products[stretch, mode, mode]
                for n in range(subbands):
                    variance[n] += size * known[field, stretch, n]
            for n in range(subbands):
                variance[n] = float32(1) / variance[n]
                value[n] = weights[field, mode, n] + sums[field, mode, n] * variance[n]
            bound = _BOUNDS[field, min(mode, 1)]
            follows = field == NOISE and mode == 0
            slope = _take_out_trend(value, variance, levels, models[field, mode, WHITE]) if follows else float32(0)
            smooth_series(value, variance, mode > 0, models[field, mode])
            for n in range(subbands):
                value[n] = min(max(value[n] + slope * levels[n] - weights[field, mode, n], -longest), longest)
                weights[field, mode, n] = min(max(weights[field, mode, n] + value[n], -bound), bound)
            for n in range(subbands):
                moved += value[n] * value[n] / variance[n]
            # What this step has explained is not for the later modes, or for the noise, to explain again.
            for stretch in range(len(products)):
                for later in range(mode + 1, count):
                    size = products[stretch, mode, later]
                    for n in range(subbands):
                        sums[field, later, n] -= size * known[field, stretch, n] * value[n]
                for other in range(_NOISE_MODES if field == AMPLITUDE else 0):
                    size = products[stretch, mode, other]
                    for n in range(subbands):
                        sums[NOISE, other, n] -= size * known[COUPLING, stretch, n] * value[n]
    return moved / (scores.shape[1] * subbands)


@kernel
def step_rows(scores: Array, limits: Array, width: int, polynomials: Array, model: Array, wander: Array) -> None:
    """Move each OFDM symbol's own phase by the phase's ``scores``. What ``polynomials`` can say is the modes'."""
    rows = len(wander)
    value, variance = np.zeros(rows, float32), np.zeros(rows, float32)
    for step in range(len(scores)):
        score, total, square = scores[step], float32(0), float32(1e-6)
        for n in range(len(score)):
            total += score[n]
            square += score[n] * score[n]
        value[step // width] += total
        variance[step // width] += square
    for row in range(rows):
        stretch = row * len(limits) // rows
        information = min(max(variance[row] / float32(width), limits[stretch, 0]), limits[stretch, 1])
        variance[row] = float32(1) / (information * float32(width))
        value[row] = wander[row] + min(max(value[row] * variance[row], -_LONGEST_STEP[PHASE]), _LONGEST_STEP[PHASE])
    for mode in range(polynomials.shape[1]):
        size = float32(0)
        for row in range(rows):
            size += value[row] * polynomials[row, mode]
        for row in range(rows):
            value[row] -= size / float32(rows) * polynomials[row, mode]
    smooth_series(value, variance, rows > 0, model)
    for row in range(rows):
        wander[row] = value[row]


@kernel
def share_out(
    by_row: Array, polynomials: Array, modes: Array, width: int, drift: Array, wander: Array, weights: Array
) -> None:
    """Split a phase ``by_row``: its line is added to ``drift``, its curve to the ``weights``, and the rest wanders."""
    rows, curve = len(by_row), np.zeros(len(by_row))
    for mode in range(MODES):
        size, target = 0.0, drift if mode < 2 else curve
        for row in range(rows):
            size += by_row[row] * polynomials[row, mode] / rows
        for row in range(rows):
            target[row] += size * polynomials[row, mode]
    for row in range(rows):
        wander[row] = by_row[row] - drift[row] - curve[row]
    for mode in range(MODES):
        size = 0.0
        for step in range(len(modes)):
            size += curve[step // width] * modes[step, mode] / len(modes)
        for n in range(weights.shape[2]):
            weights[PHASE, mode, n] += size
