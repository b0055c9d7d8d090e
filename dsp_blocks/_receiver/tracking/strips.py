"""The search for a grid's likeliest fit: from several starts, and in as many strips of time as it asks for.

A grid is ``(symbols, subcarriers)``, and NaN in its holes.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dsp_blocks._core import BITS_PER_SYMBOL, Array
from dsp_blocks._receiver.tracking.fades.linear_fit import LinearFit
from dsp_blocks._receiver.tracking.fades.starts import is_steady
from dsp_blocks._receiver.tracking.fades.symbols import QUARTERS, levels_of
from dsp_blocks._receiver.tracking.fit import FINEST, SlotFit, SlotForm, quarter_turns
from dsp_blocks._receiver.tracking.reliability import CLEAR, is_even, is_locked, is_settled, spans_gaps

MODULATIONS = ["bpsk", *(name for name, bits in BITS_PER_SYMBOL.items() if bits)]
_FEWEST_SAMPLES, _POOLED = 4, 32  # in a subband on average: of the fit, and of the wider of its starts
_REACH = 0.3  # so that the noise alone says how far the search pools: a grid's subbands do not fade one by one
_SHORTEST, _LONGEST, _OVERLAP = 10, 64, 2  # symbols of a strip, and those that it shares with either neighbour
_SMALL = 1500  # samples. The fourth powers of fewer may not show their slope, so all of these are tried
_SLOPES = np.radians(sorted(range(-42, 43, 6), key=abs))
_MOST_WALKS = _MOST_MENDS = 3
_SPIKE = 5  # times the size that a tenth of the samples pass
_BLURRED = 0.3  # noise times the count of points. That of a denser constellation taken for this one is about 0.8
_ALIKE = 0.9  # the least correlation of two strips' gains where they overlap


class Found(NamedTuple):
    """A fit to a grid or a strip."""

    gain: Array
    noise: Array  # the variance of each equalised symbol's error
    reliable: bool
    likelihood: float  # its logarithm, for each sample


def _in_subbands(grid: Array, width: int, filling: float | None = np.nan) -> Array:
    """As a slot's samples. The last subband gets a ``filling``, or else copies of the last subcarrier."""
    sides = (0, 0), (0, -grid.shape[1] % width)
    padded = np.pad(grid, sides, "edge") if filling is None else np.pad(grid, sides, constant_values=filling)
    return padded.reshape(len(grid), -1, width).swapaxes(1, 2).reshape(len(grid) * width, -1)


def _on_grid(samples: Array, shape: tuple[int, ...]) -> Array:
    return samples.reshape(shape[0], -1, samples.shape[1]).swapaxes(1, 2).reshape(shape[0], -1)[:, : shape[1]]


class _Strip:
    """Some symbols of a grid, over which each subcarrier's gain is taken for a cubic."""

    def __init__(self, data: Array, modulation: str) -> None:
        self._data, self._modulation, self._present = data, modulation, np.isfinite(data)
        self._power, self._count = np.nanmean(np.abs(data) ** 2), self._present.sum()
        self._each = self._count / (np.ptp(np.flatnonzero(self._present.any(axis=0))) + 1)  # samples of a subcarrier
        self._form = SlotForm(modulation, self._width(_FEWEST_SAMPLES), any_phase=True)
        self._samples = _in_subbands(data, self._form.width)

    def best(self, is_small: bool) -> Found:
        """The likeliest of the fits so far, as soon as it is reliable; a gain that fades must have had a walk.

        The quick fit is smoother, and is taken if its gain differs by no more than the other's own error.
        """
        quick, fits = self._quick(_POOLED), list[tuple[LinearFit, Found]]()
        for fit, is_enough in self._fits(*quick, _SLOPES if is_small else ()):
            if not fits or fit.likelihood > fits[-1][0].likelihood:
                fits.append((fit, self._judged(fit)))
            if fits[-1][1].reliable and is_enough:
                break
        for _ in range(_MOST_WALKS if is_small else 0):  # in so few samples, a stretch is easily left unlocked
            if not (fit := self._walked(fits[-1][0].copy())).likelihood > fits[-1][0].likelihood:
                break
            fits.append((fit, self._judged(fit)))
        fit, found = fits[-1]
        gain = quick[0] * QUARTERS[quarter_turns(quick[0], found.gain)]
        if (np.abs(gain / found.gain - 1) ** 2 / found.noise)[self._present].sum() < fit.freedom:
            found = found._replace(gain=gain, noise=quick[1] / np.abs(gain) ** 2)
        return found._replace(reliable=found.reliable and not self._has_rival(fit, found))

    def _fits(self, gain: Array, noise: Array, slopes: Iterable[float]) -> Iterator[tuple[LinearFit, bool]]:
        """From a quick fit's ``gain`` and ``noise`` on: each, and whether there has been enough of a search."""
        fit = self._resumed(gain, noise)
        yield fit, is_steady(fit.result()[0].T[np.isfinite(self._samples).any(axis=0)])
        yield (fit := self._walked(self._start(gain, np.minimum(noise, np.quantile(noise, 0.2))))), True
        yield self._walked(fit.copy()), True
        yield self._resumed(*self._quick(2 * _FEWEST_SAMPLES)), True
        for slope in slopes:
            plane = np.abs(gain) * np.exp(1j * slope * np.arange(gain.shape[1]))
            yield self._walked(self._start(plane, np.full(gain.shape, 0.01 * self._power))), True

    def _width(self, samples: int) -> int:
        return min(math.ceil(samples / self._each), self._data.shape[1])

    def _quick(self, samples: int) -> tuple[Array, Array]:
        """The gain and noise of a ``SlotFit``, in subbands of so many ``samples``. It takes BPSK turned into QPSK."""
        data, modulation, width = self._data, self._modulation, self._width(samples)
        if is_binary := modulation == "bpsk":
            data, modulation = data * QUARTERS[np.indices(data.shape).sum(axis=0) % 2] * 1j**0.5, "qpsk"
        form = SlotForm(modulation, width, True, (), _REACH, grows=False)
        fit = SlotFit(_in_subbands(data, width), form, FINEST * self._power)
        gain, noise = (_on_grid(part, data.shape) for part in fit.result())
        return gain * (1j if is_binary and np.nansum((self._data * gain.conj()) ** 2).real < 0 else 1), noise

    def _start(self, gain: Array, noise: Array) -> LinearFit:
        gain, noise = (_in_subbands(part, self._form.width, None) for part in (gain, noise))
        return LinearFit(self._samples, self._form, gain, noise)

    def _resumed(self, gain: Array, noise: Array) -> LinearFit:
        return self._start(gain, noise).resume().refine().mend().refine()

    def _walked(self, fit: LinearFit) -> LinearFit:
        """The first walk finds the noise and the models, with which the second goes better."""
        fit.walk().walk().mend().refine()
        for _ in range(_MOST_MENDS):
            if fit.mend().refine().slips().max() < 1:
                break
        return fit

    def _judged(self, fit: LinearFit) -> Found:
        slips = fit.bridge()
        gain, noise = (_on_grid(part, self._data.shape) for part in fit.result())
        gain, noise = gain.astype(complex), noise.astype(float)
        gain = np.where(np.abs(gain) > 1e-15, gain, 1e-15)
        symbols, noise, levels = self._data / gain, noise / np.abs(gain) ** 2, levels_of(self._modulation)
        reliable = bool(
            is_settled(slips, fit.doubt(), np.isfinite(self._samples).sum(axis=0))
            and is_locked(symbols, noise, levels, np.abs(gain) ** 2 * (1 + noise), fit.freedom)
            and is_even(symbols, noise, levels)
        )
        return Found(gain, noise, reliable, fit.likelihood / self._count)

    def _has_rival(self, fit: LinearFit, found: Found) -> bool:
        """Noise that blurs the points may be that of another constellation."""
        if np.median(found.noise[self._present]) * math.prod(levels_of(self._modulation)) < _BLURRED:
            return False
        rivals = (_Strip(self._data, name) for name in MODULATIONS if name != self._modulation)
        return any(rival._resumed(*rival._quick(_POOLED)).likelihood > fit.likelihood + CLEAR for rival in rivals)


def _in_strips(grid: Array, modulation: str, count: int) -> Found:
    """Each strip is turned to agree with the one before."""
    gain, noise, likelihood, reliable, done = np.zeros(grid.shape, complex), np.ones(grid.shape), 0.0, True, 0
    is_small = count == 1 and np.isfinite(grid).sum() < _SMALL
    for first, end in itertools.pairwise(np.linspace(0, len(grid), count + 1).round().astype(int)):
        rows = slice(max(first - _OVERLAP, 0), end + _OVERLAP)
        if not np.nansum(np.abs(grid[rows]) ** 2) > 1e-30:
            reliable &= not np.isfinite(grid[rows]).any()
            continue
        found, shared = _Strip(grid[rows], modulation).best(is_small), max(done - rows.start, 0)
        if done:
            own, before = found.gain[:shared], gain[rows][:shared]
            own *= (turn := QUARTERS[quarter_turns(own, before)])
            found.gain[shared:] *= turn
            reliable &= bool(np.vdot(own, before).real > _ALIKE * np.linalg.norm(own) * np.linalg.norm(before))
        gain[first : rows.stop], noise[first : rows.stop] = (part[first - rows.start :] for part in found[:2])
        likelihood += found.likelihood * np.isfinite(grid[first:end]).sum()
        reliable, done = reliable and found.reliable, rows.stop
    return Found(gain, noise, bool(reliable and done), likelihood)


def _in_best_strips(grid: Array, modulation: str) -> Found:
    """They are halved while that helps."""
    count = math.ceil(len(grid) / _LONGEST)
    best = _in_strips(grid, modulation, count)
    while len(grid) >= (count := 2 * count) * _SHORTEST:
        finer = _in_strips(grid, modulation, count)
        if not finer.likelihood > best.likelihood:
            break
        best = finer
    return best


def _either_way(grid: Array, modulation: str) -> Found:
    """A walk carries the gain through a fade, so if whole symbols fade, time and frequency also change places."""

    def swapped() -> Found:
        found = _in_best_strips(grid.T, modulation)
        return found._replace(gain=found.gain.T, noise=found.noise.T)

    if grid.shape[1] < _SHORTEST <= len(grid):
        return swapped()
    found, counts = _in_best_strips(grid, modulation), np.isfinite(grid).sum(axis=1)
    sizes = np.linalg.norm(np.where(np.isfinite(grid), found.gain, 0), axis=1)
    if len(grid) < _SHORTEST or is_steady(sizes[counts > 0] / np.sqrt(counts[counts > 0])):
        return found
    return max(found, swapped(), key=lambda each: each.likelihood + CLEAR * each.reliable)


def fit_grid(grid: Array, modulation: str) -> tuple[Array, Array, bool]:
    """The gain, the equalised symbols' noise, and whether to rely on them. Spikes have no weight, and are all noise."""
    sizes = np.abs(grid)
    if not (sizes > 0).any():
        return np.zeros(grid.shape, complex), np.ones(grid.shape), False
    spikes = sizes > _SPIKE * (usual := np.quantile(sizes[sizes > 0], 0.9))
    data = np.where(spikes, np.nan, grid) / max(usual, 1e-100)
    gain, noise, reliable, _ = _either_way(data, modulation)
    reliable = reliable and spans_gaps(np.where(np.isfinite(data), gain, 0))
    gain = gain * max(usual, 1e-100)
    return gain, np.where(spikes, np.square(sizes / np.abs(gain).clip(1e-120)), noise), reliable
