"""How a scenario's sites share out their power."""

import functools

import numpy as np

from dsp_blocks._algorithms.gains.material import Material
from dsp_blocks._algorithms.gains.sites import by_site, site_gains
from dsp_blocks._algorithms.sites import cell_rule
from dsp_blocks._core import Array
from dsp_blocks._mimo import max_min_of_gains, max_min_shares
from dsp_blocks._parameters import Parameters

_DRAWS = 4000  # of the gains, where max-min has no closed form


def site_shares(scenario: Parameters) -> Array:
    """The share of each site's power for each user, ``(sites, users)``."""
    if scenario.power_control == "equal":
        return scenario.network.power_shares
    if by_site(scenario):
        return _drawn_max_min(Material.of(scenario, "seed"))
    rule = cell_rule(scenario)
    return max_min_shares(rule.statistics, scenario.downlink_power, rule.cancels_interference)[None]


def power_shares(scenario: Parameters) -> Array:
    """The coefficients η, ``(users,)``, which sum to one in one cell. In a network, η is the sum of a user's shares.

    ``equal`` gives 1/K, or a deployment's own shares. ``max-min`` equalises the hardened SINRs: ``η_k ∝ (1 + ρd·leak_k)
    / γ_k``, where ``leak`` is β for the MR precoders and β − γ for those that cancel interference. In a network or with
    shared pilots it does so from draws of the gains, and scales each user's shares together.
    """
    return site_shares(scenario).sum(axis=0)


@functools.lru_cache(maxsize=4)
def _drawn_max_min(material: Material) -> Array:
    scenario, mean, square, done = material.scenario, 0j, 0.0, 0
    for alpha in site_gains(scenario, _DRAWS, "power control", 0):
        mean = mean + np.einsum("kkpn->pk", alpha, dtype=float).T @ [1, 1j]
        square, done = square + np.einsum("kjpn,kjpn->kj", alpha, alpha, dtype=float), done + alpha.shape[3]
        if done >= _DRAWS:
            break
    return max_min_of_gains(
        np.asarray(mean) / done, np.asarray(square) / done, scenario.downlink_power, scenario.network.power_shares
    )
