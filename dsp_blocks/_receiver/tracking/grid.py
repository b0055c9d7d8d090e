"""``track`` on a resource grid of any size, with holes, and its phase alone on a slot's samples."""

import dataclasses
import math

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, as_array, checked, choose
from dsp_blocks._ofdm import phasors
from dsp_blocks._receiver.tracking.fit import FINEST, SlotFit, SlotForm
from dsp_blocks._receiver.tracking.likelihood import PHASE
from dsp_blocks._receiver.tracking.strips import MODULATIONS, fit_grid


@dataclasses.dataclass(frozen=True, eq=False)
class Tracked:
    """What ``track`` found. The arrays have the grid's shape, and double precision."""

    gain: Array
    equalised: Array  # the grid over the gain
    noise: Array  # the variance of each equalised symbol's error
    reliable: Array  # a bool for each grid


def track(grid: ArrayLike, modulation: str, mask: ArrayLike | None = None) -> Tracked:
    """Follow the gain over a received ``grid`` ``(..., symbols, subcarriers)`` of unit-power symbols, with no pilots.

    They are a QAM from ``qpsk`` to ``256qam``, or ``bpsk``, which is ±1.

    The phase is right up to one quarter-turn for each grid, which a pilot or a decoder must settle. It may turn by up
    to 45° from one subcarrier or symbol to the next. ``mask`` is true at the data elements. The others have no weight,
    and get an interpolated gain; ``equalised`` is zero where it would not be finite.

    ``reliable`` says that the equalised data lie on the constellation by more than chance, in every stretch of
    frequency and time, that they use its points evenly, and that the phase can be carried across every fade and hole.
    It cannot see a jump of about a quarter-turn, a slope of more than 45°, or a wrong constellation that noise hides.

    >>> random = np.random.default_rng(0)
    >>> sent = random.choice([1, -1], (14, 72, 2)) @ [1, 1j] / 2**0.5
    >>> gain = 3e-4 * np.exp(0.1j * np.arange(72))
    >>> found = track(gain * (sent + 0.1 * random.normal(size=(14, 72, 2)) @ [1, 1j]), "qpsk")
    >>> print(found.reliable, found.noise.mean().round(2), np.allclose((found.gain / gain) ** 4, 1, atol=0.2))
    True 0.02 True
    """
    modulation = choose("modulation", str(modulation), MODULATIONS)
    grid = as_array("grid", grid)
    mask = _mask(mask, grid.shape)
    data = checked("grid", np.where(mask, grid, 0), ("...", "symbols", "subcarriers"), complex)
    gain, equalised, noise = np.empty_like(data), np.empty_like(data), np.empty(data.shape)
    reliable = np.empty(data.shape[:-2], bool)
    for index in np.ndindex(reliable.shape):
        exponent = -math.frexp(np.abs(data[index].view(float)).max())[1]  # the fit has single precision's range
        own = np.where(mask[index], _scaled(data[index], exponent), np.nan)
        found, noise[index], reliable[index] = fit_grid(own, modulation)
        gain[index] = _scaled(found, -exponent)
        with np.errstate(all="ignore"):
            equalised[index] = _scaled(grid[index], exponent) / found
    return Tracked(gain, np.where(np.isfinite(equalised) & np.isfinite(grid), equalised, 0), noise, reliable[()])


def _mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    mask = as_array("mask", True if mask is None else mask)
    if not np.isin(mask, (0, 1)).all():
        raise InputError("mask: holds more than true and false; give true at the data elements")
    try:
        return np.broadcast_to(mask != 0, shape)
    except ValueError:
        raise InputError(
            f"mask: shape {mask.shape} does not fit the grid; give one that broadcasts to {shape}"
        ) from None


def _scaled(values: Array, exponent: int) -> Array:
    """Complex ``values`` times a power of two, as far as double precision goes."""
    with np.errstate(over="ignore"):
        return np.nan_to_num(np.ldexp(np.ascontiguousarray(values, complex).view(float), exponent)).view(complex)


def track_phase(samples: ArrayLike, modulation: str, width: int = 1, steep: bool = False) -> Array:
    """One user's slot ``(symbols, subbands)``, turned so that it is its QAM symbols times a positive gain for each
    subband, times one power of j, plus noise. ``width`` consecutive symbols share an OFDM symbol.

    This is the phase of ``track``'s fit. It may turn by an eighth of a turn from one OFDM symbol or subcarrier to the
    next, whatever ``steep`` says.
    """
    samples = checked("samples", samples, ("symbols", "subbands"))
    if not (isinstance(width, int | np.integer) and width > 0):
        raise InputError(f"width: {width!r} is no count of subcarriers; give a whole number from 1")
    scaled = np.where(samples == 0, np.nan, samples / (np.abs(samples.view(float32)).max().astype(float) + 1e-300))
    fit = SlotFit(scaled, SlotForm(modulation, int(width), any_phase=True, reach=1.0, grows=False), FINEST)
    return samples * phasors(-fit.fields()[PHASE])
