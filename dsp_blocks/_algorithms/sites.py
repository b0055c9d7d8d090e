"""From the channel estimate to the precoding weights, with the scenario's rule and power control."""

import numpy as np

from dsp_blocks._algorithms.estimation import channel_estimation, site_estimations
from dsp_blocks._algorithms.precoding import PrecodingRule
from dsp_blocks._core import Array
from dsp_blocks._deployment import Site
from dsp_blocks._mimo import EstimateStatistics
from dsp_blocks._parameters import Parameters


def precoding_rule(scenario: Parameters) -> PrecodingRule:
    """The rule of one cell."""
    return scenario.algorithms.precoder(channel_estimation(scenario))


def site_rules(scenario: Parameters, sites: range) -> list[tuple[slice, PrecodingRule]]:
    """The rule of each of some sites that serves anyone, with its place among their antennas."""
    return [(place, scenario.algorithms.precoder(each)) for place, each in site_estimations(scenario, sites)]


def fill_at_sites(
    rules: list[tuple[slice, PrecodingRule]], amplitudes: list[Array], estimate: Array, out: Array
) -> None:
    out[:] = 0
    for (place, rule), amplitude in zip(rules, amplitudes, strict=True):
        training = rule.estimation.training
        weights = np.empty((len(out), len(amplitude), training.site.antennas), np.complex64)
        rule.fill_weights(np.ascontiguousarray(estimate[:, training.users, place]), amplitude, weights)
        out[:, training.site.served, place] = weights


def power_shares(scenario: Parameters) -> Array:
    """The coefficients η, ``(users,)``, which sum to one in one cell.

    ``equal`` gives 1/K. ``max-min`` equalises the hardened SINRs: ``η_k ∝ (1 + ρd·leak_k) / γ_k``, where ``leak`` is β
    for the MR precoders and β − γ for those that cancel interference. In a network, η is the sum of a user's shares.
    """
    if scenario.networked:
        return scenario.network.power_shares.sum(axis=0)
    if scenario.power_control == "equal":
        return np.full(scenario.users, 1 / scenario.users)
    return max_min(scenario, channel_estimation(scenario).statistics())


def site_shares(scenario: Parameters, site: Site) -> Array:
    """The share of a site's power for each user that it serves."""
    return site.power_shares[site.served] if scenario.networked else power_shares(scenario)


def max_min(scenario: Parameters, statistics: EstimateStatistics) -> Array:
    known = statistics.known_variance
    leak = statistics.large_scale - known * scenario.algorithms.precoder.cancels_interference
    need = (1 + scenario.downlink_power * leak) / known
    return need / need.sum()
