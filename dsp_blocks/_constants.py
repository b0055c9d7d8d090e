"""What a user is told: constants that follow the large-scale fading alone (the paper's Remark 1)."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from dsp_blocks._gain_draws import GainDraws, draw_gains
from dsp_blocks._gain_prior import COMPONENT, COMPONENTS, fit_prior
from dsp_blocks._kernel import Array
from dsp_blocks._power_control import power_shares
from dsp_blocks._scenario import Scenario


@dataclass(frozen=True)
class SlowConstants:
    """Arrays are float32 ``(users,)``. Noise has unit power."""

    power: Array  # ρd η_k
    interference: Array  # ρd E{Σ_{k' ≠ k} η_k' |α_kk'|²}
    mean_gain: Array  # E{α_kk}, which is real
    mean_amplitude: Array  # E{|α_kk|}
    gain_variance: Array  # Var{α_kk}
    prior: Array  # the joint law of gain and interference, a mixture ``(users, components)``

    def of_users(self, users: range) -> Self:
        """The constants of some users alone."""
        return type(self)(*(value[users] for value in vars(self).values()))


@functools.lru_cache(maxsize=4)
def slow_constants(scenario: Scenario) -> SlowConstants:
    """The constants of a scenario, from a seeded Monte Carlo on draws of their own."""
    return constants_from_draws(scenario, draw_gains(scenario, 4000, "constants"))


def constants_from_draws(scenario: Scenario, draws: GainDraws) -> SlowConstants:
    """The constants that some draws of the scenario give. Users of equal large-scale fading pool theirs."""
    power = scenario.downlink_power * power_shares(scenario)
    moments, prior = np.empty((4, scenario.users)), np.empty((scenario.users, COMPONENTS), COMPONENT)
    for level in set(scenario.beta_db):
        users = np.flatnonzero(np.array(scenario.beta_db) == level)
        gain, leak = draws.gain[:, users].astype(complex).ravel(), draws.interference[:, users].astype(float).ravel()
        moments[:, users] = [[leak.mean()], [gain.real.mean()], [np.abs(gain).mean()], [gain.var()]]
        prior[users] = fit_prior(power[users[0]] ** 0.5 * gain, 1 + leak)
    interference, mean_gain, mean_amplitude, variance = moments.astype(np.float32)
    return SlowConstants(power.astype(np.float32), interference, mean_gain, mean_amplitude, variance, prior)
