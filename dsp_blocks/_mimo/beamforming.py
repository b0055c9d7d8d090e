"""From the channel estimate to the precoding weights, with the scenario's rule and power control."""

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, Block, Chunk, Input, Output, checked
from dsp_blocks._mimo.estimation import EstimateStatistics, channel_estimation
from dsp_blocks._mimo.rule import PrecodingRule
from dsp_blocks._scenario import Scenario


def precoding_rule(scenario: Scenario) -> PrecodingRule:
    """The scenario's rule."""
    return scenario.algorithms.precoder(scenario.without_seed(), channel_estimation(scenario).statistics())


def precoding_vectors(estimate: ArrayLike, scenario: Scenario) -> Array:
    """The vectors ``a_k`` of the scenario's precoder. Both arrays are ``(subbands, users, antennas)``.

    ``mr`` is ``conj(ĥ_k)``; ``zf`` and ``rzf`` are the rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)``, with λ = 0 and λ = K/ρd. All
    three have unit norm. ``mr-long-term`` is ``conj(ĥ_k) / √(M γ_k)``, of unit norm on average.
    """
    return precoding_rule(scenario).beams(checked("estimate", estimate, ("subbands", scenario.users, "antennas")))


def power_shares(scenario: Scenario) -> Array:
    """The coefficients η, ``(users,)``, which sum to one.

    ``equal`` gives 1/K. ``max-min`` equalises the hardened SINRs: ``η_k ∝ (1 + ρd·leak_k) / γ_k``, where ``leak`` is β
    for the MR precoders and β − γ for ZF and RZF.
    """
    if scenario.power_control == "equal":
        return np.full(scenario.users, 1 / scenario.users)
    return _max_min(scenario, channel_estimation(scenario).statistics())


def _max_min(scenario: Scenario, statistics: EstimateStatistics) -> Array:
    known = statistics.known_variance
    leak = statistics.large_scale - known * scenario.algorithms.precoder.cancels_interference
    need = (1 + scenario.downlink_power * leak) / known
    return need / need.sum()


class Beamformer(Block):
    """Once a frame: the channel estimate in, the weights ``√(ρd η_k) · a_k`` out, ``(subbands, users, antennas)``.

    With ``learned``, it takes the ``statistics`` of a ``ChannelEstimator`` that learns, in place of the scenario's. A
    user who is absent keeps a share of the power, unspent, so that the others' gains do not jump as it comes and goes.
    """

    def __init__(self, scenario: Scenario, learned: bool = False) -> None:
        self.input = Input(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        if learned:
            self.statistics = Input(3, scenario.users, dtype=float, per_frame=True)
        self.output = Output(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self._rule, self._power = precoding_rule(scenario), scenario.downlink_power
        self._amplitudes = np.sqrt(self._power * power_shares(scenario)).astype(np.float32)
        self._equal = scenario.power_control == "equal"

    def work(self, estimate: Chunk, statistics: Chunk | None = None) -> None:
        rule, out = self._rule, self.output.buffer(1)
        if statistics:
            rule.statistics = EstimateStatistics(*statistics.samples[0])
            if not self._equal:
                self._amplitudes[:] = np.sqrt(self._power * _max_min(rule.scenario, rule.statistics))
        rule.fill_weights(estimate.samples[0], self._amplitudes, out[0])
        self.output.send(out, estimate)
