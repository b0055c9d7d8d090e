"""Monte Carlo draws of the effective gains ``α_kk' = Σ_m h[k, m] a_k'[m]``."""

from dataclasses import dataclass

import numpy as np

from dsp_blocks._beamforming import precoding_vectors
from dsp_blocks._channel_estimation import estimate_variance
from dsp_blocks._fading import fill_channel
from dsp_blocks._kernel import Array
from dsp_blocks._power_control import power_shares
from dsp_blocks._random import fill_normal, random_key
from dsp_blocks._scenario import Scenario


@dataclass(frozen=True)
class GainDraws:
    """Independent coherence blocks, as each user meets them. Arrays are ``(draws, users)``."""

    gain: Array  # α_kk, complex64
    interference: Array  # ρd Σ_{k' ≠ k} η_k' |α_kk'|², float32


def draw_gains(scenario: Scenario, draws: int, purpose: str = "study") -> GainDraws:
    """Draw coherence blocks; each ``purpose`` has draws of its own."""
    powers, large_scale = scenario.downlink_power * power_shares(scenario), np.array(scenario.large_scale)
    shrink = (estimate_variance(scenario) / large_scale).astype(np.float32)[:, None]
    deviation = (scenario.pilot_symbols * scenario.uplink_power) ** -0.5
    step = max(1, 2**18 // (scenario.users * scenario.antennas))
    gains, leaks = [], []
    for first in range(0, draws, step):
        channel = np.empty((min(step, draws - first), scenario.users, scenario.antennas), np.complex64)
        fill_channel(channel, scenario, purpose, first)
        noise = fill_normal(np.empty_like(channel), random_key(scenario.seed, f"{purpose} noise", first), 0, deviation)
        alpha = channel @ precoding_vectors(shrink * (channel + noise), scenario).swapaxes(1, 2)
        gains.append(np.diagonal(alpha, axis1=1, axis2=2).copy())
        leaks.append((np.abs(alpha) ** 2 * (1 - np.eye(scenario.users))) @ powers)
    return GainDraws(np.concatenate(gains), np.concatenate(leaks).astype(np.float32))
