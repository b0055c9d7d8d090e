"""Exact moments of the effective gains, for MR and ZF on Rayleigh and keyhole channels.

Given its keyhole gains, a user's channel has white Gaussian entries of variance v, and its despread pilots add noise
of variance σ² = 1/(τu,p ρu). The channel is then a multiple of those pilots plus an independent error of variance
``v σ² / (v + σ²)``. What remains is an average over v.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp_blocks._channels import channel_model
from dsp_blocks._core import Array
from dsp_blocks._mimo import estimate_variance, power_shares
from dsp_blocks._scenario import Scenario

_STEP = 0.25  # of the trapezoid rule in log t, whose error falls as exp(−π²/step)


@dataclass(frozen=True)
class GainMoments:
    """Arrays are ``(users,)``."""

    interference: Array  # ρd E{Σ_{k' ≠ k} η_k' |α_kk'|²}
    mean: Array  # E{α_kk}
    variance: Array  # Var{α_kk}


def exact_moments(scenario: Scenario) -> GainMoments | None:
    """The moments, or None for RZF and for channels that are not white across the antennas."""
    if not scenario.isotropic or scenario.precoder == "rzf":
        return None
    large_scale, noise = np.array(scenario.large_scale), 1 / (scenario.pilot_symbols * scenario.uplink_power)
    others = scenario.downlink_power * (1 - power_shares(scenario))
    shares = channel_model(scenario).keyhole_shares
    if scenario.precoder == "mr-long-term":
        known, spread = estimate_variance(scenario), 0 if shares is None else shares @ shares
        variance = large_scale + (scenario.antennas + 1) * spread * known
        return GainMoments(others * large_scale, np.sqrt(scenario.antennas * known), variance)

    def average(exponent: float) -> Array:
        return large_scale ** (1 - exponent) * _mean_ratio(noise / large_scale, exponent, shares)

    error = noise * average(1)
    freedom = scenario.antennas - (scenario.users - 1 if scenario.precoder == "zf" else 0)
    mean = math.exp(math.lgamma(freedom + 0.5) - math.lgamma(freedom)) * average(0.5)
    variance = freedom * (large_scale - error) - mean**2 + error
    return GainMoments(others * (error if scenario.precoder == "zf" else large_scale), mean, variance)


def _mean_ratio(noise: Array, exponent: float, shares: Array | None) -> Array:
    """``E{u / (u + noise)^exponent}``, where u is one, or a sum of unit exponentials weighted by ``shares``.

    It is ``∫ t^(exponent − 1) exp(−t · noise) E{u exp(−t u)} dt / Γ(exponent)``, with a known Laplace transform.
    """
    if shares is None:
        return (1 + noise) ** -exponent
    t = np.exp(np.arange(-100, 40, _STEP))
    factors = 1 / (1 + np.outer(t, shares))
    integrand = t**exponent * factors.prod(axis=1) * (factors @ shares)
    return np.exp(-np.outer(noise, t)) @ integrand * _STEP / math.gamma(exponent)
