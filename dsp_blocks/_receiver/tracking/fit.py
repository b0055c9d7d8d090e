"""The fit of gain and noise to one user's slot: a start from moments, then rounds of Fisher scoring.

Its causal form follows a slot as it arrives.
"""

import copy
import functools
import math
from typing import NamedTuple, Self

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._modulation import bits_of, constellation, kurtosis
from dsp_blocks._receiver.tracking.acquisition import Phase, blind_phase, first_powers
from dsp_blocks._receiver.tracking.likelihood import (
    AMPLITUDE,
    NOISE,
    PHASE,
    information,
    level_odds,
    to_gain_and_noise,
    to_scores,
)
from dsp_blocks._receiver.tracking.scoring import (
    MODES,
    coverage_of,
    evaluate,
    modes_of,
    row_times,
    share_out,
    step_rows,
    step_weights,
)

_MOST_ROUNDS = 12
_SETTLED = 5e-3  # a round that moves the fit less is the last
_START_ROWS, _START_SAMPLES, _START_LOG_SNR = 14, 2000, 1.8  # the least that a fit grows from
FINEST = 1e-7  # a floor for the noise over the power; below it, a fit would chase its own rounding errors
_NO_PRIORS = np.empty((0, 2, 0), float32)
_MOST_TRUST = 10.0  # in a bit's ratio, so that a decoder's mistake can be overruled
_WINDOW = 32  # OFDM symbols that a running fit looks back over
_GROWTH = 1.125  # of the count of bare symbols, from one running fit to the next
_FEWEST = 8  # bare symbols; a fit to fewer may take the signal for noise, and its gain then falls to nothing


def _present(samples: Array) -> Array | None:
    """Which samples are finite and small enough to square, or None if all are."""
    return None if np.abs(samples.view(np.float32)).max() < 1e14 else np.abs(samples) < 1e14


def _filled(samples: Array, present: Array | None) -> Array:
    """A stand-in for each missing sample, for the moments: one of its own subband, or else of the nearest with any."""
    if present is None or not present.any():
        return samples if present is None else np.zeros_like(samples)
    counts, order = present.sum(axis=0), np.argsort(~present, axis=0, kind="stable")
    heard = np.flatnonzero(counts)
    nearest = heard[np.interp(np.arange(len(counts)), heard, np.arange(len(heard))).round().astype(int)]
    return samples[order[np.arange(len(samples))[:, None] % counts[nearest], nearest], nearest]


@functools.cache
def _bits_of_levels(modulation: str) -> Array:
    """The bits that choose each level of an axis, ``(levels, bits of an axis)``, the lowest level first."""
    labels = np.unique(constellation(modulation).real, return_index=True)[1]
    return (labels[:, None] >> np.arange(bits_of(modulation))[::-2]) & 1


class SlotForm(NamedTuple):
    """All that a fit is told."""

    modulation: str
    width: int  # consecutive samples of a subband that lie side by side in one OFDM symbol
    any_phase: bool  # as behind a radio: it is searched for, up to a quarter-turn. Otherwise it starts from zero
    gaps: tuple[int, ...] = ()  # the OFDM symbols that are missing from the samples, for they carry pilots
    reach: float = 3.0  # subbands over which the search pools at least, so that a fade of one or two slips no turn
    grows: bool = True  # a long slot is fitted from its start onwards, for its subbands' phases may drift apart


class SlotFit:
    """The gain and noise in one user's ``samples`` ``(count, subbands)`` of a QAM, at any scale.

    The noise has at least the power ``floor``. Samples that are not finite are missing: they have no weight.
    """

    def __init__(self, samples: Array, form: SlotForm, floor: float = 0.0) -> None:
        modulation, width, any_phase, self._gaps, reach, grows = form
        self._modulation, self._width, self._any_phase = modulation, width, any_phase
        bits, (count, subbands), powers = bits_of(modulation), samples.shape, np.empty((4, samples.shape[1]))
        samples, present = np.ascontiguousarray(samples, np.complex64), None
        self._unit = first_powers(samples, kurtosis(modulation), floor, powers)
        if math.isnan(self._unit):
            self._unit = first_powers(
                _filled(samples, present := _present(samples)), kurtosis(modulation), floor, powers
            )
        power, log_power, log_signal, log_noise = powers
        self._levels, self._log_power = 2 ** (bits // 2), log_power.astype(float32)
        self._log_floor = math.log(floor / self._unit**2 + 1e-12)
        self._take(samples, present)
        self._weights = np.zeros((3, MODES, subbands), float32)
        self._weights[AMPLITUDE, 0], self._weights[NOISE, 0] = log_signal / 2, log_noise
        self._models, self._row_model = np.zeros((3, MODES, 3), float32), np.zeros(3, float32)

        phase, rows = Phase(0.0, np.zeros(subbands), np.zeros(len(self._times))), len(self._times)
        if any_phase:
            log_snr, enough = log_signal - log_noise, max(_START_ROWS, _START_SAMPLES // (subbands * width))
            if grows and rows > 1.2 * enough and log_snr.mean() > _START_LOG_SNR:
                self._take(first := samples[: (rows := enough) * width], _present(first))
            phase = blind_phase(self._samples, power, log_snr, modulation, width, self._times, reach)
        self._slope, self._weights[PHASE, 0] = phase.slope, phase.by_subband
        self._share_out(phase.by_row)
        self._refine(_MOST_ROUNDS)
        while rows * width < count:
            rows += max(rows // 3, 4)
            self.move_on(samples[: rows * width], 0)

    def result(self) -> tuple[Array, Array]:
        """The gain and the power of all else, in the shape and units of the samples."""
        gain, noise = np.empty_like(self._samples), np.empty(self._samples.shape, float32)
        to_gain_and_noise(self._evaluate(), float32(self._unit), gain.reshape(-1), noise.reshape(-1))
        return gain, noise

    def fields(self) -> Array:
        """The logarithm of the gain's size, its unwrapped phase, and that of the noise: ``(3, count, subbands)``."""
        self._evaluate()
        fields = self._fields.astype(float)
        fields[[AMPLITUDE, NOISE]] = fields[[AMPLITUDE, NOISE]].clip(-27, 27) + np.log(
            [[[self._unit]], [[self._unit**2]]]
        )
        return fields

    def equalised(self) -> tuple[Array, Array]:
        """The samples over the gain, and the variance of their error."""
        gain, noise = self.result()
        return self._samples * float32(self._unit) / gain, noise / np.square(np.abs(gain))

    def turned(self, turns: int) -> Self:
        """A copy whose gain is ``1j ** turns`` times this one's."""
        other = copy.copy(self)
        other._weights, other._models = self._weights.copy(), self._models.copy()
        other._wander, other._row_model = self._wander.copy(), self._row_model.copy()
        other._drift = self._drift + turns * math.pi / 2
        return other

    def inform(self, ratios: Array) -> None:
        """Fit again with what a decoder says of each symbol's bits: log P(0)/P(1), ``(count · subbands, bits)``."""
        priors = np.empty((self._levels, 2, len(ratios)), float32)
        level_odds(ratios, _MOST_TRUST, _bits_of_levels(self._modulation), priors)
        self._refine(2, priors)

    def move_on(self, samples: Array, dropped: int) -> None:
        """Fit later ``samples``: the present ones without the first ``dropped`` OFDM symbols, and then new ones."""
        old, rows, width = self._modes.values, len(self._drift), self._width
        times, shift = self._times, self._times[dropped]
        self._gaps = tuple(int(gap - shift) for gap in self._gaps if gap > shift)
        self._take(samples := np.ascontiguousarray(samples, np.complex64), _present(samples))
        steps, new_rows = (
            np.arange(len(samples)) + dropped * width,
            np.arange(math.ceil(len(samples) / width)) + dropped,
        )
        held = old[np.where(steps < len(old), steps, len(old) - width + steps % width)]
        self._weights = (self._modes.values.T @ held / float32(len(samples))) @ self._weights
        drift = (self._drift[-1] - self._drift[0]) / max(times[-1] - times[0], 1)
        line = self._drift[0] + drift * (self._times + shift - times[0])
        self._share_out(line + self._wander[np.minimum(new_rows, rows - 1)])
        if self._any_phase:
            self._align(rows - dropped)
        self._refine(_MOST_ROUNDS)

    def _align(self, first: int) -> None:
        """Find the common phase of each new OFDM symbol, from the one before, so that it does not pass for noise."""
        width, turn, by_row = self._width, 0.0, self._drift + self._wander
        self._evaluate()
        for row in range(first, len(by_row)):
            part = slice(row * width, (row + 1) * width)
            fields, samples = self._fields[:, part].reshape(3, -1), self._samples[part].ravel()
            snrs = np.exp(np.minimum(2 * fields[AMPLITUDE] - fields[NOISE], 50))
            ceiling = 2 * float((snrs if self._present is None else snrs[self._present[part].ravel()]).sum()) + 1e-9
            for _ in range(2):
                scores = fields + np.array([[0], [turn], [0]], float32)
                to_scores(samples, self._levels, _NO_PRIORS, scores)
                turn += min(max(float(scores[PHASE].sum()) / ceiling, -0.4), 0.4)
            by_row[row] += turn
        self._share_out(by_row)

    def _take(self, samples: Array, present: Array | None) -> None:
        """Missing samples become zeros, which say nothing of the phase."""
        samples, self._present = samples if present is None else np.where(present, samples, 0), present
        self._samples = np.multiply(samples, float32(1 / self._unit), order="C")
        self._modes = modes_of(len(samples), self._width, self._gaps)
        whole = np.ones((len(self._modes.means), samples.shape[1]), float32)
        self._coverage = whole if present is None else coverage_of(present, self._modes)
        self._times = row_times(math.ceil(len(samples) / self._width), self._gaps)
        self._fields = np.empty((3, *samples.shape), float32)

    def _share_out(self, by_row: Array) -> None:
        """Split the OFDM symbols' common phase into a steady drift, what the modes can say, and the rest."""
        self._polynomials = modes_of(len(by_row), 1, self._gaps).values
        self._drift, self._wander = np.zeros(len(by_row)), np.empty(len(by_row), float32)
        share_out(by_row, self._polynomials, self._modes.values, self._width, self._drift, self._wander, self._weights)

    def _evaluate(self) -> Array:
        evaluate(self._modes.values, self._weights, self._slope, self._drift + self._wander, self._width, self._fields)
        return self._fields.reshape(3, -1)

    def _refine(self, rounds: int, priors: Array = _NO_PRIORS) -> None:
        table, limits = information(self._levels), np.empty((len(self._modes.means), 2), float32)
        for _ in range(rounds):
            to_scores(self._samples.reshape(-1), self._levels, priors, self._evaluate())
            if self._present is not None:
                self._fields *= self._present
            moved = step_weights(
                self._fields,
                self._modes,
                table,
                len(priors) > 0,
                self._coverage,
                self._log_power,
                self._models,
                self._weights,
                limits,
            )
            np.maximum(self._weights[NOISE, 0], self._log_floor, out=self._weights[NOISE, 0])
            if self._any_phase:
                step_rows(self._fields[PHASE], limits, self._width, self._polynomials, self._row_model, self._wander)
            if moved < _SETTLED:
                break


def quarter_turns(gain: Array, reference: Array) -> int:
    """The t for which ``1j ** t · gain`` is most like ``reference``."""
    return round(float(np.angle(np.vdot(gain.astype(complex), reference))) / (np.pi / 2)) % 4


def fit_slot(samples: Array, form: SlotForm) -> SlotFit:
    """On bare symbols the receiver's own noise has unit power. A radio's is only an estimate, and is not relied on."""
    return SlotFit(samples, form, 0.0 if form.any_phase else 1.0)


class Follower:
    """One user's causal estimate, for one OFDM symbol after another, or one bare symbol."""

    def __init__(self, form: SlotForm) -> None:
        self._form, self._width, self._sampled = form, form.width, form.any_phase
        self._first = self._rows = self._rows_afresh = 0  # where the latest fit begins and ends
        self._gain = self._noise = np.empty(0)

    def estimate(self, samples: Array) -> tuple[Array, Array]:
        """The gain and noise in the last row of ``samples``, which is the one after that of the last call."""
        width, rows = self._width, -(-len(samples) // self._width)
        if not (self._sampled or rows >= _GROWTH * self._rows):
            return self._gain[-1:], self._noise[-1:]
        first = max(rows - _WINDOW, 0) if self._sampled else 0
        window = samples[first * width :]
        few = not self._sampled and rows < _FEWEST
        if few or (rows >= 2 * self._rows_afresh and not first):  # few samples may have led the search astray
            self._fit, self._rows_afresh = fit_slot(window, self._form), 0 if few else rows
            if self._sampled and self._rows:
                self._fit = self._fit.turned(quarter_turns(self._fit.result()[0][: len(self._gain)], self._gain))
        else:
            self._fit.move_on(window, first - self._first)
        self._first, self._rows = first, rows
        self._gain, self._noise = self._fit.result()
        if few:
            size = np.abs(samples).mean(axis=0)
            self._gain = np.where((np.abs(self._gain) < size / 2) & np.isfinite(size), size, self._gain)
        last = (rows - 1 - first) * width
        return self._gain[last:], self._noise[last:]
