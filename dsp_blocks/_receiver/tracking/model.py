"""What is fitted to a slot, and the arrays that hold it.

In a subband, each field (log-amplitude, phase and log-noise) is a short sum of *modes*: polynomials in time, and a
slope across the subband's subcarriers. The phase also has a slope across the band, and a part for each OFDM symbol.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import FLOATS, Lanes, in_lanes, inline, kernel, own_part, shared
from dsp_blocks._receiver.tracking.likelihood import AMPLITUDE, NOISE, PHASE, gain_and_noise

MODES, MOST_STRETCHES = 5, 7
_LANE_NUMBERS = np.arange(FLOATS, dtype=float32)


class Modes(NamedTuple):
    """The modes of a slot. It is cut into a few stretches of time, in each of which the SNR counts as steady."""

    used: int  # a short slot has fewer than MODES, and zeros for the rest
    width: int  # samples of a subband that share an OFDM symbol
    values: Array  # (samples, modes): orthogonal, each of unit mean square, the constant first
    means: Array  # (stretches, modes)
    products: Array  # (stretches, modes, modes), summed over the stretch
    polynomials: Array  # (OFDM symbols, modes): the like of ``values``, in time alone


class FitState(NamedTuple):
    """The fits of some users, who are the first axis. Subbands are ``padded``, and time may have room to spare."""

    subbands: int
    samples: Array  # (count, 3, subbands) over the unit: REAL, IMAGINARY and PRESENT. Missing ones are zeros
    coverage: Array  # (stretches, subbands): the share of the samples that are present, but never quite zero
    unit: Array  # the RMS of the first samples
    log_floor: Array  # of the noise
    log_power: Array  # (subbands,), as received
    weights: Array  # (3, modes, subbands): how much of each mode each field has
    models: Array  # (3, modes, 3): the smoother's, for each series of weights
    slope: Array  # of the phase, from one subcarrier to the next
    drift: Array  # (OFDM symbols,): the steady part of their common phase
    wander: Array  # (OFDM symbols,): the part of it that the modes cannot say
    row_model: Array  # (3,): the smoother's, for that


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
    stretches = np.array_split(values, min(rows, MOST_STRETCHES))
    means, products = np.array([part.mean(axis=0) for part in stretches]), np.array([p.T @ p for p in stretches])
    return Modes(len(columns), width, values, means, products, modes_of(rows, 1, gaps).values if width > 1 else values)


@inline
def fields_at(
    weights: Array, values: Array, step: int, n: int, common: float, rise: float
) -> tuple[Lanes, Lanes, Lanes]:
    """The three fields at a ``step`` in the lanes ``n``. The phase has a ``common`` part and a ``rise`` a subband."""
    amplitude, noise = weights[AMPLITUDE, 0, n], weights[NOISE, 0, n]
    phase = weights[PHASE, 0, n] + (common + rise * FLOATS * n) + rise * in_lanes(_LANE_NUMBERS)[0]
    for mode in range(1, MODES):
        amplitude += values[step, mode] * weights[AMPLITUDE, mode, n]
        phase += values[step, mode] * weights[PHASE, mode, n]
        noise += values[step, mode] * weights[NOISE, mode, n]
    return amplitude, phase, noise


@inline
def common_phase(state: FitState, user: int, step: int, width: int) -> float:
    """What all subbands' phases share at a ``step``."""
    row = step // width
    return state.drift[user, row] + state.wander[user, row] + state.slope[user] * (step - row * width)


@shared
def write_fit(part: int, parts: int, state: FitState, modes: Modes, scale: Array, gain: Array, noise: Array) -> None:
    """The last steps' ``gain`` times each user's ``scale``, and their ``noise``: ``(steps, subbands, users)``."""
    row = np.empty((3, state.weights.shape[3]), float32)
    found, values = in_lanes(row), modes.values
    for user in range(gain.shape[2]):
        weights, rise = in_lanes(state.weights[user]), state.slope[user] * modes.width
        size, power = state.unit[user] * scale[user], state.unit[user] ** 2
        for place in own_part(len(gain), part, parts):
            step = place + len(values) - len(gain)
            common = common_phase(state, user, step, modes.width)
            for n in range(found.shape[1]):
                amplitude, phase, level = fields_at(weights, values, step, n, common, rise)
                real, imaginary, level = gain_and_noise(amplitude, phase, level)
                found[0, n], found[1, n], found[2, n] = real * size, imaginary * size, level * power
            for n in range(state.subbands):
                gain[place, n, user], noise[place, n, user] = complex(row[0, n], row[1, n]), row[2, n]


@kernel
def share_out(by_row: Array, modes: Modes, drift: Array, wander: Array, weights: Array) -> None:
    """Split a phase ``by_row``: its line becomes the ``drift``, its curve joins the ``weights``, the rest wanders."""
    rows, values, polynomials = len(by_row), modes.values, modes.polynomials
    sizes, curves = np.zeros(MODES), np.zeros(MODES)
    for row in range(rows):
        for mode in range(MODES):
            sizes[mode] += by_row[row] * polynomials[row, mode] / rows
    for row in range(rows):
        drift[row], curve = sizes[0] * polynomials[row, 0] + sizes[1] * polynomials[row, 1], 0.0
        for mode in range(2, MODES):
            curve += sizes[mode] * polynomials[row, mode]
        wander[row] = by_row[row] - drift[row] - curve
        for step in range(row * modes.width, min((row + 1) * modes.width, len(values))):
            for mode in range(MODES):
                curves[mode] += curve * values[step, mode] / len(values)
    phase = in_lanes(weights[PHASE])
    for mode in range(MODES):
        for n in range(phase.shape[1]):
            phase[mode, n] += curves[mode]
