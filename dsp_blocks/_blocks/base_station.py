"""The base station's blocks, from uplink pilots to the antennas."""

import itertools
import math
from typing import Any

import numpy as np

from dsp_blocks._algorithms import SUMS, Beams, Forecasts, Sites, by_site, prediction_figures, site_shares
from dsp_blocks._core import Array, Block, Chunk, Input, InputError, Output, Slot, aligned_zeros
from dsp_blocks._mimo import EstimateStatistics, LargeScale, despread, max_min_shares, scale_estimates
from dsp_blocks._numerics import to_antennas
from dsp_blocks._parts import beams_in_turn
from dsp_blocks._scenario import Scenario

_STALE = 0.02  # the change of β after which its statistics are worked out again


class ChannelEstimator(Block):
    """Uplink samples ``(subbands, antennas)`` in; once a frame, the estimate ``(subbands, users, antennas)`` out.

    With ``learn`` it is not told β. It then gives the ``statistics`` that it has learned, and a zero estimate for a
    user whose pilots do not stand out in this frame; the report has each user's ``beta_db`` and ``pilots_heard``.
    In a network the antennas are those of some ``sites`` (all), each of which works alone.

    If the scenario predicts, a chunk has an estimate for any uplink data, and some that take turns in the downlink.
    ``statistics`` then has a second row, for the latter. One that is ``numbered`` takes the ``frame`` of a
    ``PilotListener``, and so knows how many have passed on the air.
    """

    def __init__(
        self, scenario: Scenario, learn: bool = False, sites: range | None = None, numbered: bool = False
    ) -> None:
        self._forecasts = Forecasts(scenario, sites) if scenario.predicts else None
        self._sites = self._forecasts or Sites(scenario, sites)
        self.input = Input(scenario.subbands, self._sites.shape[2])
        if numbered:
            self.frame = Input(3, dtype=np.int64, per_frame=True)
        self.output = Output(*self._sites.shape, per_frame=True)
        self._length, self._learner = scenario.pilot_symbols, None
        if learn:
            if scenario.networked or scenario.pilot_symbols < scenario.users:
                raise InputError("learn: β can be learned only in one cell, with a pilot for each user; drop it")
            self._learner = LargeScale(scenario.users, self._sites.estimations[0].noise_variance)
        if learn or self._forecasts:
            self._statistics = np.zeros((3, scenario.users)) if learn else self._sites.statistics()
            self.statistics = Output(*self._statistics.shape, dtype=float, per_frame=True)
            self._despreader = self._sites.despreader()

    def start(self) -> None:
        self._received = aligned_zeros((self._length, *self.input.shape))

    def work(self, uplink: Chunk, frame: Chunk | None = None) -> None:
        if uplink.slot != Slot.UPLINK_PILOTS:
            return
        received, end = uplink.samples, uplink.offset + uplink.count
        if uplink.count < len(self._received):
            self._received[uplink.offset : end] = received
            received = self._received
        if end < len(self._received):
            return
        if self._forecasts:
            out = self._predict(self._forecasts, received, int(frame.samples[0, 0]) if frame else uplink.frame, uplink)
        elif self._learner:
            self._estimate_learning(self._learner, received, (out := self.output.buffer(1))[0], uplink)
        else:
            self._sites.estimate(received, (out := self.output.buffer(1))[0])
        self.output.send(out, uplink)

    def report(self) -> dict[str, Any]:
        report: dict[str, Any] = {SUMS: self._forecasts.sums()} if self._forecasts else {}
        report |= prediction_figures([report])
        if self._learner:
            report["beta_db"] = [10 * math.log10(mean) if mean > 0 else None for mean in self._learner.mean]
            report["pilots_heard"] = self._learner.heard.tolist()
        return report

    def _learn(self, learner: LargeScale, observed: Array) -> Array:
        """Says which users are present."""
        estimation, present = self._sites.estimations[0], learner.learn(observed)
        estimation.large_scale = learner.usable.copy()
        if learner.has_left(self._statistics[0], _STALE):
            self._statistics = np.array(estimation.statistics())
        return present

    def _estimate_learning(self, learner: LargeScale, received: Array, observed: Array, uplink: Chunk) -> None:
        despread(self._despreader, received, observed)
        estimation, present = self._sites.estimations[0], self._learn(learner, observed)
        self.statistics.send(self._statistics[None], uplink)
        if (factor := estimation.shrinkage()) is None:
            observed[:], factor = estimation.checked_estimate(observed), np.ones(1)
        scale_estimates(observed.view(np.float32), (factor * present).astype(np.float32))

    def _predict(self, forecasts: Forecasts, received: Array, frame: int, uplink: Chunk) -> Array:
        despread(self._despreader, received, observed := np.empty(forecasts.shape, np.complex64))
        if self._learner:
            observed[:, ~self._learn(self._learner, observed)] = 0
        estimates, statistics = forecasts.predict(observed, frame, self._statistics)
        self.statistics.send(statistics, uplink)
        (out := self.output.buffer(len(estimates)))[:] = estimates
        return out


class Beamformer(Block):
    """Once a frame: the channel estimate in, the weights ``√(ρd η_k) · a_k`` out, ``(subbands, users, antennas)``.

    With ``learned``, it takes the ``statistics`` of a ``ChannelEstimator`` that learns or predicts, in place of the
    scenario's. A user who is absent keeps a share of the power, unspent, so that the others' gains do not jump as it
    comes and goes. Predicted estimates give several sets of weights, which take turns in the downlink.
    In a network the antennas are those of some ``sites`` (all), and each spends its own power on its own users.
    """

    def __init__(self, scenario: Scenario, learned: bool = False, sites: range | None = None) -> None:
        self._beams = Beams(scenario, sites)
        self.input = Input(*self._beams.shape, per_frame=True)
        if learned:
            self.statistics = Input(
                3, scenario.users * (len(sites) if sites else scenario.sites), dtype=float, per_frame=True
            )
        self.output = Output(*self._beams.shape, per_frame=True)
        self._power, self._uplink = scenario.downlink_power, scenario.uplink
        self._shares_anew = scenario.power_control != "equal" and not by_site(scenario)
        self._amplitudes = self._beams.amplitudes(self._power * site_shares(scenario))

    def work(self, estimate: Chunk, statistics: Chunk | None = None) -> None:
        if statistics:
            self._beams.take_statistics(statistics.samples[-1])
            if self._shares_anew:
                cancels, plain = self._beams.rules[0].cancels_interference, EstimateStatistics(*statistics.samples[0])
                shares = max_min_shares(plain, self._power, cancels)
                self._amplitudes = self._beams.amplitudes(self._power * shares[None])
        estimates = estimate.samples[self._uplink * (estimate.count > 1) :]
        out = self.output.buffer(len(estimates))
        for part in range(len(out)):
            self._beams.fill(estimates[part], self._amplitudes, out[part])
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
        self._width, self._scenario = scenario.row_length, scenario
        self._pilots = 0 if scenario.ofdm else scenario.frame.lengths[Slot.DOWNLINK_PILOTS]  # in a slot of their own
        self._edges: dict[int, list[int]] = {}  # of the downlink's parts, by their count

    def work(self, symbols: Chunk, weights: Chunk) -> None:
        out = self.output.scratch(symbols.count)
        if weights.count == 1:
            to_antennas(symbols.samples, weights.samples[0], out, self._width)
        else:
            first = symbols.offset + self._pilots * (symbols.slot == Slot.DOWNLINK_DATA)
            if weights.count not in self._edges:
                parts = beams_in_turn(self._scenario, weights.count)
                self._edges[weights.count] = parts.searchsorted(range(weights.count + 1)).tolist()
            edges = (min(max(edge - first, 0), symbols.count) for edge in self._edges[weights.count])
            for part, (start, end) in enumerate(itertools.pairwise(edges)):
                if start < end:
                    to_antennas(symbols.samples[start:end], weights.samples[part], out[start:end], self._width)
        self.output.send(out, symbols)
