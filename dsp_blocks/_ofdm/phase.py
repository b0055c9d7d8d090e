"""Blind tracking of the phase of a slot of QAM symbols, over frequency and time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, checked
from dsp_blocks._modulation import bits_of, level_scale
from dsp_blocks._ofdm.grid import phasors

_POOLED_SNR = (30, 15)  # that the fourth power is summed to, for the phase of a subband and of an OFDM symbol
_POOLED_DECISIONS = (300, 32)  # likewise
_ROUNDS = {2: 2, 4: 3, 6: 6, 8: 9}  # of decisions, by bits a symbol: wrong ones make the steps short


def track_phase(samples: ArrayLike, modulation: str, width: int = 1, steep: bool = False) -> Array:
    """One user's slot ``(symbols, subbands)``, turned so that it is its QAM symbols times a positive gain for each
    subband, times one power of j, plus noise. ``width`` consecutive symbols share an OFDM symbol.

    The fourth power strips the data. The peak of its two-dimensional spectrum is the slope over subbands and the
    drift over time, each up to an eighth of a turn a step; what bends away from that plane is followed along either
    axis. Decisions then refine each OFDM symbol's phase and slope, and the phase of each subband and each place in it.
    With ``steep``, the slope goes on within each subband, and may be ``width`` times as great.
    """
    samples, bits = checked("samples", samples, ("symbols", "subbands")), bits_of(modulation)
    if not (isinstance(width, int | np.integer) and width > 0):
        raise InputError(f"width: {width!r} is no count of subcarriers; give a whole number from 1")
    count, subbands = samples.shape
    cube = np.zeros((math.ceil(count / width) * width, subbands), np.complex64)
    cube[:count] = samples / (np.abs(samples).max() + np.float32(1e-30))
    cube = cube.reshape(-1, width, subbands)  # OFDM symbol, place, subband
    amplitude = np.sqrt((np.abs(cube) ** 2).sum(axis=(0, 1)) / count) + np.float32(1e-9)
    weight = np.minimum(amplitude / np.median(amplitude), 1.5) ** 2  # faded subbands say less
    cube /= amplitude

    phase = _from_fourth_power(cube, weight, steep)
    top = 2 ** (bits // 2) - 1
    cube *= level_scale(bits)
    for done in range(_ROUNDS[bits]):
        if done in (3, 6):
            phase = phase + _out_of_false_locks(cube * phasors(-phase), top)
        turned = cube * phasors(-phase)
        decided = _nearest(turned, top)
        errors = turned * decided.conj()
        phase = phase + _from_decisions(errors * weight)
        cube *= ((np.abs(decided) ** 2).sum(axis=(0, 1)) + 1) / (errors.real.sum(axis=(0, 1)) + 1)
    return samples * phasors(-phase).reshape(-1, subbands)[:count]


def _pooled(values: Array, each: int, wanted: float) -> Array:
    """Triangular sums over enough neighbours to hold ``wanted`` symbols, where a value holds ``each``."""
    reach = min(math.ceil(wanted / each), len(values)) - 1
    return np.convolve(values, 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1))[reach : reach + len(values)]


def _from_fourth_power(cube: Array, weight: Array, steep: bool) -> Array:
    rows, width, _ = cube.shape
    squared = cube * cube
    power = np.abs(squared) + np.float32(1e-9)
    stripped = -((squared / power) ** 2) * np.minimum(power, 2.3) ** 4 * np.sqrt(weight)  # the corners say the most
    grid = stripped.swapaxes(1, 2).reshape(rows, -1) if steep else stripped.sum(axis=1)
    spectrum = np.abs(np.fft.ifft2(grid.conj(), (4 * rows, 4 * grid.shape[1])))
    peak = np.unravel_index(int(spectrum.argmax()), spectrum.shape)
    drift, slope = (2 * np.pi * np.fft.fftfreq(size)[index] for size, index in zip(spectrum.shape, peak, strict=True))
    phase = drift * np.arange(rows)[:, None] + slope * np.arange(0, grid.shape[1], width if steep else 1)
    energy = float(np.mean(np.abs(stripped) ** 2)) + 1e-30
    plane_snr = (float(spectrum[peak]) * spectrum.size / stripped.size) ** 2 / energy + 1e-9  # of one fourth power

    by_place = (stripped * phasors(-phase)[:, None]).sum(axis=(0, 2))
    within = np.angle(np.vdot(by_place[:-1], by_place[1:])) * (np.arange(width) - (width - 1) / 2)[:, None]
    fourth = (stripped * phasors(-within)).sum(axis=1)
    for axis in (1, 0):
        sums, each = (fourth * phasors(-phase)).sum(axis=axis), width * fourth.shape[axis]
        own_snr = (np.mean(np.abs(sums) ** 2) / (each * energy) - 2) / each  # higher, where the phase wanders far
        pooled = _pooled(sums, each, _POOLED_SNR[axis] / max(plane_snr, own_snr))
        guide = pooled if axis else _pooled(pooled, 1, 4)  # one subband may stray, where its pilot was noisy
        guide = np.unwrap(np.angle(guide + 0.2 * guide.mean()))  # the mean carries the phase through a fade
        phase += np.expand_dims(guide + np.angle(pooled * phasors(-guide)), axis)
    return (phase[:, None] + within) / 4


def _nearest(cube: Array, top: int) -> Array:
    """The nearest points with odd parts up to ``top``. Empty places stay empty."""
    return np.clip(2 * np.floor(cube.view(np.float32) / 2) + 1, -top, top).view(np.complex64) * (cube != 0)


def _out_of_false_locks(cube: Array, top: int) -> Array:
    """Decisions on a dense QAM can settle a point or so askew. Turn each OFDM symbol or subband that fits far better
    at another phase nearby."""
    steps = np.arange(-5, 6) * 0.5 / top
    tried = (cube * phasors(-step) for step in steps[:, None])
    misses = np.array([(np.abs(turned - _nearest(turned, top)) ** 2).sum(axis=1) for turned in tried])
    by_row, by_subband = (
        steps[sums.argmin(axis=0)] * (sums.min(axis=0) < 0.7 * sums[len(steps) // 2])
        for sums in (misses.sum(axis=2), misses.sum(axis=1))
    )
    return by_row[:, None, None] + by_subband


def _from_decisions(errors: Array) -> Array:
    """The phase that is left in the samples times their conjugate decisions."""
    rows, width, subbands = errors.shape
    by_place, errors = errors.sum(axis=(0, 2)), errors.sum(axis=1)
    common = np.angle(by_place.sum())
    by_row = _pooled(errors.sum(axis=1), width * subbands, _POOLED_DECISIONS[1])
    by_subband = _pooled(errors.sum(axis=0), width * rows, _POOLED_DECISIONS[0])
    # A sample clock that is off tilts the phase more with each OFDM symbol.
    saddle = np.outer(np.linspace(-1, 1, rows), np.linspace(-1, 1, subbands))
    twist = (saddle * errors.imag).sum() / ((saddle**2 * np.abs(errors)).sum() + 1e-30)
    plane = np.angle(by_row)[:, None] + np.angle(by_subband) + twist * saddle
    return plane[:, None] + np.angle(by_place)[:, None] - 2 * common
