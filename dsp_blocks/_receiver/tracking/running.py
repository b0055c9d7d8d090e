"""The causal fit, which follows a slot as it arrives."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm

_WINDOW = 32  # OFDM symbols that a running fit looks back over
_GROWTH = 1.125  # of the count of bare symbols, from one running fit to the next
_FEWEST = 8  # bare symbols; a fit to fewer may take the signal for noise, and its gain then falls to nothing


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
