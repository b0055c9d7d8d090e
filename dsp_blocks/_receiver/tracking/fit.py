"""The fit of gain and noise to each user's slot: a start from moments, then rounds of Fisher scoring.

Its causal form follows a slot as it arrives.
"""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy import float32

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._modulation import bits_of, kurtosis
from dsp_blocks._numerics import padded
from dsp_blocks._receiver.tracking.acquisition import PhaseSearch
from dsp_blocks._receiver.tracking.likelihood import AMPLITUDE, NOISE, PHASE, information
from dsp_blocks._receiver.tracking.model import (
    MODES,
    MOST_STRETCHES,
    FitState,
    modes_of,
    row_times,
    share_out,
    write_fit,
)
from dsp_blocks._receiver.tracking.moments import take_samples
from dsp_blocks._receiver.tracking.scoring import refine_fits, sum_scores

_MOST_ROUNDS = 12
_START_ROWS, _START_SAMPLES, _START_LOG_SNR = 14, 2000, 1.8  # the least that a fit grows from
FINEST = 1e-7  # a floor for the noise over the power; below it, a fit would chase its own rounding errors
_WINDOW = 32  # OFDM symbols that a running fit looks back over
_GROWTH = 1.125  # of the count of bare symbols, from one running fit to the next
_FEWEST = 8  # bare symbols; a fit to fewer may take the signal for noise, and its gain then falls to nothing


class SlotForm(NamedTuple):
    """All that a fit is told."""

    modulation: str
    width: int  # consecutive samples of a subband that lie side by side in one OFDM symbol
    any_phase: bool  # as behind a radio: it is searched for, up to a quarter-turn. Otherwise it starts from zero
    gaps: tuple[int, ...] = ()  # the OFDM symbols that are missing from the samples, for they carry pilots
    reach: float = 3.0  # subbands over which the search pools at least, so that a fade of one or two slips no turn
    grows: bool = True  # a long slot is fitted from its start onwards, for its subbands' phases may drift apart


class SlotFit:
    """The gain and noise in ``samples`` of a QAM, at any scale: one user's ``(count, subbands)``, or several users'
    ``(count, subbands, users)``, each fitted alone.

    The noise has at least the power ``floor``. Samples that are not finite are missing: they have no weight.
    """

    def __init__(self, samples: Array, form: SlotForm, floor: float = 0.0) -> None:
        self._form, self._gaps, self._floor = form, form.gaps, float(floor)
        self._levels, self._kurtosis = 2 ** (bits_of(form.modulation) // 2), kurtosis(form.modulation)
        self._shape, self._searches = samples.shape[1:], dict[int, PhaseSearch]()
        subbands, users = samples.shape[1], math.prod(samples.shape[2:])
        self._everyone, lanes = np.arange(users), padded(subbands)
        self._state = FitState(
            subbands,
            coverage=np.zeros((users, MOST_STRETCHES, lanes), float32),
            unit=np.ones(users),
            log_floor=np.zeros(users),
            log_power=np.zeros((users, lanes), float32),
            weights=aligned_zeros((users, 3, MODES, lanes), float32),
            models=np.zeros((users, 3, MODES, 3), float32),
            slope=np.zeros(users),
            row_model=np.zeros((users, 3), float32),
            **self._room_for(len(samples)),
        )
        self.fit(samples)

    def fit(self, samples: Array) -> None:
        """Fit another slot of the same shape, in the same work areas."""
        state, width, users = self._state, self._form.width, self._everyone
        self._gaps, state.models[:], state.row_model[:] = self._form.gaps, 0, 0
        self._take(samples, users, afresh=True)
        rows = max(_START_ROWS, _START_SAMPLES // (state.subbands * width))
        if self._form.any_phase and self._form.grows and len(self._times) > 1.2 * rows:
            first = state.weights[:, :, 0, : state.subbands].mean(axis=2)
            strong = 2 * first[:, AMPLITUDE] - first[:, NOISE] > _START_LOG_SNR
            if strong.any():
                self._take(samples[: rows * width], users[strong])
                self._settle(users[strong])
                while rows * width < len(samples):
                    rows += max(rows // 3, 4)
                    self._move_on(samples[: rows * width], 0, users[strong])
            users = users[~strong]
        if len(users):
            self._settle(users)

    def result(self) -> tuple[Array, Array]:
        """The gain and the power of all else, in the shape and units of the samples."""
        shape = len(self._modes.values), self._state.subbands, len(self._everyone)
        gain, noise = np.empty(shape, np.complex64), np.empty(shape, float32)
        self.write(np.ones(shape[2]), gain, noise)
        return gain.reshape(-1, *self._shape), noise.reshape(-1, *self._shape)

    def write(self, scale: Array, gain: Array, noise: Array) -> None:
        """The ``result`` at the last steps, ``(steps, subbands, users)``, with each user's gain times its ``scale``."""
        write_fit(self._state, self._modes, scale, gain, noise)

    def fields(self) -> Array:
        """One user's logarithm of the gain's size, unwrapped phase and log-noise: ``(3, count, subbands)``."""
        state, width = self._state, self._form.width
        fields = self._modes.values.astype(float) @ state.weights[0, ..., : state.subbands]
        row, place = np.divmod(np.arange(fields.shape[1])[:, None], width)
        subcarriers = place + width * np.arange(state.subbands)
        fields[PHASE] += state.drift[0, row] + state.wander[0, row] + state.slope[0] * subcarriers
        for field, power in ((AMPLITUDE, 1), (NOISE, 2)):
            fields[field] = fields[field].clip(-27, 27) + power * math.log(state.unit[0])
        return fields

    def turned(self, turns: int) -> Self:
        """A copy whose gain is ``1j ** turns`` times this one's. The two share their samples."""
        other, state = copy.copy(self), self._state
        own = {name: getattr(state, name).copy() for name in ("weights", "models", "wander", "row_model")}
        other._state = state._replace(drift=state.drift + turns * math.pi / 2, **own)
        return other

    def move_on(self, samples: Array, dropped: int) -> None:
        """Fit later ``samples``: the present ones without the first ``dropped`` OFDM symbols, and then new ones."""
        self._move_on(samples, dropped, self._everyone)

    def _move_on(self, samples: Array, dropped: int, users: Array) -> None:
        before, old, times, width = self._state, self._modes.values, self._times, self._form.width
        rows, shift = len(times), times[dropped]
        if len(samples) > before.samples.shape[1]:
            self._state = before._replace(**self._room_for(2 * len(samples)))
        self._gaps = tuple(int(gap - shift) for gap in self._gaps if gap > shift)
        self._take(samples, users)
        steps, kept = (
            np.arange(len(samples)) + dropped * width,
            np.minimum(np.arange(len(self._times)) + dropped, rows - 1),
        )
        held = old[np.where(steps < len(old), steps, len(old) - width + steps % width)]
        change = self._modes.values.T @ held / float32(len(samples))
        for user in users.tolist():
            self._state.weights[user] = change @ before.weights[user]
            start, end = before.drift[user, 0], before.drift[user, rows - 1]
            line = start + (end - start) / max(times[-1] - times[0], 1) * (self._times + shift - times[0])
            self._share_out(user, line + before.wander[user, kept])
            if self._form.any_phase:
                self._align(user, rows - dropped)
        self._refine(users)

    def _align(self, user: int, first: int) -> None:
        """Find the common phase of each new OFDM symbol, from the one before, so that it does not pass for noise."""
        state, width, rows, turn = self._state, self._form.width, len(self._times), 0.0
        for row in range(first, rows):
            steps, start = (row * width, min((row + 1) * width, len(self._modes.values))), state.drift[user, row]
            for _ in range(2):
                state.drift[user, row] = start + turn
                by_step = sum_scores(state, user, self._modes, *steps, self._levels)[1]
                score, _, snr = by_step.sum(axis=(0, 2)).tolist()
                turn += min(max(score / (2 * snr + 1e-9), -0.4), 0.4)
            state.drift[user, row] = start + turn
        self._share_out(user, state.drift[user, :rows] + state.wander[user, :rows])

    def _room_for(self, count: int) -> dict[str, Any]:
        """The parts of the state that have an axis of time."""
        rows = len(self._everyone), math.ceil(count / self._form.width)
        samples = aligned_zeros((rows[0], count, 3, padded(self._shape[0])), float32)
        return {"samples": samples, "drift": np.zeros(rows), "wander": np.zeros(rows, float32)}

    def _take(self, samples: Array, users: Array, afresh: bool = False) -> None:
        count, width = len(samples), self._form.width
        self._modes, self._times = modes_of(count, width, self._gaps), row_times(math.ceil(count / width), self._gaps)
        source = np.ascontiguousarray(samples, np.complex64).reshape(count, self._state.subbands, -1)
        take_samples(source, self._state, users, self._modes, afresh, self._kurtosis, self._floor)

    def _settle(self, users: Array) -> None:
        """From the first guess to a fit."""
        form, rows = self._form, len(self._times)
        if form.any_phase:
            if rows not in self._searches:
                sizes = len(self._everyone), self._state.subbands * form.width
                self._searches[rows] = PhaseSearch(*sizes, self._times, form.modulation, form.reach)
            self._searches[rows](self._state, users, self._modes)
        self._refine(users)

    def _share_out(self, user: int, by_row: Array) -> None:
        share_out(by_row, self._modes, self._state.drift[user], self._state.wander[user], self._state.weights[user])

    def _refine(self, users: Array) -> None:
        table = information(self._levels)
        refine_fits(self._state, users, self._modes, self._levels, table, self._form.any_phase, _MOST_ROUNDS)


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
