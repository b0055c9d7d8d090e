"""The kernels of one round of Fisher scoring.

In a subband, each field (log-amplitude, phase and log-noise) is a short sum of *modes*: polynomials in time, and a
slope across the subband's subcarriers. ``weights`` ``(3, modes, subbands)`` says how much of each. A score over its
information measures how far off a weight is, with the inverse of the information as its variance. Those measurements
form a series over the subbands, which is smoothed as much as its own data ask for.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel
from dsp_blocks._receiver.tracking.likelihood import AMPLITUDE, COUPLING, LOG_SNRS, NOISE, PHASE
from dsp_blocks._receiver.tracking.smoother import smooth_series

MOST_MODES = 5
_MOST_STRETCHES = 7
_LONGEST_STEP = np.array([0.5, 0.3, 1.0], float32)  # of each field in one round
_LOWEST, _SPACING = float32(LOG_SNRS[0]), float32(LOG_SNRS[1] - LOG_SNRS[0])


class Modes(NamedTuple):
    """The modes of a slot. It is cut into a few stretches of time, in each of which the SNR counts as steady."""

    values: Array  # (count, modes): orthogonal, each of unit mean square, the constant first
    means: Array  # (stretches, modes)
    products: Array  # (stretches, modes, modes), summed over the stretch


def row_times(rows: int, gaps: tuple[int, ...]) -> Array:
    """The numbers of so many OFDM symbols of data, where those numbered in ``gaps`` carry none."""
    return np.delete(np.arange(rows + len(gaps)), [gap for gap in gaps if 0 <= gap < rows + len(gaps)])[:rows]


@functools.lru_cache(maxsize=512)
def modes_of(count: int, width: int, gaps: tuple[int, ...]) -> Modes:
    """The modes for ``count`` samples of a subband, of which ``width`` share an OFDM symbol. See ``row_times``."""
    rows, place = math.ceil(count / width), np.arange(count) % width
    row = np.repeat(row_times(rows, gaps), width)[:count]
    degree = min(MOST_MODES - 2, (rows + 1) // 3)
    columns = [(row / rows - 0.5) ** power for power in range(degree + 1)] + [place] * bool(place.any())
    q, r = np.linalg.qr(np.transpose(columns))
    values = np.ascontiguousarray(q * np.sign(np.diag(r)) * math.sqrt(count), float32)
    stretches = np.array_split(values, min(rows, _MOST_STRETCHES))
    return Modes(values, np.array([part.mean(axis=0) for part in stretches]), np.array([p.T @ p for p in stretches]))


@kernel
def evaluate(modes: Array, weights: Array, slope: float, by_row: Array, width: int, fields: Array) -> None:
    """Fill ``fields`` ``(3, count, subbands)``. The phase also has a ``slope`` a subcarrier, and a part ``by_row``."""
    for field in range(3):
        for step in range(len(modes)):
            target, first, rise = fields[field, step], float32(0), float32(0)
            if field == PHASE:
                first, rise = float32(by_row[step // width] + slope * (step % width)), float32(slope * width)
            for n in range(len(target)):
                target[n] = first + rise * float32(np.int32(n)) + weights[field, 0, n]
            for mode in range(1, modes.shape[1]):
                size, source = modes[step, mode], weights[field, mode]
                for n in range(len(target)):
                    target[n] += size * source[n]


@kernel
def _add_scaled(target: Array, size: float32, source: Array) -> None:
    for n in range(len(target)):
        target[n] += size * source[n]


@kernel
def _information(modes: Modes, weights: Array, table: Array) -> Array:
    """That in one sample, ``(4, stretches, subbands)``."""
    known = np.empty((4, len(modes.means), weights.shape[2]), float32)
    log_snr, last = np.empty(weights.shape[2], float32), float32(table.shape[1] - 1.001)
    for stretch in range(len(modes.means)):
        for n in range(len(log_snr)):
            log_snr[n] = 0
        for mode in range(weights.shape[1]):
            _add_scaled(log_snr, float32(2) * modes.means[stretch, mode], weights[AMPLITUDE, mode])
            _add_scaled(log_snr, -modes.means[stretch, mode], weights[NOISE, mode])
        for n in range(len(log_snr)):
            place = min((log_snr[n] - _LOWEST) / _SPACING, last) if log_snr[n] > _LOWEST else float32(0)
            low = np.uint32(place)
            for row in range(np.uint32(4)):
                below = table[row, low]
                known[row, stretch, n] = below + (place - float32(low)) * (table[row, low + np.uint32(1)] - below)
    return known


@kernel
def step_weights(scores: Array, modes: Modes, table: Array, informed: bool, models: Array, weights: Array) -> None:
    """Move the weights by the samples' ``scores`` ``(3, count, subbands)``, one mode after another.

    ``models`` ``(3, modes, 3)`` holds each series' model for the smoother. If the symbols were ``informed`` by
    priors, they hold more information than the ``table`` says.
    """
    _, count, subbands = weights.shape
    known = _information(modes, weights, table)
    sums = np.zeros((3, count, subbands), float32)
    value, variance, share = np.empty(subbands, float32), np.empty(subbands, float32), np.empty(subbands, float32)
    for field in range(3):
        for n in range(subbands):
            value[n] = variance[n] = 0
        for step in range(scores.shape[1]):
            score = scores[field, step]
            for n in range(subbands):
                value[n] += score[n] * score[n]
            for mode in range(count):
                _add_scaled(sums[field, mode], modes.values[step, mode], score)
        # Far from the fit, scores are larger than the information promises, and full steps would overshoot.
        for stretch in range(len(modes.means)):
            _add_scaled(variance, modes.products[stretch, 0, 0], known[field, stretch])
        usual = float32(0)
        for n in range(subbands):
            value[n] /= variance[n]
            usual += min(value[n], float32(30)) / float32(subbands)
        for stretch in range(len(modes.means)):
            for n in range(subbands):
                known[field, stretch, n] *= max(value[n] / float32(1.5), usual if informed else float32(1))
    for field in range(3):
        for mode in range(count):
            weight, longest = weights[field, mode], _LONGEST_STEP[field]
            for n in range(subbands):
                variance[n] = 0
            for stretch in range(len(modes.means)):
                _add_scaled(variance, modes.products[stretch, mode, mode], known[field, stretch])
            for n in range(subbands):
                variance[n] = float32(1) / variance[n]
                value[n] = weight[n] + sums[field, mode, n] * variance[n]
            smooth_series(value, variance, mode > 0, models[field, mode])
            for n in range(subbands):
                value[n] = min(max(value[n] - weight[n], -longest), longest)
                weight[n] += value[n]
            # What this step has explained is not for the later modes, or for the noise, to explain again.
            for stretch in range(len(modes.means)):
                for n in range(subbands):
                    share[n] = known[field, stretch, n] * value[n]
                for later in range(mode + 1, count):
                    _add_scaled(sums[field, later], -modes.products[stretch, mode, later], share)
                if field == AMPLITUDE:
                    for n in range(subbands):
                        share[n] = known[COUPLING, stretch, n] * value[n]
                    for other in range(count):
                        _add_scaled(sums[NOISE, other], -modes.products[stretch, mode, other], share)


@kernel
def step_rows(scores: Array, width: int, polynomials: Array, model: Array, wander: Array) -> None:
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
        variance[row] = float32(1) / variance[row]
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
