"""A second try at a packet that failed: what the decoder has learned of the bits sharpens the fit of the gain."""

import numpy as np

from dsp_blocks._coding import TransportCode
from dsp_blocks._core import Array
from dsp_blocks._modulation import soft_demap
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm, quarter_turns

_MOST_REFITS = 5
_LEAST_PROGRESS = 1.05  # the factor by which the decoder's agreement must grow for another refit
_SIGNIFICANT = 4  # deviations of the agreement, as it comes by chance


def _agreement(llrs: Array, extrinsic: Array) -> tuple[float, float]:
    """How much the checks bear out the bits' own ratios, and the deviation of that if they had nothing in common."""
    terms = np.tanh(llrs / 2) * np.tanh(extrinsic / 2)
    return float(terms.sum()), float(np.sqrt(terms @ terms))


class SecondTry:
    """Goes back and forth between ``track``'s fit and the decoder.

    The decoder starts afresh each time, and demapping takes no priors, so what it learned acts only through the fit.
    A packet's symbols lie at the ``places`` among a slot's ``symbols``, and its ratios are multiplied by ``scale``.
    """

    def __init__(self, form: SlotForm, places: Array, symbols: int, iterations: int, scale: float) -> None:
        self._form, self._iterations, self._places, self._scale = form, iterations, places, scale
        self._back = np.full(symbols, len(places))  # a hole gets the place after the last
        self._back[places] = np.arange(len(places))

    def fit(self, equalised: Array, gain: Array) -> SlotFit:
        """The fit that a second try starts from, to the samples behind one user's whole slot of ``track``'s output."""
        is_data = self._back.reshape(gain.shape) < len(self._places)
        fit = SlotFit(np.where(is_data, equalised * gain, np.nan), self._form)
        return fit.turned(quarter_turns(fit.result()[0], gain) * self._form.any_phase)

    def decode(self, fit: SlotFit, code: TransportCode, signs: Array, turns: range) -> tuple[bytes | None, int]:
        """The packet or None, and which of the ``turns`` the gain lacked. ``signs`` undo the code word's scrambling."""
        iterations, head = (self._iterations + 1) // 2, code.blocks[0]
        trials = []
        for turn in turns:
            llrs = self._llrs(fit.turned(turn), signs)
            extrinsic = head.extrinsic(llrs[: head.coded_bits], iterations)
            trials.append((_agreement(llrs[: head.coded_bits], extrinsic), turn, llrs, extrinsic))
        (agreement, chance), turn, llrs, extrinsic = max(trials, key=lambda trial: trial[0])
        if agreement <= _SIGNIFICANT * chance:
            return None, turn
        fit, ends = fit.turned(turn), np.cumsum([block.coded_bits for block in code.blocks])[:-1]
        for _ in range(_MOST_REFITS):
            rest = zip(code.blocks[1:], np.split(llrs, ends)[1:], strict=True)
            told = np.concatenate([extrinsic, *(block.extrinsic(part, iterations) for block, part in rest)])
            fit.inform((told * signs).reshape(len(self._places), -1).take(self._back, axis=0, mode="clip"))
            llrs = self._llrs(fit, signs)
            extrinsic = head.extrinsic(llrs[: head.coded_bits], iterations)
            before, (agreement, _) = agreement, _agreement(llrs[: head.coded_bits], extrinsic)
            if agreement < _LEAST_PROGRESS * before:
                break
        return code.decode(llrs, self._iterations), turn

    def _llrs(self, fit: SlotFit, signs: Array) -> Array:
        llrs = soft_demap(*fit.equalised(), self._form.modulation) * self._scale
        return llrs.reshape(len(self._back), -1).take(self._places, axis=0).ravel() * signs
