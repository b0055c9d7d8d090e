"""What a user is told: constants that follow the large-scale fading alone (the paper's Remark 1).

They are fitted to draws of the effective gains ``α_kk' = Σ_m h[k, m] a_k'[m]``.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._gains.prior import COMPONENT, fit_prior
from dsp_blocks._mimo import GainMoments
from dsp_blocks._numerics import kernel


@dataclass(frozen=True)
class GainDraws:
    """Independent coherence blocks, as each user meets them. Arrays are ``(draws, users)``."""

    gain: Array  # α_kk, complex64
    interference: Array  # ρd Σ_{k' ≠ k} η_k' |α_kk'|², float32
    contamination: Array | None = None  # Σ √(ρd η_k') α_kk' over the others on its downlink pilot, if those are reused


@kernel
def own_and_others(alpha: Array, powers: Array, gain: Array, interference: Array) -> None:
    total = np.empty(alpha.shape[3], np.float32)
    for k in range(len(alpha)):
        for n in range(len(total)):
            total[n] = 0
        for other in range(len(alpha)):
            parts, power = alpha[k, other], np.float32(0) if other == k else powers[other]
            for n in range(len(total)):
                total[n] += power * (parts[0, n] * parts[0, n] + parts[1, n] * parts[1, n])
        for n in range(min(len(total), len(gain))):
            gain[n, k], interference[n, k] = complex(alpha[k, k, 0, n], alpha[k, k, 1, n]), total[n]


@dataclass(frozen=True)
class SlowConstants:
    """Arrays are float32 ``(users,)``. Noise has unit power. With Doppler, they are those of the unaged channel."""

    power: Array  # ρd η_k
    interference: Array  # ρd E{Σ_{k' ≠ k} η_k' |α_kk'|²}
    mean_gain: Array  # E{α_kk}, which is real
    mean_amplitude: Array  # E{|α_kk|}
    gain_variance: Array  # Var{α_kk}
    interference_slope: Array  # of the least-squares line of the interference against |α_kk|²
    prior: Array  # the joint law of gain and interference that ``bayes`` uses, in a layout of its own
    # Of what others add to a reused downlink pilot, (users, 3): its mean, its slope against α_kk, and the rest's power.
    contamination: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def __post_init__(self) -> None:
        if not len(self.contamination):
            vars(self)["contamination"] = np.zeros((len(self.power), 3), np.float32)

    def noise_at(self, squared_gain: Array) -> Array:
        """The noise plus the interference to be expected where ``|α|²`` has the given values, ``(..., users)``."""
        mean_square = self.mean_gain**2 + self.gain_variance
        return 1 + np.maximum(self.interference + self.interference_slope * (squared_gain - mean_square), 0)

    def of_users(self, users: range) -> Self:
        """A copy with the constants of some users alone."""
        return type(self)(*(value[users] for value in vars(self).values()))


def fit_constants(
    draws: GainDraws, site_power: float, shares: Array, groups: list[list[int]], exact: GainMoments | None, prior: bool
) -> SlowConstants:
    """The constants from ``draws`` and any ``exact`` moments. The users of each of ``groups`` pool their draws."""
    power = site_power * shares
    pool = np.zeros((len(power), len(power)))
    for users in groups:
        pool[np.ix_(users, users)] = 1 / len(users)

    def average(values: Array) -> Array:
        return pool @ values.mean(axis=0, dtype=float)

    if exact:
        interference, mean, variance = site_power * (1 - shares) * exact.leak, exact.mean, exact.variance
    else:
        interference, mean = average(draws.interference), average(draws.gain.real)
        variance = average(np.abs(draws.gain - mean) ** 2)
    amplitude = mean + average(np.abs(draws.gain) - draws.gain.real)  # this difference varies far less than |α|
    swing = np.abs(draws.gain) ** 2 / (mean**2 + variance).astype(np.float32) - 1
    slope = average(swing * (draws.interference - interference)) / (average(swing**2) + 1e-12) / (mean**2 + variance)
    slope = np.clip(slope, 0, interference / (mean**2 + variance))

    components = int(np.clip(len(draws.gain) * min(map(len, groups)) // 250, 8, 48)) if prior else 0
    priors = np.empty((len(power), components), COMPONENT)
    for users in groups if prior else ():
        gain, leak = draws.gain[:, users].astype(complex).ravel(), draws.interference[:, users].astype(float).ravel()
        priors[users] = fit_prior(power[users[0]] ** 0.5 * gain, 1 + leak, components)
    contamination = np.zeros((len(power), 3), np.float32)
    if (heard := draws.contamination) is not None:
        gain, offset = draws.gain - draws.gain.mean(axis=0), heard.real.mean(axis=0)
        along = np.vecdot(gain.T, heard.T).real / (np.vecdot(gain.T, gain.T).real + 1e-30)
        contamination.T[:] = offset, along, np.square(np.abs(heard - offset - along * gain)).mean(axis=0)
    moments = [moment.astype(np.float32) for moment in (power, interference, mean, amplitude, variance, slope)]
    return SlowConstants(*[*moments, priors, contamination])
