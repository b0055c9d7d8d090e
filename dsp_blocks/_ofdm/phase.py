"""Blind tracking of the phase of a slot of QAM symbols, over frequency and time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._arrays import checked
from dsp_blocks._kernel import Array
from dsp_blocks._modulation import bits_of, level_scale
from dsp_blocks._ofdm.layout import phasors

_FOURTH_POWERS = 600  # that are pooled for one phase
_DECISIONS = 100  # likewise
_ROUNDS = 3


def track_phase(samples: ArrayLike, modulation: str, width: int = 1) -> Array:
    """One user's slot ``(symbols, subbands)``, turned so that it is its QAM symbols times a positive gain for each
    subband, times one power of j, plus noise. ``width`` consecutive symbols share an OFDM symbol.

    The fourth power strips the data. The peak of its two-dimensional spectrum is the slope over subbands and the
    drift over time, each up to an eighth of a turn a step; what bends away from that plane is followed along either
    axis. Decisions then refine each OFDM symbol's phase and slope, and the phase of each subband and each place in it.
    """
    samples, bits = checked("samples", samples, ("symbols", "subbands")), bits_of(modulation)
    count, subbands = samples.shape
    cube = np.zeros((math.ceil(count / width) * width, subbands), np.complex64)
    cube[:count] = samples / (np.abs(samples).max() + np.float32(1e-30))
    cube = cube.reshape(-1, width, subbands)  # OFDM symbol, place, subband
    amplitude = np.sqrt((np.abs(cube) ** 2).sum(axis=(0, 1)) / count) + np.float32(1e-9)
    weight = np.minimum(amplitude / np.median(amplitude), 1.5) ** 2  # faded subbands say less
    cube /= amplitude

    phase = _from_fourth_power(cube, weight)
    for _ in range(_ROUNDS):
        phase = phase + _from_decisions(cube * phasors(-phase), weight, bits)
    return samples * phasors(-phase).reshape(-1, subbands)[:count]


def _pooled(values: Array, each: int, wanted: int) -> Array:
    """Triangular sums over enough neighbours to hold ``wanted`` symbols, where a value holds ``each``."""
    reach = min(math.ceil(wanted / each), len(values)) - 1
    return np.convolve(values, 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1))[reach : reach + len(values)]


def _from_fourth_power(cube: Array, weight: Array) -> Array:
    rows, width, subbands = cube.shape
    squared = cube * cube
    squared /= np.maximum(np.abs(squared) / 2, 1)  # no QAM point lies much beyond: noise does
    fourth = -(squared * squared).sum(axis=1) * weight
    spectrum = np.abs(np.fft.fft2(fourth, (4 * rows, 4 * subbands)))
    drift, slope = np.unravel_index(int(spectrum.argmax()), spectrum.shape)
    turns = np.fft.fftfreq(4 * rows)[drift] * np.arange(rows)[:, None]
    phase = 2 * np.pi * (turns + np.fft.fftfreq(4 * subbands)[slope] * np.arange(subbands))
    for axis in (0, 1):
        sums = (fourth * phasors(-phase)).sum(axis=axis)
        pooled = _pooled(sums, width * fourth.shape[axis], _FOURTH_POWERS)
        pooled += 0.2 * pooled.mean()  # carries the phase through a fade
        phase += np.expand_dims(np.unwrap(np.angle(pooled)), axis)
    return phase[:, None] / 4


def _from_decisions(cube: Array, weight: Array, bits: int) -> Array:
    rows, width, subbands = cube.shape
    top = 2 ** (bits // 2) - 1
    decided = np.clip(2 * np.floor(cube.view(np.float32) * (level_scale(bits) / 2)) + 1, -top, top).view(np.complex64)
    errors = cube * decided.conj() * weight
    by_place, errors = errors.sum(axis=(0, 2)), errors.sum(axis=1)
    common = np.angle(by_place.sum())
    by_row = _pooled(errors.sum(axis=1), width * subbands, _DECISIONS)
    by_subband = _pooled(errors.sum(axis=0), width * rows, 3 * _DECISIONS)
    # A sample clock that is off tilts the phase more with each OFDM symbol.
    saddle = np.outer(np.linspace(-1, 1, rows), np.arange(subbands) - np.average(np.arange(subbands), weights=weight))
    twist = (saddle * errors.imag).sum() / ((saddle**2 * np.abs(errors)).sum() + 1e-30)
    plane = np.angle(by_row)[:, None] + np.angle(by_subband) + twist * saddle
    return plane[:, None] + np.angle(by_place)[:, None] - 2 * common
