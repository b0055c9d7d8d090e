"""From received uplink pilots to the channel estimate."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, aligned_zeros, checked
from dsp_blocks._mimo.estimation import channel_estimation
from dsp_blocks._mimo.pilots import orthogonal_pilots
from dsp_blocks._numerics import kernel, product
from dsp_blocks._scenario import Scenario

_MEMORY = 64  # frames
_RESTART = 30  # times the mean
_SIGNIFICANT = 4  # deviations of the noise's own mean power
_STALE = 0.02  # the change of β after which its statistics are worked out again


@kernel
def _despread(despreader: Array, received: Array, out: Array) -> None:
    for subband in range(received.shape[1]):
        product(despreader, received[:, subband], out[subband])


def _despreader(scenario: Scenario, factor: Array | None = None) -> Array:
    """``(users, pilot_symbols)``: it gives h in noise, times any ``factor`` for each user."""
    pilots = orthogonal_pilots(scenario.pilot_symbols, scenario.users).conj() * (1.0 if factor is None else factor)
    return np.ascontiguousarray(pilots.T / (scenario.pilot_symbols * scenario.uplink_power**0.5), np.complex64)


def estimate_channel(received: ArrayLike, scenario: Scenario) -> Array:
    """The scenario's estimate from pilots ``y[t, m] = √ρu Σ_k Φ[t, k] h[k, m] + w``. Φ is ``orthogonal_pilots``, and

        ĥ[k, m] = √ρu β_k / (τ ρu β_k + 1) · Σ_t conj(Φ[t, k]) y[t, m]

    for ``lmmse``. ``received`` is ``(pilot_symbols, subbands, antennas)``, the result ``(subbands, users, antennas)``.
    """
    received = checked("received", received, (scenario.pilot_symbols, "subbands", "antennas"))
    observed = aligned_zeros((received.shape[1], scenario.users, received.shape[2]))
    estimation = channel_estimation(scenario)
    factor = estimation.shrinkage()
    _despread(_despreader(scenario, factor), received, observed)
    return estimation.checked_estimate(observed) if factor is None else observed


class _LargeScale:
    """Each user's β: the mean, over the frames in which its pilots stood out, of their power less the noise."""

    def __init__(self, users: int, noise_variance: float) -> None:
        self.mean, self._noise = np.zeros(users), noise_variance
        self.heard, self._counts = np.zeros((2, users), np.int64)  # frames in all, and in the mean

    def learn(self, observed: Array) -> Array:
        """Take in a frame, and say which users are present in it."""
        parts, entries = observed.view(np.float32), observed[:, 0].size
        excess = np.einsum("skm,skm->sk", parts, parts).sum(axis=0, dtype=float) / entries - self._noise
        present = excess > _SIGNIFICANT * self._noise / math.sqrt(entries)
        self._counts[excess > _RESTART * self.mean] = 0  # what came before was not this user
        self.heard += present
        self._counts += present
        self.mean += present * (excess - self.mean) / np.clip(self._counts, 1, _MEMORY)
        return present


class ChannelEstimator(Block):
    """Uplink samples ``(subbands, antennas)`` in; once a frame, the estimate ``(subbands, users, antennas)`` out.

    With ``learn`` it is not told β. It then gives the ``statistics`` that it has learned, and a zero estimate for a
    user whose pilots do not stand out in this frame; the report has each user's ``beta_db`` and ``pilots_heard``.
    """

    def __init__(self, scenario: Scenario, learn: bool = False) -> None:
        self.input = Input(scenario.subbands, scenario.antennas)
        self.output = Output(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self._estimation = estimation = channel_estimation(scenario)
        self._learner = _LargeScale(scenario.users, estimation.noise_variance) if learn else None
        if learn:
            self.statistics = Output(3, scenario.users, dtype=float, per_frame=True)
            self._statistics = np.zeros((1, *self.statistics.shape))
        factor = None if learn else estimation.shrinkage()
        self._despreader, self._folded = _despreader(scenario, factor), factor is not None

    def start(self) -> None:
        self._received = aligned_zeros((self._despreader.shape[1], *self.input.shape))

    def work(self, uplink: Chunk) -> None:
        if uplink.slot != Slot.UPLINK_PILOTS:
            return
        received, end = uplink.samples, uplink.offset + uplink.count
        if uplink.count < len(self._received):
            self._received[uplink.offset : end] = received
            received = self._received
        if end == len(self._received):
            out = self.output.buffer(1)
            _despread(self._despreader, received, out[0])
            if not self._folded:
                self._estimate(out[0], uplink)
            self.output.send(out, uplink)

    def report(self) -> dict[str, Any]:
        if not self._learner:
            return {}
        levels = [10 * math.log10(mean) if mean > 0 else None for mean in self._learner.mean]
        return {"beta_db": levels, "pilots_heard": self._learner.heard.tolist()}

    def _estimate(self, observed: Array, uplink: Chunk) -> None:
        estimation, present = self._estimation, np.ones(observed.shape[1], bool)
        if self._learner:
            present, mean = self._learner.learn(observed), self._learner.mean
            estimation.large_scale = np.where(mean > 0, mean, mean.max()).clip(1e-10, 1e10)
            if np.abs(self._statistics[0, 0] / estimation.large_scale - 1).max() > _STALE:
                self._statistics = np.array([estimation.statistics()])
            self.statistics.send(self._statistics, uplink)
        if (factor := estimation.shrinkage()) is None:
            observed[:], factor = estimation.checked_estimate(observed), np.ones(1)
        parts = observed.view(np.float32)
        parts *= (factor * present).astype(np.float32)[:, None]
