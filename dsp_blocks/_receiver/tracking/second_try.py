"""A second try at a packet that failed: the decoder chooses among fits of the gain, and what it learns sharpens one."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsp_blocks._coding import LdpcCode, TransportCode
from dsp_blocks._core import Array
from dsp_blocks._receiver.tracking.fades.basis import Measurements
from dsp_blocks._receiver.tracking.fades.linear_fit import LinearFit
from dsp_blocks._receiver.tracking.fades.starts import blind_fits
from dsp_blocks._receiver.tracking.fades.symbols import QUARTERS, turned_ratios
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm, quarter_turns

_MOST_REFITS = 8
_LEAST_PROGRESS = 1.04  # the factor by which the decoder's agreement must grow for another refit
_SIGNIFICANT = 4  # deviations of the agreement, as it comes by chance
_MOST_SLIPS, _APART = 5, 4  # that are tried in a fit, and subbands between two of the same turn
_LEAST_ODDS = -20  # of a slip that is tried, as a logarithm


class Candidate(NamedTuple):
    """The ``ratios``, in a packet's order, of a ``fit`` that has ``turns`` from a ``first`` subband on, and is then
    turned as a ``whole``."""

    fit: LinearFit
    turns: int
    first: int
    ratios: Array
    whole: int = 0


class _Verdict(NamedTuple):
    """The decoder's, after a few iterations."""

    holds: bool  # every parity check
    extrinsic: Array
    agreement: float  # how much the checks bear out the bits' own ratios
    chance: float  # the deviation of that if they had nothing in common


def _likeliest_slips(fit: LinearFit) -> list[tuple[int, int]]:
    """The turns and first subbands of a few. Those at an edge are left to each subband's own odds."""
    odds, found = fit.slips(), list[tuple[int, int]]()
    odds[:_APART] = odds[-_APART:] = odds[:, 0] = -np.inf
    while len(found) < _MOST_SLIPS and odds.max() > _LEAST_ODDS:
        first, turns = np.unravel_index(odds.argmax(), odds.shape)
        odds[first - _APART : first + _APART + 1, turns] = -np.inf
        found.append((int(turns), int(first)))
    return found


class SecondTry:
    """Goes back and forth between a ``LinearFit`` and the decoder.

    The decoder starts afresh each time, and demapping takes no priors, so what it learned acts only through the fit.
    A packet's symbols lie at the ``places`` among a slot's ``symbols``, and its ratios are multiplied by ``scale``.
    A receiver with pilots has a ``measure``, which takes a user's tones and number.
    """

    def __init__(
        self,
        form: SlotForm,
        places: Array,
        symbols: int,
        iterations: int,
        scale: float,
        measure: Callable[[Array, int], Measurements] | None = None,
    ) -> None:
        self._form, self._iterations, self._places, self._scale = form, iterations, places, scale
        self.measure, self._back = measure, np.full(symbols, len(places))  # a hole gets the place after the last
        self._back[places] = np.arange(len(places))

    def candidates(self, equalised: Array, gain: Array, tones: Array | None = None, user: int = 0) -> list[Candidate]:
        """Fits to the samples behind one user's whole slot of a receiver's output, and to the ``tones`` of any pilots.

        Where the quarter-turns are in doubt there are several, each also with its likeliest slips.
        """
        samples = np.where(self._back.reshape(gain.shape) < len(self._places), equalised * gain, np.nan)
        if self.measure and tones is not None:
            fit = LinearFit(
                samples, self._form, gain, SlotFit(samples, self._form).result()[1], self.measure(tones, user)
            )
            fits = [fit.resume(), fit.copy().refine()]
            return [Candidate(fit, 0, 0, self._in_order(fit.ratios())) for fit in fits]
        found = []
        for number, fit in enumerate(blind_fits(samples, self._form)):
            ratios, accords = fit.ratios(), np.vecdot(fit.result()[0].T, gain.T)
            for turns, first in [(0, 0), *(_likeliest_slips(fit) if number else ())]:
                factors = np.where(np.arange(len(accords)) < first, 1, QUARTERS[turns])
                whole = quarter_turns(factors, accords) * self._form.any_phase  # to agree with the receiver's gain
                parts = turned_ratios(ratios[:, :first], whole), turned_ratios(ratios[:, first:], whole + turns)
                found.append(Candidate(fit, turns, first, self._in_order(np.concatenate(parts, axis=1)), whole))
        return found

    def decode(
        self, candidates: list[Candidate], code: TransportCode, signs: Array, turns: range
    ) -> tuple[bytes | None, int]:
        """The packet or None, and which of the ``turns`` the gain lacked. ``signs`` undo the code word's scrambling."""
        ends, trials = np.cumsum([block.coded_bits for block in code.blocks]), []
        for candidate, turn in itertools.product(candidates, turns):
            head = turned_ratios(candidate.ratios[: ends[0] // candidate.ratios.shape[1]], turn).ravel()
            trials.append((self._consult(code.blocks[0], head * signs[: ends[0]]), candidate, turn))
        verdict, best, turn = max(trials, key=lambda trial: trial[0].agreement)
        if not verdict.agreement > _SIGNIFICANT * verdict.chance:
            return None, turn
        fit = best.fit.copy().turn(best.turns, best.first).turn(best.whole + turn)
        llrs = turned_ratios(best.ratios, turn).ravel() * signs
        for _ in range(_MOST_REFITS):
            verdicts = [verdict, *map(self._consult, code.blocks[1:], np.split(llrs, ends)[1:])]
            if all(each.holds for each in verdicts):
                break
            told = (np.concatenate([each.extrinsic for each in verdicts]) * signs).reshape(len(self._places), -1)
            fit.refine(told.take(self._back, axis=0, mode="clip").reshape(*fit.shape, -1))
            llrs, before = self._in_order(fit.ratios()).ravel() * signs, verdict
            verdict = self._consult(code.blocks[0], llrs[: ends[0]])
            if not (verdict.agreement > _LEAST_PROGRESS * before.agreement or verdict.holds > before.holds):
                break
        return code.decode(llrs, self._iterations), turn

    def rehearse(self, code: TransportCode) -> None:
        """Load the kernels, or compile them, which a first failed packet on the air would not wait for."""
        ones = np.ones((self._form.width, 2), np.complex64)
        LinearFit(ones, self._form, *SlotFit(ones, self._form).result()).resume().refine().ratios()
        self._consult(code.blocks[0], np.ones(code.blocks[0].coded_bits, np.float32))

    def _consult(self, block: LdpcCode, llrs: Array) -> _Verdict:
        extrinsic = np.empty((1, len(llrs)), np.float32)
        holds = block._decode(llrs, (self._iterations + 1) // 2, True, extrinsic)[1]
        terms = np.tanh(llrs / 2) * np.tanh(extrinsic[0] / 2)
        return _Verdict(bool(holds), extrinsic[0], float(terms.sum()), float(np.sqrt(terms @ terms)))

    def _in_order(self, ratios: Array) -> Array:
        return ratios.reshape(len(self._back), -1).take(self._places, axis=0) * np.float32(self._scale)
