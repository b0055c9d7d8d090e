"""Exact moments of the effective gains, on Rayleigh and keyhole channels.

Given its keyhole gains, a user's channel has white Gaussian entries of variance v, and its despread pilots add noise
of variance σ² = 1/(τu,p ρu). The channel is then a multiple of those pilots plus an independent error of variance
``v σ² / (v + σ²)``. What remains is an average over v.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp_blocks._core import Array

_STEP = 0.25  # of the trapezoid rule in log t, whose error falls as exp(−π²/step)


@dataclass(frozen=True)
class GainMoments:
    """Arrays are ``(users,)``."""

    leak: Array  # E|α_kk'|², for each other user k'
    mean: Array  # E{α_kk}
    variance: Array  # Var{α_kk}


class IsotropicFading:
    """The averages over v that closed forms are made of. ``shares`` are any keyholes' of the power."""

    def __init__(self, large_scale: Array, noise_variance: float, shares: Array | None) -> None:
        self.large_scale, self._noise, self._shares = large_scale, noise_variance, shares
        self.spread = 0 if shares is None else shares @ shares  # Var{v} / β²
        self.error_variance = noise_variance * self._average(1)

    def unit_norm_moments(self, freedom: int, leak: Array) -> GainMoments:
        """For a beam of unit norm along the pilots' part in so many dimensions."""
        mean = math.exp(math.lgamma(freedom + 0.5) - math.lgamma(freedom)) * self._average(0.5)
        variance = freedom * (self.large_scale - self.error_variance) - mean**2 + self.error_variance
        return GainMoments(leak, mean, variance)

    def _average(self, exponent: float) -> Array:
        return self.large_scale ** (1 - exponent) * _mean_ratio(self._noise / self.large_scale, exponent, self._shares)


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
