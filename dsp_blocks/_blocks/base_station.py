"""The base station's blocks, from uplink pilots to the antennas."""

import math
from typing import Any

import numpy as np

from dsp_blocks._algorithms import Beams, Sites, site_shares
from dsp_blocks._core import Array, Block, Chunk, Input, InputError, Output, Slot, aligned_zeros
from dsp_blocks._mimo import EstimateStatistics, LargeScale, despread, max_min_shares, scale_estimates
from dsp_blocks._numerics import to_antennas
from dsp_blocks._scenario import Scenario

_STALE = 0.02  # the change of β after which its statistics are worked out again


class ChannelEstimator(Block):
    """Uplink samples ``(subbands, antennas)`` in; once a frame, the estimate ``(subbands, users, antennas)`` out.

    With ``learn`` it is not told β. It then gives the ``statistics`` that it has learned, and a zero estimate for a
    user whose pilots do not stand out in this frame; the report has each user's ``beta_db`` and ``pilots_heard``.
    In a network the antennas are those of some ``sites`` (all), each of which works alone.
    """

    def __init__(self, scenario: Scenario, learn: bool = False, sites: range | None = None) -> None:
        self._sites = Sites(scenario, sites)
        self.input = Input(scenario.subbands, self._sites.shape[2])
        self.output = Output(*self._sites.shape, per_frame=True)
        self._length, self._learner = scenario.pilot_symbols, None
        if learn:
            if scenario.networked or scenario.pilot_symbols < scenario.users:
                raise InputError("learn: β can be learned only in one cell, with a pilot for each user; drop it")
            self._learner = LargeScale(scenario.users, self._sites.estimations[0].noise_variance)
            self.statistics = Output(3, scenario.users, dtype=float, per_frame=True)
            self._statistics, self._despreader = np.zeros((1, *self.statistics.shape)), self._sites.despreader()

    def start(self) -> None:
        self._received = aligned_zeros((self._length, *self.input.shape))

    def work(self, uplink: Chunk) -> None:
        if uplink.slot != Slot.UPLINK_PILOTS:
            return
        received, end = uplink.samples, uplink.offset + uplink.count
        if uplink.count < len(self._received):
            self._received[uplink.offset : end] = received
            received = self._received
        if end == len(self._received):
            out = self.output.buffer(1)
            if self._learner:
                self._learn(self._learner, received, out[0], uplink)
            else:
                self._sites.estimate(received, out[0])
            self.output.send(out, uplink)

    def report(self) -> dict[str, Any]:
        if not self._learner:
            return {}
        levels = [10 * math.log10(mean) if mean > 0 else None for mean in self._learner.mean]
        return {"beta_db": levels, "pilots_heard": self._learner.heard.tolist()}

    def _learn(self, learner: LargeScale, received: Array, observed: Array, uplink: Chunk) -> None:
        despread(self._despreader, received, observed)
        estimation, present = self._sites.estimations[0], learner.learn(observed)
        estimation.large_scale = learner.usable.copy()
        if learner.has_left(self._statistics[0, 0], _STALE):
            self._statistics = np.array([estimation.statistics()])
        self.statistics.send(self._statistics, uplink)
        if (factor := estimation.shrinkage()) is None:
            observed[:], factor = estimation.checked_estimate(observed), np.ones(1)
        scale_estimates(observed.view(np.float32), (factor * present).astype(np.float32))


class Beamformer(Block):
    """Once a frame: the channel estimate in, the weights ``√(ρd η_k) · a_k`` out, ``(subbands, users, antennas)``.

    With ``learned``, it takes the ``statistics`` of a ``ChannelEstimator`` that learns, in place of the scenario's. A
    user who is absent keeps a share of the power, unspent, so that the others' gains do not jump as it comes and goes.
    In a network the antennas are those of some ``sites`` (all), and each spends its own power on its own users.
    """

    def __init__(self, scenario: Scenario, learned: bool = False, sites: range | None = None) -> None:
        self._beams = Beams(scenario, sites)
        self.input = Input(*self._beams.shape, per_frame=True)
        if learned:
            self.statistics = Input(3, scenario.users, dtype=float, per_frame=True)
        self.output = Output(*self._beams.shape, per_frame=True)
        self._power, self._equal = scenario.downlink_power, scenario.power_control == "equal"
        self._amplitudes = self._beams.amplitudes(self._power * site_shares(scenario))

    def work(self, estimate: Chunk, statistics: Chunk | None = None) -> None:
        if statistics:
            (rule,) = self._beams.rules
            rule.statistics = EstimateStatistics(*statistics.samples[0])
            if not self._equal:
                shares = max_min_shares(rule.statistics, self._power, rule.cancels_interference)
                self._amplitudes = self._beams.amplitudes(self._power * shares[None])
        out = self.output.buffer(1)
        self._beams.fill(estimate.samples[0], self._amplitudes, out[0])
        self.output.send(out, estimate)


class Precoder(Block):
    """Symbols ``(subbands, users)`` and the frame's ``weights`` in, samples ``(subbands, antennas)`` out.

    The antennas are those of some ``sites`` (all).
    """

    def __init__(self, scenario: Scenario, sites: range | None = None) -> None:
        antennas = scenario.antennas * len(sites) if sites else scenario.total_antennas
        self.input = Input(scenario.subbands, scenario.users)
        self.weights = Input(scenario.subbands, scenario.users, antennas, per_frame=True)
        self.output = Output(scenario.subbands, antennas)
        self._width = scenario.row_length

    def work(self, symbols: Chunk, weights: Chunk) -> None:
        out = self.output.scratch(symbols.count)
        to_antennas(symbols.samples, weights.samples[0], out, self._width)
        self.output.send(out, symbols)
