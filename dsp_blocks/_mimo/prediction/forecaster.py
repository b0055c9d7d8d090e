"""What every predictor needs round it: a memory with no gaps or jumps of phase, and a check on what it foretold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._mimo.prediction.likeness import Likeness, turned

_MOST_MISSED = 3  # frames in a row that the forecast stands in for; then a user starts afresh
_AVERAGED, _FEWEST_SCORED = 12, 3  # frames
_SURPRISE = 5  # times the usual error, beyond which the channel is taken for a new one
_CHANCE = 1.5  # standard errors of the forecast's lead over the last pilots
_SOME_LEAD, _FULL_LEAD = 0.01, 0.05  # beyond that, as a share of what those miss
_LEAD_IF_ALIASED = 0.15  # more, since the downlink then gains less than the next frame does


class Scores(NamedTuple):
    """Energies in a frame, for each user."""

    energy: Array  # of its channel
    missed: Array  # by the forecast
    stale: Array  # missed by the last pilots, at their best phase and scale
    lead: Array  # of the forecast over those
    lead_squared: Array


class Forecaster:
    """Calls ``predict`` once for every frame, with the last ``memory`` frames of despread pilots of a ``shape``,
    ``(subbands, users, antennas)``. It returns the channel at some horizons, of which the last is the next frame.

    That *forecast* stands in for pilots that are lost. Unless they are ``coherent``, each user's pilots are turned to
    agree with it in phase and delay. Before a user's first frame, and before a new channel, the memory is zero.

    ``error`` is the share of each user's channel that the forecast has missed of late. ``trust`` goes from 0 to 1 as it
    has beaten the last pilots by more than chance.
    ``totals`` are the sums of the first three ``Scores``, without a user's first dozen frames.
    """

    def __init__(
        self, predict: Callable[[Array], Array], memory: int, shape: tuple[int, ...], noise: float, coherent: bool
    ) -> None:
        self._predict, self._coherent, self._likeness = predict, coherent, Likeness(shape[0], shape[1], coherent)
        self._noise = noise * shape[0] * shape[2]  # in a user's pilots of one frame
        self._noise_deviation = noise * math.sqrt(shape[0] * shape[2])
        self._history, (self._forecast, self._last) = aligned_zeros((memory, *shape)), aligned_zeros((2, *shape))
        self._frame: int | None = None
        self._missed, self._scored = np.zeros((2, shape[1]), int)  # frames in a row, and since the user's first
        self._means = np.zeros((len(Scores._fields), shape[1]))  # of late
        self._smooth: Array | float = 0.0
        self.error, self.trust = np.ones(shape[1]), np.zeros(shape[1])
        self.totals = np.zeros((3, shape[1]))

    def __call__(self, observed: Array, frame: int, smooth: Array | float = 0.0) -> Array:
        """The prediction at all horizons but the last, in the phase of these pilots. Users who sent none are zeros.

        ``smooth`` says from 0 to 1 whether a user's channel is known not to alias. The time between two frames is then
        easier to foretell than the next frame, which has less to prove.
        """
        lost = 0 if self._frame is None else frame - self._frame - 1
        for _ in range(lost if 0 <= lost <= _MOST_MISSED else _MOST_MISSED + 1):
            self._advance(self._forecast, np.zeros(observed.shape[1], bool))
        energies, overlaps, turns = self._likeness(observed, self._forecast, self._last)
        self._frame, self._smooth, heard = frame, smooth, energies[0] > 0
        self._score(energies, overlaps)
        if turns is None:
            ahead = self._advance(observed, heard)[:-1]
        else:
            turns = np.where(energies[1] > 0, turns[0], turns[1])
            ahead = turned(self._advance(turned(observed[None], turns.conj())[0], heard)[:-1], turns)
        self._judge()
        return ahead

    @property
    def heard(self) -> Array:
        """Whether each user sent pilots in the latest frame."""
        return self._missed == 0

    def _judge(self) -> None:
        energy, missed, stale, lead, square = Scores(*self._means)
        size = np.abs(energy) + 1e-300
        self.error = np.where(energy > 0, np.minimum(np.maximum(missed / size, 0), 1), 1)
        chance = _CHANCE * np.sqrt(np.maximum(square - lead**2, 0) / (2 / self._weights - 1))
        least = size * self._noise / (size + self._noise) + 1e-300  # that noisy pilots miss
        share = (lead - chance) / np.maximum(stale, least) - _LEAD_IF_ALIASED * (1 - self._smooth)
        self.trust = np.interp(share, (_SOME_LEAD, _FULL_LEAD), (0, 1)) * (self._scored >= _FEWEST_SCORED)

    @property
    def _weights(self) -> Array:
        """Of the latest frame in each user's means. A user's first frames, which say little, soon fade."""
        return np.maximum(3 / (np.maximum(self._scored, 1) + 2), 1 / _AVERAGED)

    def _score(self, energies: Array, overlaps: Array) -> None:
        heard, of_forecast, of_last = energies
        energy, counts = heard - self._noise, (energies > 0).all(axis=0)
        # What the forecast explains at its best scale, and the last pilots too, as they were and at their best phase.
        foretold, held, at_best = overlaps * np.abs(overlaps) / (np.array([of_forecast, of_last, of_last]) + 1e-300)
        rival = at_best
        if self._coherent:  # on a smooth channel, pilots that a frame leaves little of are none
            rival = at_best + self._smooth * (held * np.clip(2 * held / (np.abs(energy) + 1e-300), 0, 1) - at_best)
        missed, lead = energy - 2 * overlaps[0] + of_forecast, foretold - rival
        latest, usual = np.array(Scores(energy, missed, energy - at_best, lead, lead**2)), Scores(*self._means)

        most = _SURPRISE * (np.maximum(usual.missed, 0) + 0.01 * np.abs(usual.energy) + self._noise_deviation)
        surprised = counts & (self._scored >= _FEWEST_SCORED) & (missed > most * (1 + self._missed) ** 2)
        self.totals += counts * (self._scored >= _AVERAGED) * latest[:3]
        self._scored += counts
        self._means += counts * self._weights * (latest - self._means)
        self._forget(surprised)

    def _advance(self, observed: Array, heard: Array) -> Array:
        self._missed = np.where(heard, 0, self._missed + 1)
        if heard.all():
            self._last[:] = observed
        else:
            self._forget(self._missed > _MOST_MISSED)
            self._last[:, heard] = observed[:, heard]
            observed = np.where(heard[:, None], observed, self._forecast)
        self._history[:-1], self._history[-1] = self._history[1:], observed
        ahead = self._predict(self._history)
        self._forecast[:] = ahead[-1]
        return ahead

    def _forget(self, users: Array) -> None:
        if users.any():
            self._history[:, :, users] = self._forecast[:, users] = self._last[:, users] = 0
            self._means[:, users] = self._scored[users] = 0


def blended(predicted: Array, plain: Array, trust: Array) -> Array:
    """For each user, that share of the ``predicted`` channels, and the rest of a ``plain`` estimate, in one phase."""
    if not trust.any():
        return np.broadcast_to(plain, predicted.shape)
    angles = np.angle(np.vecdot(plain, predicted).sum(axis=1))
    shares = trust * np.exp(1j * (trust - 1) * angles), (1 - trust) * np.exp(1j * trust * angles)
    own, other = (share.astype(np.complex64)[:, None, :, None] for share in shares)
    return own * predicted + other * plain
