"""The base station's steps and the channel, as a scenario has them."""

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._algorithms import Fading, fill_at_sites, precoding_rule, site_rules
from dsp_blocks._core import Array, aligned_zeros, checked
from dsp_blocks._scenario import Scenario


def draw_channel(scenario: Scenario, frame: int = 0, position: int = 0) -> Array:
    """The loopback emulator's channel ``h`` at a symbol of a frame, ``(subbands, users, antennas)``; ``E|h|² = β``."""
    return Fading(scenario).at(frame, position)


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
    fill_at_sites(rules, units, estimate, out)
    return out
