"""A second opinion on the slips that are in doubt, which bridges each fade from the locked subbands on either side.

Within a fade the sites only echo what was foretold, slip and all, so they are left out. And a channel of few paths is
smoother than the band's model, so here the correlation is a Gaussian curve, of the likeliest length.
"""

import numpy as np
import scipy

from dsp_blocks._core import Array
from dsp_blocks._receiver.tracking.fades.band import LENGTH, WHITE
from dsp_blocks._receiver.tracking.fades.symbols import QUARTERS

_IN_DOUBT, _MOST_PLACES = -60, 12  # log-odds
_LENGTHS = np.array([0.5, 0.7, 1, 1.4, 2, 2.8])  # over the model's
_REACH, _FEWEST, _MOST = 4, 15, 120  # sites on either side: in lengths, and their limits


def _bridged(values: Array, precisions: Array, model: Array, places: Array) -> Array:
    """The log-odds for 0 to 3 turns of one mode's sites at ``places`` from zero on."""
    turned, power = values * np.where(places < 0, 1, QUARTERS[:, None]), np.mean(np.square(np.abs(values)))
    squares, errors = np.square(np.subtract.outer(places, places)), np.diag(1 / precisions + model[WHITE] + 1e-9)
    misfits = []
    for length in _LENGTHS * model[LENGTH]:
        root = np.linalg.cholesky(power * np.exp(-squares / (2 * length**2)) + errors)
        white = scipy.linalg.solve_triangular(root, np.r_[turned.real, turned.imag].T, lower=True, check_finite=False)
        misfits.append(np.square(white).sum(axis=0).reshape(2, 4).sum(axis=0) + 2 * np.log(np.diag(root)).sum())
    least = np.min(misfits, axis=0)
    return least[0] - least


def bridged_odds(odds: Array, values: Array, precisions: Array, models: Array, locked: Array) -> Array:
    """A fit's ``slip_odds``, with one new figure for each fade in which they are in doubt.

    The sites and ``models`` are those of the modes that matter. ``locked`` is true at the subbands to go by.
    """
    odds, worst, locked, length = odds.copy(), odds[:, 1:].max(axis=1), np.flatnonzero(locked), models[0, LENGTH]
    apart, reach = int(np.clip(length / 2, 1, _FEWEST)), int(np.clip(_REACH * length, _FEWEST, _MOST))
    for _ in range(_MOST_PLACES):
        if worst[first := int(worst.argmax())] < _IN_DOUBT:
            break
        middle, near = np.searchsorted(locked, first), slice(max(first - apart, 0), first + apart + 1)
        used, new = locked[max(middle - reach, 0) : middle + reach], np.where(np.isfinite(odds[first]), 0, -np.inf)
        for mode, model in enumerate(models if 0 < middle < len(locked) else ()):
            new += _bridged(values[mode, used], precisions[mode, used], model, used - first)
        worst[near] = odds[near, 1:] = -np.inf
        odds[first] = new
    return odds
