"""The shapes that a ``LinearFit``'s gain is made of: a phase that all subbands share, times a few modes in each."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._ofdm import phasors
from dsp_blocks._receiver.tracking.model import MODES, row_times

_STRONG, _FADED = 0.6, 0.5  # shares of the mean power: that of a line, and that of an OFDM symbol
_MOST_MISFIT = 0.02  # of the power, by which pilots may be worse than they are said to be


class Measurements(NamedTuple):
    """A user's own despread pilots. Each is its gain plus noise."""

    rows: Array  # (symbols,): their OFDM symbols, from the downlink's first. On bare symbols, from the first of data
    subcarriers: Array  # (count,): the middle of each one's elements, rising
    values: Array  # (symbols, count)
    variance: float  # of the noise, and of any other users of the port


class Phase(NamedTuple):
    """That which all subbands share."""

    by_row: Array
    slope: float = 0.0  # from one subcarrier of a subband to the next
    step: float = 0.0  # from one subband to the next, which beams make independent of that


class Basis:
    """Polynomials in time, and last a slope across the subband, that are orthonormal over ``count`` samples.

    A short slot has zeros in place of some. See ``row_times`` for the ``gaps``.
    """

    def __init__(self, count: int, width: int, gaps: tuple[int, ...]) -> None:
        self.width, self.times = width, row_times(math.ceil(count / width), gaps)
        self.row, self.place = np.divmod(np.arange(count), width)
        degree = min(MODES - 2, (len(self.times) + 1) // 3)
        self._used = np.r_[np.arange(MODES - 1) <= degree, self.place.any()]
        r = np.linalg.qr(self._powers(self.times[self.row], self.place), "r")
        self._mixing = np.zeros((len(r), MODES))
        self._mixing[:, self._used] = np.linalg.inv(r) * np.sign(np.diag(r)) * math.sqrt(count)
        self.values = self.at(self.times[self.row], self.place)
        self.curves = np.linalg.qr(self._powers(self.times, 0 * self.times)[:, : degree + 1])[0]  # over the rows
        self.order = np.argsort(np.abs(self.row - self.row[-1] / 2 + 0.1), kind="stable")  # from the middle outwards

    def at(self, time: Array, place: Array) -> Array:
        return (self._powers(time, place) @ self._mixing).astype(float32)

    def phase_in(self, gain: Array) -> Phase:
        """What the subbands of a ``gain`` ``(subbands, count)`` have in common, but for their step.

        Where all fade at once their phase swings, and may have slipped, so there it keeps its mean drift.
        """
        grid = np.pad(gain, ((0, 0), (0, -gain.shape[1] % self.width))).reshape(len(gain), -1, self.width)
        turns = (grid[:, 1:] * grid[:, :-1].conj()).sum(axis=(0, 2))
        drift, trust = np.angle(turns.sum()), np.abs(turns) * len(turns) / (_FADED * np.abs(turns).sum() + 1e-30)
        by_row = (drift + np.angle(turns * np.exp(-1j * drift)) * np.square(trust.clip(0, 1))).cumsum()
        return Phase(np.r_[0, by_row], float(np.angle(np.vdot(grid[..., :-1], grid[..., 1:]))))

    def phasors(self, phase: Phase, subbands: int) -> Array:
        """``(subbands, count)``."""
        across = phasors(phase.step * np.arange(subbands))
        return across[:, None] * phasors(phase.by_row[self.row] + phase.slope * self.place)

    def _powers(self, time: Array, place: Array) -> Array:
        middle = time / (self.times[-1] + 1) - 0.5
        return np.stack([*(middle**power for power in range(MODES - 1)), place], axis=-1)[..., self._used]


basis_of = functools.lru_cache(maxsize=256)(Basis)


class PilotTable:
    """Pilots as ``Heard`` has them, by subband."""

    def __init__(self, pilots: Measurements, basis: Basis, subbands: int) -> None:
        self._pilots, self._times = pilots, basis.times
        self._subband = subband = ((pilots.subcarriers + 0.5) // basis.width).astype(int)
        self._rank = np.arange(len(subband)) - np.searchsorted(subband, subband)
        self._place = (pilots.subcarriers - basis.width * subband)[:, None]
        self._basis = basis.at(*np.broadcast_arrays(pilots.rows, self._place))
        self._empty = np.zeros((subbands, self._rank.max() + 1, len(pilots.rows), 3 + MODES), float32)
        self._empty[subband, self._rank, :, 3:] = self._basis

    def without(self, phase: Phase, weights: Array) -> Array:
        """The table less a ``phase``. Oscillators and cover codes add errors of their own, so within a limit the pilots
        are trusted no further than they fit the present ``weights``."""
        (rows, _, values, variance), table = self._pilots, self._empty.copy()
        across = phase.slope * self._place + phase.step * self._subband[:, None]
        values = values.T * phasors(-np.interp(rows, self._times, phase.by_row) - across)
        misses = np.abs(values - np.einsum("npm,mn->np", self._basis, weights[:, self._subband])).ravel()
        misfit = np.partition(misses, len(misses) // 2)[len(misses) // 2] ** 2 / math.log(2)
        for column, part in enumerate((values.real, values.imag, min(max(misfit, variance), variance + _MOST_MISFIT))):
            table[self._subband, self._rank, :, column] = part
        return table.reshape(len(table), -1, 3 + MODES)


def central_step(weights: Array) -> float:
    """The step of phase between the subbands of some ``weights``: that of a strong line, or else the mean one."""
    size = 16 << (weights.shape[1] - 1).bit_length()
    lines = np.square(np.abs(np.fft.fft(weights[:2], size))).sum(axis=0) / weights.shape[1]
    if lines.max() > _STRONG * np.vdot(weights, weights).real:
        return 2 * math.pi * float(np.fft.fftfreq(size)[lines.argmax()])
    return float(np.angle(np.vdot(weights[:, :-1], weights[:, 1:])))
