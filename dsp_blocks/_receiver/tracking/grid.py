"""``track`` on a resource grid of any size, with holes, and its phase alone on a slot's samples."""

import dataclasses
import math

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dsp_blocks._core import BITS_PER_SYMBOL, Array, InputError, as_array, checked
from dsp_blocks._modulation import bits_of
from dsp_blocks._ofdm import phasors
from dsp_blocks._receiver.tracking.fit import FINEST, SlotFit, SlotForm
from dsp_blocks._receiver.tracking.likelihood import AMPLITUDE, NOISE, PHASE
from dsp_blocks._receiver.tracking.reliability import CLEAR, is_even, is_locked, is_smooth, log_likelihood

_FEWEST_SAMPLES = 8  # in a subband, on average
_WIDTHS = 1, 2, 4  # of subbands, in multiples of the narrowest that has as many
_LONG = 16  # symbols. A longer grid is fitted both at once, and from its start onwards
_REACH = 0.3  # so that the noise alone says how far the search pools: a grid's subbands do not fade one by one
_MOST_RISE = 10  # of a subcarrier's noise over the usual
_BLURRED = 0.3  # noise times the count of points. That of a denser constellation taken for this one is about 0.8


@dataclasses.dataclass(frozen=True, eq=False)
class Tracked:
    """What ``track`` found. The arrays have the grid's shape, and double precision."""

    gain: Array
    equalised: Array  # the grid over the gain
    noise: Array  # the variance of each equalised symbol's error
    reliable: Array  # a bool for each grid


def track(grid: ArrayLike, modulation: str, mask: ArrayLike | None = None) -> Tracked:
    """Follow the gain over a received ``grid`` ``(..., symbols, subcarriers)`` of unit-power QAM, with no pilots.

    The phase is right up to one quarter-turn for each grid, which a pilot or a decoder must settle. It may turn by up
    to 45° from one subcarrier or symbol to the next. ``mask`` is true at the data elements. The others have no weight,
    and get an interpolated gain; ``equalised`` is zero where it would not be finite.

    ``reliable`` says that the equalised data lie on the constellation by more than chance, in every stretch of
    frequency and time, and use its points evenly. It cannot see a part that is a quarter-turn off beyond a wide hole or
    a sharp step, a slope of more than 45°, or a wrong constellation whose points noise or their density blurs.

    >>> random = np.random.default_rng(0)
    >>> sent = random.choice([1, -1], (14, 72, 2)) @ [1, 1j] / 2**0.5
    >>> gain = 3e-4 * np.exp(0.1j * np.arange(72))
    >>> found = track(gain * (sent + 0.1 * random.normal(size=(14, 72, 2)) @ [1, 1j]), "qpsk")
    >>> print(found.reliable, found.noise.mean().round(2), np.allclose((found.gain / gain) ** 4, 1, atol=0.2))
    True 0.02 True
    """
    bits_of(modulation := str(modulation))
    grid = as_array("grid", grid)
    mask = _mask(mask, grid.shape)
    data = checked("grid", np.where(mask, grid, 0), ("...", "symbols", "subcarriers"), complex)
    gain, equalised, noise = np.empty_like(data), np.empty_like(data), np.empty(data.shape)
    reliable = np.empty(data.shape[:-2], bool)
    for index in np.ndindex(reliable.shape):
        exponent = -math.frexp(np.abs(data[index].view(float)).max())[1]  # the fit has single precision's range
        found, noise[index], reliable[index] = _track_one(_scaled(data[index], exponent), modulation, mask[index])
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


def _track_one(grid: Array, modulation: str, mask: Array) -> tuple[Array, Array, bool]:
    """The gain, the equalised symbols' noise, and whether to rely on them. The likeliest of a few fits is taken."""
    if not grid.any():
        return np.zeros(grid.shape), np.ones(grid.shape), False
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    columns = np.arange(columns[0], columns[-1] + 1)
    gaps = tuple(np.setdiff1d(np.arange(rows[0], rows[-1]), rows) - rows[0])
    data = np.where(mask, grid, np.nan)[np.ix_(rows, columns)]
    narrowest = math.ceil(_FEWEST_SAMPLES * len(columns) / mask.sum())
    widths = sorted({min(narrowest * factor, len(columns)) for factor in _WIDTHS})
    growths = (True, False) if len(rows) > _LONG else (False,)
    forms = [SlotForm(modulation, width, True, gaps, _REACH, grows) for width in widths for grows in growths]
    best = max((_Trial(data, form) for form in forms), key=_Trial.merit)
    fields = _interpolated(best.fields, rows, grid.shape[0])
    fields = _interpolated(fields.swapaxes(1, 2), columns, grid.shape[1]).swapaxes(1, 2)
    return *_gain_and_noise(fields), best.is_reliable()


class _Trial:
    """One fit to a grid whose holes are NaN, as are the subcarriers that fill up its last subband."""

    def __init__(self, data: Array, form: SlotForm) -> None:
        (rows, columns), width = data.shape, form.width
        padded = np.pad(data, ((0, 0), (0, -columns % width)), constant_values=np.nan)
        samples = padded.reshape(rows, -1, width).swapaxes(1, 2).reshape(rows * width, -1)
        fields = SlotFit(samples, form, FINEST * np.nanmean(np.abs(data) ** 2)).fields()
        self.fields = fields.reshape(3, rows, width, -1).swapaxes(2, 3).reshape(3, rows, -1)[..., :columns]
        gain, self._noise = _gain_and_noise(self.fields)
        self._data, self._form, self._symbols = data, form, data / gain
        self._likelihood = log_likelihood(self._symbols, self._noise, form.modulation)
        self._chance = samples.shape[1]  # each subband's coefficients gain up to a nat by fitting the noise

    def merit(self) -> float:
        """The data's log-likelihood, less what it gains by chance."""
        return np.nansum(self._likelihood - 2 * self.fields[AMPLITUDE]) - self._chance

    def is_reliable(self) -> bool:
        """Noise that blurs the points may be a slip, if it is in a few places, or a wrong constellation, if in most."""
        symbols, noise, modulation = self._symbols, self._noise, self._form.modulation
        usual, blurring = np.median(noise), _BLURRED / 2 ** bits_of(modulation)
        others = [name for name, bits in BITS_PER_SYMBOL.items() if usual > blurring and bits and name != modulation]
        rivals = (_Trial(self._data, self._form._replace(modulation=name)) for name in others)
        return (
            is_smooth(self.fields[PHASE])
            and noise.mean(axis=0).max() < max(_MOST_RISE * usual, blurring)
            and is_locked(symbols, noise, self._likelihood, self._chance)
            and is_even(symbols, noise, modulation)
            and all(rival.merit() < self.merit() + CLEAR for rival in rivals)
        )


def _gain_and_noise(fields: Array) -> tuple[Array, Array]:
    return np.exp(fields[AMPLITUDE] + 1j * fields[PHASE]), np.exp(fields[NOISE] - 2 * fields[AMPLITUDE])


def _interpolated(fields: Array, known: Array, count: int) -> Array:
    """``fields`` at ``count`` rows, from those at the ``known`` ones. Beyond them only the phase goes on."""
    if len(known) == count:
        return fields
    rows = np.arange(count)
    place = np.interp(rows, known, np.arange(len(known)))
    below, above = fields[:, np.floor(place).astype(int)], fields[:, np.ceil(place).astype(int)]
    filled = below + (place % 1)[:, None] * (above - below)
    slope = np.mean(fields[PHASE, -1] - fields[PHASE, 0]) / max(known[-1] - known[0], 1)
    filled[PHASE] += slope * (rows - rows.clip(known[0], known[-1]))[:, None]
    return filled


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
