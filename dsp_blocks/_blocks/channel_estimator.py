"""From received uplink pilots to the channel estimate."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._algorithms import ChannelEstimation, site_estimations
from dsp_blocks._core import Array, Block, Chunk, Input, InputError, Output, Slot, aligned_zeros, checked
from dsp_blocks._mimo import LargeScale, despread, scale_estimates
from dsp_blocks._parts import uplink_pilots
from dsp_blocks._scenario import Scenario

_STALE = 0.02  # the change of β after which its statistics are worked out again


def _despreader(scenario: Scenario, factor: Array | None = None) -> Array:
    """``(users, pilot_symbols)``: it gives h in noise, times any ``factor`` for each user."""
    pilots = uplink_pilots(scenario).conj() * (1.0 if factor is None else factor)
    return np.ascontiguousarray(pilots.T / (scenario.pilot_symbols * scenario.uplink_power**0.5), np.complex64)


def estimate_channel(received: ArrayLike, scenario: Scenario) -> Array:
    """The scenario's estimate from pilots ``y[t, m] = √ρu Σ_k Φ[t, k] h[k, m] + w``. Φ is ``orthogonal_pilots``, and

        ĥ[k, m] = √ρu β_k / (τ ρu β_k + 1) · Σ_t conj(Φ[t, k]) y[t, m]

    for ``lmmse``. ``received`` is ``(pilot_symbols, subbands, antennas)``, the result ``(subbands, users, antennas)``.
    """
    received = checked("received", received, (scenario.pilot_symbols, "subbands", "antennas"))
    observed = aligned_zeros((received.shape[1], scenario.users, received.shape[2]))
    estimations = site_estimations(scenario, range(scenario.sites))
    factor = None if scenario.networked else estimations[0][1].shrinkage()
    despread(_despreader(scenario, factor), received, observed)
    if not scenario.networked:
        return estimations[0][1].checked_estimate(observed) if factor is None else observed
    checked("received", received, (*received.shape[:2], scenario.total_antennas))
    return _estimate_at_sites(estimations, observed)


def _estimate_at_sites(estimations: list[tuple[slice, ChannelEstimation]], observed: Array) -> Array:
    """Replace what each site observed by its estimates, and by zero for the users that it does not estimate."""
    estimates = [each.checked_estimate(observed[:, each.training.users, place]) for place, each in estimations]
    observed[:] = 0
    for (place, each), estimate in zip(estimations, estimates, strict=True):
        observed[:, each.training.users, place] = estimate
    return observed


class ChannelEstimator(Block):
    """Uplink samples ``(subbands, antennas)`` in; once a frame, the estimate ``(subbands, users, antennas)`` out.

    With ``learn`` it is not told β. It then gives the ``statistics`` that it has learned, and a zero estimate for a
    user whose pilots do not stand out in this frame; the report has each user's ``beta_db`` and ``pilots_heard``.
    In a network the antennas are those of some ``sites`` (all), each of which works alone.
    """

    def __init__(self, scenario: Scenario, learn: bool = False, sites: range | None = None) -> None:
        sites = range(scenario.sites) if sites is None else sites
        self._sites, self._networked = site_estimations(scenario, sites), scenario.networked
        if learn and (scenario.networked or scenario.pilot_symbols < scenario.users):
            raise InputError("learn: β can be learned only in one cell, with a pilot for each user; drop it")
        self.input = Input(scenario.subbands, len(sites) * scenario.antennas)
        self.output = Output(scenario.subbands, scenario.users, len(sites) * scenario.antennas, per_frame=True)
        self._learner = LargeScale(scenario.users, self._sites[0][1].noise_variance) if learn else None
        if learn:
            self.statistics = Output(3, scenario.users, dtype=float, per_frame=True)
            self._statistics = np.zeros((1, *self.statistics.shape))
        factor = None if learn or scenario.networked else self._sites[0][1].shrinkage()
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
            despread(self._despreader, received, out[0])
            if self._networked:
                _estimate_at_sites(self._sites, out[0])
            elif not self._folded:
                self._estimate(out[0], uplink)
            self.output.send(out, uplink)

    def report(self) -> dict[str, Any]:
        if not self._learner:
            return {}
        levels = [10 * math.log10(mean) if mean > 0 else None for mean in self._learner.mean]
        return {"beta_db": levels, "pilots_heard": self._learner.heard.tolist()}

    def _estimate(self, observed: Array, uplink: Chunk) -> None:
        estimation, present = self._sites[0][1], np.ones(observed.shape[1], bool)
        if self._learner:
            present, mean = self._learner.learn(observed), self._learner.mean
            estimation.large_scale = np.where(mean > 0, mean, mean.max()).clip(1e-10, 1e10)
            if np.abs(self._statistics[0, 0] / estimation.large_scale - 1).max() > _STALE:
                self._statistics = np.array([estimation.statistics()])
            self.statistics.send(self._statistics, uplink)
        if (factor := estimation.shrinkage()) is None:
            observed[:], factor = estimation.checked_estimate(observed), np.ones(1)
        scale_estimates(observed.view(np.float32), (factor * present).astype(np.float32))
