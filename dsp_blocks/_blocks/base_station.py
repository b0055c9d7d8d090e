"""The base station's blocks, from uplink pilots to the antennas."""

import numpy as np

from dsp_blocks._algorithms import fill_at_sites, max_min, site_rules, site_shares
from dsp_blocks._core import Block, Chunk, Input, Output
from dsp_blocks._mimo import EstimateStatistics
from dsp_blocks._numerics import to_antennas
from dsp_blocks._scenario import Scenario


class Beamformer(Block):
    """Once a frame: the channel estimate in, the weights ``√(ρd η_k) · a_k`` out, ``(subbands, users, antennas)``.

    With ``learned``, it takes the ``statistics`` of a ``ChannelEstimator`` that learns, in place of the scenario's. A
    user who is absent keeps a share of the power, unspent, so that the others' gains do not jump as it comes and goes.
    In a network the antennas are those of some ``sites`` (all), and each spends its own power on its own users.
    """

    def __init__(self, scenario: Scenario, learned: bool = False, sites: range | None = None) -> None:
        sites = range(scenario.sites) if sites is None else sites
        shape = scenario.subbands, scenario.users, len(sites) * scenario.antennas
        self.input = Input(*shape, per_frame=True)
        if learned:
            self.statistics = Input(3, scenario.users, dtype=float, per_frame=True)
        self.output = Output(*shape, per_frame=True)
        self._rules, self._power = site_rules(scenario, sites), scenario.downlink_power
        shares = (site_shares(scenario, rule.estimation.training.site) for _, rule in self._rules)
        self._amplitudes = [np.sqrt(self._power * each).astype(np.float32) for each in shares]
        self._equal, self._networked = scenario.power_control == "equal", scenario.networked

    def work(self, estimate: Chunk, statistics: Chunk | None = None) -> None:
        out = self.output.buffer(1)
        if self._networked:
            fill_at_sites(self._rules, self._amplitudes, estimate.samples[0], out[0])
        else:
            rule, amplitudes = self._rules[0][1], self._amplitudes[0]
            if statistics:
                rule.statistics = EstimateStatistics(*statistics.samples[0])
                if not self._equal:
                    amplitudes[:] = np.sqrt(self._power * max_min(rule.scenario, rule.statistics))
            rule.fill_weights(estimate.samples[0], amplitudes, out[0])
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

    def work(self, symbols: Chunk, weights: Chunk) -> None:
        out = self.output.scratch(symbols.count)
        to_antennas(symbols.samples, weights.samples[0], out)
        self.output.send(out, symbols)
