"""From the channel estimate to the precoding weights, with the scenario's rule and power control."""

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, Block, Chunk, Input, Output, aligned_zeros, checked
from dsp_blocks._deployment import Site
from dsp_blocks._mimo.estimation import EstimateStatistics, channel_estimation, site_estimations
from dsp_blocks._mimo.rule import PrecodingRule
from dsp_blocks._scenario import Scenario


def precoding_rule(scenario: Scenario) -> PrecodingRule:
    """The rule of one cell."""
    return scenario.algorithms.precoder(channel_estimation(scenario))


def site_rules(scenario: Scenario, sites: range) -> list[tuple[slice, PrecodingRule]]:
    """The rule of each of some sites that serves anyone, with its place among their antennas."""
    return [(place, scenario.algorithms.precoder(each)) for place, each in site_estimations(scenario, sites)]


def _fill_at_sites(
    rules: list[tuple[slice, PrecodingRule]], amplitudes: list[Array], estimate: Array, out: Array
) -> None:
    out[:] = 0
    for (place, rule), amplitude in zip(rules, amplitudes, strict=True):
        training = rule.estimation.training
        weights = np.empty((len(out), len(amplitude), training.site.antennas), np.complex64)
        rule.fill_weights(np.ascontiguousarray(estimate[:, training.users, place]), amplitude, weights)
        out[:, training.site.served, place] = weights


def precoding_vectors(estimate: ArrayLike, scenario: Scenario) -> Array:
    """The vectors ``a_k`` of the scenario's precoder. Both arrays are ``(subbands, users, antennas)``.

    ``mr`` is ``conj(ĥ_k)``; ``zf`` and ``rzf`` are the rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)``, with λ = 0 and λ = K/ρd. All
    three have unit norm. ``mr-long-term`` is ``conj(ĥ_k) / √(M γ_k)``, of unit norm on average. In a network that
    holds at each site, for the users that it serves.
    """
    if not scenario.networked:
        return precoding_rule(scenario).beams(checked("estimate", estimate, ("subbands", scenario.users, "antennas")))
    estimate = checked("estimate", estimate, ("subbands", scenario.users, scenario.total_antennas))
    rules, out = site_rules(scenario, range(scenario.sites)), aligned_zeros(estimate.shape)
    units = [np.ones(len(rule.estimation.training.site.served), np.float32) for _, rule in rules]
    _fill_at_sites(rules, units, estimate, out)
    return out


def power_shares(scenario: Scenario) -> Array:
    """The coefficients η, ``(users,)``, which sum to one in one cell.

    ``equal`` gives 1/K. ``max-min`` equalises the hardened SINRs: ``η_k ∝ (1 + ρd·leak_k) / γ_k``, where ``leak`` is β
    for the MR precoders and β − γ for those that cancel interference. In a network, η is the sum of a user's shares.
    """
    if scenario.networked:
        return scenario.network.power_shares.sum(axis=0)
    if scenario.power_control == "equal":
        return np.full(scenario.users, 1 / scenario.users)
    return _max_min(scenario, channel_estimation(scenario).statistics())


def site_shares(scenario: Scenario, site: Site) -> Array:
    """The share of a site's power for each user that it serves."""
    return site.power_shares[site.served] if scenario.networked else power_shares(scenario)


def _max_min(scenario: Scenario, statistics: EstimateStatistics) -> Array:
    known = statistics.known_variance
    leak = statistics.large_scale - known * scenario.algorithms.precoder.cancels_interference
    need = (1 + scenario.downlink_power * leak) / known
    return need / need.sum()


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
            _fill_at_sites(self._rules, self._amplitudes, estimate.samples[0], out[0])
        else:
            rule, amplitudes = self._rules[0][1], self._amplitudes[0]
            if statistics:
                rule.statistics = EstimateStatistics(*statistics.samples[0])
                if not self._equal:
                    amplitudes[:] = np.sqrt(self._power * _max_min(rule.scenario, rule.statistics))
            rule.fill_weights(estimate.samples[0], amplitudes, out[0])
        self.output.send(out, estimate)
