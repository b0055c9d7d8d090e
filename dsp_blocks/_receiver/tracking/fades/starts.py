"""Where a receiver's ``LinearFit`` of a slot starts, with pilots and without."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._receiver.tracking.fades.basis import Measurements
from dsp_blocks._receiver.tracking.fades.linear_fit import LinearFit
from dsp_blocks._receiver.tracking.fades.symbols import QUARTERS
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm, quarter_turns

_FADED, _FEW = 0.4, 0.05  # a gain is steady if only a few of its samples have less than this share of its mean power
_ALIKE = 0.95  # the correlation of two gains that bear each other out


def is_steady(gain: Array) -> bool:
    """Whether a gain stays so far from zero that a ``SlotFit`` of it is unlikely to have slipped."""
    power = np.square(np.abs(gain))
    return bool(np.mean(power < _FADED * power.mean()) < _FEW)


def blind_fits(samples: Array, form: SlotForm) -> list[LinearFit]:
    """The quick fit; and if its gain fades, a walk's, with each of two rules for its subbands' quarter-turns."""
    gain, noise = SlotFit(samples, form).result()
    start = LinearFit(samples, form, gain, noise)
    if not form.any_phase or is_steady(gain):
        return [start.resume()]
    quick = start.copy().resume().refine()
    start.walk().refine()
    return [quick, start.copy().flatten().refine(), start.mend().refine()]


def piloted_fit(samples: Array, form: SlotForm, pilots: Measurements, guess: Array, noise: Array) -> LinearFit:
    """The likeliest fit to an OFDM slot's samples and ``pilots``: from the pilots' own ``guess`` at the gain and the
    ``noise``, from the quick fit, or afresh. A steady quick fit that the guess bears out is the only start."""
    start = LinearFit(samples, form, guess, noise, pilots)
    if np.mean(np.square(np.abs(guess))) < np.median(noise):  # a search would fit the noise
        return start.resume().refine()
    gain, level = SlotFit(samples, form).result()
    near = np.minimum(pilots.rows[0] * form.width + np.arange(form.width), len(gain) - 1)
    gain = gain * QUARTERS[quarter_turns(gain[near], guess[near])]
    quick = LinearFit(samples, form, gain, level, pilots).resume().refine()
    sizes = np.linalg.norm(gain[near]) * np.linalg.norm(guess[near])
    if is_steady(gain) and np.vdot(gain[near], guess[near]).real > _ALIKE * sizes:
        return quick
    fits = start.copy().resume().refine(), quick, start.walk().refine()
    return max(fits, key=lambda fit: fit.likelihood).refine()
