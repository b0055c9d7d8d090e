"""What a user is told: constants that follow the large-scale fading alone (the paper's Remark 1)."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from dsp_blocks._gain_draws import GainDraws, draw_gains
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
    prior: GainDraws  # the draws behind them

    def of_users(self, users: range) -> Self:
        """The constants of some users alone."""
        prior = GainDraws(*(np.ascontiguousarray(array[:, users]) for array in vars(self.prior).values()))
        arrays = {name: value[users] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return dataclasses.replace(self, prior=prior, **arrays)


@functools.lru_cache(maxsize=4)
def slow_constants(scenario: Scenario) -> SlowConstants:
    """The constants of a scenario, from a seeded Monte Carlo on draws of their own."""
    prior = draw_gains(scenario, 4000, "constants")
    moments = (
        scenario.downlink_power * power_shares(scenario),
        prior.interference.mean(axis=0, dtype=float),
        prior.gain.real.mean(axis=0, dtype=float),
        np.abs(prior.gain).mean(axis=0, dtype=float),
        prior.gain.astype(complex).var(axis=0),
    )
    power, interference, mean_gain, mean_amplitude, variance = (moment.astype(np.float32) for moment in moments)
    return SlowConstants(power, interference, mean_gain, mean_amplitude, variance, prior)
