"""The estimator ``track``."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants
from dsp_blocks._receiver.estimator import Estimator, Observation
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm
from dsp_blocks._scenario import Scenario

_WINDOW = 32  # OFDM symbols that a running fit looks back over
_GROWTH = 1.125  # of the count of bare symbols, from one running fit to the next
_FEWEST = 8  # bare symbols; a fit to fewer may take the signal for noise, and its gain then falls to nothing


def quarter_turns(gain: Array, reference: Array) -> int:
    """The t for which ``1j ** t · gain`` is most like ``reference``."""
    return round(float(np.angle(np.vdot(gain.astype(complex), reference))) / (np.pi / 2)) % 4


def _fit(samples: Array, form: SlotForm) -> SlotFit:
    """On bare symbols the receiver's own noise has unit power. A radio's is only an estimate, and is not relied on."""
    return SlotFit(samples, form, 0.0 if form.any_phase else 1.0)


class _Follower:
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
            self._fit, self._rows_afresh = _fit(window, self._form), 0 if few else rows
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


class Track(Estimator):
    """Follows complex gain and noise over time and frequency, from the data alone, smoothing as much as they ask for.

    It is told nothing but the constellation. Behind a radio its phase is right up to a quarter-turn.
    """

    needs_samples = needs_qam = follows_phase = tries_again = True
    uses_constants = uses_prior = False

    def __init__(self, scenario: Scenario, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._form = slot_form(scenario)
        self.reset()

    def reset(self) -> None:
        self._followers = [_Follower(self._form) for _ in self.constants.power]

    def estimate(self, seen: Observation, gain: Array) -> None:
        end, width = len(seen.samples), self._form.width
        first, self._noise = end - len(gain), np.empty(gain.shape, np.float32)
        for user, follower in enumerate(self._followers):
            samples, scale = seen.samples[..., user], np.float32(self.constants.power[user] ** -0.5)
            if self.scenario.decide == "slot":
                found, noise = _fit(samples, self._form).result()
                np.multiply(found[first:], scale, gain[..., user])
                self._noise[..., user] = noise[first:]
                continue
            for start in range(first, end, width):
                row = slice(start - first, start - first + width)
                found, self._noise[row, :, user] = follower.estimate(samples[: start + width])
                gain[row, :, user] = found * scale

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise


def slot_form(scenario: Scenario) -> SlotForm:
    """What a fit is told of a scenario's downlink."""
    return SlotForm(scenario.modulation, scenario.row_length, scenario.sampled, scenario.pilot_rows)
