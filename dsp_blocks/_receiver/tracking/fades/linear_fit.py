"""The fit of one user's slot that is linear in the complex gain, from a start or afresh, with any pilots and priors."""

import copy
import math
from typing import Self

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._modulation import soft_demap
from dsp_blocks._ofdm import phasors
from dsp_blocks._receiver.tracking.acquisition import strongest_turn
from dsp_blocks._receiver.tracking.fades.band import learn, mean_weights, predictions, slip_odds
from dsp_blocks._receiver.tracking.fades.basis import Measurements, Phase, PilotTable, basis_of, central_step
from dsp_blocks._receiver.tracking.fades.bridges import bridged_odds
from dsp_blocks._receiver.tracking.fades.filters import INFORMATION, RESIDUAL, SCORE, Heard
from dsp_blocks._receiver.tracking.fades.sweep import Sites, sweep
from dsp_blocks._receiver.tracking.fades.symbols import QUARTERS, level_odds, levels_of, mixed_ratios
from dsp_blocks._receiver.tracking.fit import SlotForm
from dsp_blocks._receiver.tracking.model import MODES
from dsp_blocks._receiver.tracking.smoother import smooth_series

_USUAL = np.array([1, 0.1, 3e-3, 1e-4, 1e-3])  # each mode's power before any is known
_USUAL_WHITE, _USUAL_LENGTH = 0.02, 20  # the share of that which is white, and subcarriers
_NOISE_MODES, _FINEST = 3, 1e-5  # of the log-noise; and the least noise over the power, for single precision
_FLOOR, _FIRST_FLOOR = 0.01, 0.15  # of a model's variances over that of a weight's error; and for a smoothed start
_LOCKED, _MOST_BRIDGES = 0.25, 4  # a site's precision over that with known symbols
_SURE = 1e-5  # odds of another quarter-turn that are not worth mixing in
_NO_PRIORS, _NO_PILOTS = np.empty((0, 0, 2, 2), float32), np.empty((0, 0, 3 + MODES), float32)


class LinearFit:
    """The gain and noise in one user's ``samples`` ``(count, subbands)``, which are NaN where they are missing.

    It starts from a ``gain`` and ``noise`` in their shape. The gain is a phase that all subbands share, with a slope
    across the band, times a few modes in each subband. Their weights are complex, so it can pass through zero.
    """

    def __init__(
        self, samples: Array, form: SlotForm, gain: Array, noise: Array, pilots: Measurements | None = None
    ) -> None:
        self.shape = count, subbands = samples.shape
        self._form, self._way = form, 1
        self._basis = basis = basis_of(count, form.width, form.gaps)
        self._present = np.isfinite(samples).T
        power = np.square(np.abs(samples.T[self._present]), dtype=float)
        self._unit = max(math.sqrt(power.sum() / max(len(power), 1)), 1e-12)
        self._samples = np.where(self._present, samples.T / self._unit, np.nan).astype(np.complex64, order="C")
        self._pilots = None
        if pilots:
            scaled = pilots.values / self._unit, pilots.variance / self._unit**2 + _FINEST
            self._pilots = PilotTable(Measurements(*pilots[:2], *scaled), basis, subbands)
        gain, noise = np.nan_to_num(gain.T / self._unit), noise.T.astype(float) / self._unit**2
        self._phase = basis.phase_in(gain) if form.any_phase else Phase(0.0 * basis.times)
        noise = np.log(np.clip(noise, _FINEST, np.clip(3 * np.median(noise), _FINEST, 10)))
        self._log_noise = (noise @ basis.values[:, :_NOISE_MODES]).T / count
        self._noise_models, self._priors = np.zeros((_NOISE_MODES, 3), float32), _NO_PRIORS

        weights = ((gain * self._phasors().conj()) @ basis.values).T.astype(complex, order="C") / count
        precisions = np.tile(0.3 * self._known(), (MODES, 1))
        turns, notes = np.tile(QUARTERS.real == 1, (subbands, 1)), np.zeros((subbands, count, 3), float32)
        self._sites = Sites(weights.copy(), precisions, weights, 0 * precisions, 1.0 * turns, np.zeros(subbands), notes)
        length = np.full(MODES, _USUAL_LENGTH / form.width).clip(1.5)
        self._models, self._means = np.stack([_USUAL, _USUAL_WHITE * _USUAL, length], axis=1), np.zeros(MODES, complex)
        if form.any_phase:
            self._tilt(central_step(weights))

    @property
    def likelihood(self) -> float:
        """The sum over the subbands of the log-likelihood of their samples and pilots, given the others'."""
        each = math.log(self._unit**2 * math.prod(levels_of(self._form.modulation)))
        return float(self._sites.likelihood.sum() - each * self._present.sum())

    @property
    def freedom(self) -> float:
        """How many complex numbers have been fitted, in effect."""
        return float((self._sites.variances * self._known()).clip(0, 1).sum())

    def copy(self) -> Self:
        other = copy.copy(self)
        other._sites = Sites(*(part.copy() for part in self._sites))
        other._models, other._noise_models = self._models.copy(), self._noise_models.copy()
        return other

    def resume(self) -> Self:
        """Keep the start's gain, and learn the models from it."""
        self._learn(8, _FIRST_FLOOR)
        self._learn(8, _FIRST_FLOOR)
        return self

    def walk(self) -> Self:
        """Fit afresh, outwards from the subband with the best SNR. Only the noise and the models are kept."""
        snr = np.log(np.square(np.abs(self._sites.weights)).sum(axis=0) + 1e-9) - self._log_noise[0]
        merits = snr * self._present.mean(axis=1) - 9 * ~self._present.any(axis=1)
        best = int(np.convolve(merits, [1, 1, 1])[1:-1].argmax())
        self._sites.precisions[:] = 0
        self._sweep(best, 1, False)
        if best:
            self._sweep(best - 1, -1, False)
        self._learn_from_residuals()
        self._learn(6)
        return self

    def refine(self, ratios: Array | None = None) -> Self:
        """Fit each subband again, with any ``ratios`` from a decoder, ``(count, subbands, bits)``."""
        if ratios is not None:
            self._priors = level_odds(ratios.swapaxes(0, 1), self._form.modulation)
        self._way = -self._way
        self._sweep(0 if self._way > 0 else len(self._samples) - 1, self._way, True)
        self._learn_from_residuals()
        self._learn(4)
        return self

    def slips(self) -> Array:
        """The log-odds for turning all subbands from each one on by 0 to 3 quarter-turns, ``(subbands, 4)``."""
        odds = np.nan_to_num(slip_odds(*self._sites[:2], self._models))
        if len(set(levels_of(self._form.modulation))) > 1:  # only a half-turn leaves its points in place
            odds[:, 1::2] = -np.inf
        return odds

    def turn(self, turns: int, first: int = 0) -> Self:
        """Turn the gain from the ``first`` subband on."""
        self._rotate(np.where(np.arange(len(self._samples)) < first, 1, QUARTERS[turns % 4]))
        self._learn(0)
        return self

    def mend(self) -> Self:
        """Undo the likeliest slips."""
        for _ in range(20):
            first, turns = np.unravel_index((odds := self.slips()).argmax(), odds.shape)
            if odds[first, turns] < 0.1:
                break
            self.turn(int(turns), int(first))
        return self

    def bridge(self) -> Array:
        """Undo the slips that a second opinion finds, and return its odds for those that may be left; see ``slips``."""
        for left in range(_MOST_BRIDGES, -1, -1):
            values, precisions, weights = self._sites[:3]
            locked = precisions.min(axis=0) > 0
            locked &= precisions[0] > _LOCKED * self._known()
            matters = np.r_[True, np.square(np.abs(weights[1:])).mean(axis=1) * self._known().mean() > 10]
            odds = bridged_odds(self.slips(), values[matters], precisions[matters], self._models[matters], locked)
            first, turns = np.unravel_index(odds.argmax(), odds.shape)
            if odds[first, turns] < 1 or not left:
                break
            precisions[:, ~locked] = 0
            self.turn(int(turns), int(first))._sweep(0, 1, False)
            self.refine()
        return odds

    def flatten(self) -> Self:
        """Give each subband the quarter-turn that is nearest to one straight line of phase, at the slot's start.

        That is what fresh beams leave, however rough their gain is.
        """
        first, subbands = self._basis.values[0, :-1] @ self._sites.weights[:-1], np.arange(len(self._samples))
        fourth = first**4 / (np.square(np.abs(first)) + 1e-9)
        line = (step := strongest_turn(fourth[None])) * subbands
        line = (line + np.angle(np.vdot(phasors(line), fourth))) / 4
        self._rotate(QUARTERS[np.rint((line - np.angle(first)) / (np.pi / 2)).astype(int) % 4])
        self._tilt(step / 4)
        self._learn(8)
        return self

    def result(self) -> tuple[Array, Array]:
        """The gain and the power of all else, in the shape and units of the samples.

        A sample has drawn the gain towards itself, so the gain's variance counts only in the holes.
        """
        gain, noise = self._gain_and_noise()
        noise = np.where(self._present, self._noise(), noise)
        noise += 2 * self.doubt()[:, None] * np.square(np.abs(gain))
        return (gain * self._phasors() * self._unit).T, noise.T * self._unit**2

    def doubt(self) -> Array:
        """Each subband's odds of another quarter-turn."""
        return self._sites.turns[:, 1:].sum(axis=1)

    def ratios(self) -> Array:
        """Each bit's log P(0)/P(1), ``(count, subbands, bits)``, over all the quarter-turns of its subband."""
        gain, noise = self._gain_and_noise()
        inverse = 1 / (np.square(np.abs(gain)) + float32(1e-20))
        symbols = np.where(self._present, self._samples * (gain * self._phasors()).conj() * inverse, 0)
        ratios = soft_demap(symbols, noise * inverse, self._form.modulation)
        if (unsure := self.doubt() > _SURE).any():
            ratios[unsure] = mixed_ratios(ratios[unsure], self._sites.turns[unsure])
        return ratios.swapaxes(0, 1)

    def _phasors(self) -> Array:
        return self._basis.phasors(self._phase, len(self._samples))

    def _noise(self) -> Array:
        logarithm = self._log_noise.T.astype(float32) @ self._basis.values[:, :_NOISE_MODES].T
        return np.exp(logarithm.clip(math.log(_FINEST), 10))

    def _gain_and_noise(self) -> tuple[Array, Array]:
        values = self._basis.values.T
        error = self._sites.variances.T.astype(float32) @ np.square(values)
        return self._sites.weights.T.astype(np.complex64) @ values, self._noise() + error

    def _sweep(self, first: int, way: int, again: bool) -> None:
        sites, basis, levels = self._sites, self._basis, levels_of(self._form.modulation)
        samples = self._samples * self._phasors().conj()
        pilots = self._pilots.without(self._phase, sites.weights) if self._pilots else _NO_PILOTS
        heard = Heard(samples, self._noise(), self._known(), basis.values, basis.order, levels, self._priors, pilots)
        states = predictions(sites.values - self._means[:, None], sites.precisions, self._models)
        sweep(heard, sites, self._models, self._means, states, first, way, again, not self._form.any_phase)

    def _learn_from_residuals(self) -> None:
        """The noise, and what of each OFDM symbol's own phase the modes cannot say."""
        notes, basis, count = self._sites.notes, self._basis, self._present.sum(axis=1) + 1e-3
        level = (notes[..., RESIDUAL].sum(axis=1) + 1e-3) / count
        steps = ((notes[..., RESIDUAL] / level[:, None] - self._present) @ basis.values[:, :_NOISE_MODES]).T / count
        steps[0] = np.log(level) + 0.5 / count.clip(1)  # by which the logarithm of such a mean falls short
        self._log_noise = (self._log_noise + steps).astype(float32, order="C")
        for mode, series in enumerate(self._log_noise):
            smooth_series(series, (1.5 / count).astype(float32), mode > 0, self._noise_models[mode])
        self._log_noise[0] = self._log_noise[0].clip(math.log(_FINEST), 10)
        if self._form.any_phase:
            score, information = (np.bincount(basis.row, notes[..., kind].sum(axis=0)) for kind in (SCORE, INFORMATION))
            variance = 1 / information.clip(1)
            step = (score * variance).clip(-0.3, 0.3)
            step -= basis.curves @ (step @ basis.curves)
            beyond_chance = max(np.mean(step**2 - 1.5 * variance), 0)
            step *= beyond_chance / (beyond_chance + variance)
            self._phase = self._phase._replace(by_row=self._phase.by_row + step)

    def _known(self) -> Array:
        """The precision of each subband's weights if its symbols were known."""
        return (self._present.sum(axis=1) + 1e-3) * np.exp(-self._log_noise[0])

    def _learn(self, steps: int, floor: float = _FLOOR) -> None:
        """The common phase's step and slope, the weights' means, and the models."""
        sites = self._sites
        if steps and self._form.any_phase:
            self._tilt(central_step(sites.weights))
            self._level()
        weights, precision = mean_weights(sites.precisions, self._models)
        self._means = (weights * sites.values / precision).sum(axis=1)
        learn(sites.values - self._means[:, None], sites.precisions, self._models, steps, floor / self._known().mean())

    def _tilt(self, step: float) -> None:
        """Move a ``step`` of phase from one subband to the next out of the weights, and into the common phase."""
        self._phase = self._phase._replace(step=self._phase.step + step)
        self._rotate(np.exp(-1j * step * np.arange(len(self._samples))))

    def _level(self) -> None:
        """Likewise the mean slope of phase within the subbands, out of their last mode."""
        width, weights = self._form.width, self._sites.weights
        if width > 1:
            lean = np.vdot(weights[0], weights[-1]).imag / (np.vdot(weights, weights).real + 1e-30)
            slope, (by_row, before, step) = lean / math.sqrt((width**2 - 1) / 12), self._phase
            self._phase = Phase(by_row - slope * (width - 1) / 2, before + slope, step)
            self._sites.values[-1] -= 1j * lean * weights[0]
            weights[-1] -= 1j * lean * weights[0]

    def _rotate(self, factors: Array) -> None:
        self._sites.values[:] *= factors
        self._sites.weights[:] *= factors
