"""The joint law of a user's gain and noise, as a small mixture fitted to draws, and what received power tells of it.

With ``A = √(ρd η) α`` and ``N = 1 + interference``, a coherence block has the mean received power ``μ = |A|² + N``.
Each component covers a stretch of the quantiles of μ, within which Re A and N are linear in √μ, plus scatter.
"""

import numpy as np

from dsp_blocks._core import Array

_FIELDS = (
    "weight level level_variance root root_variance signal_share "  # of log μ, of √μ, and |A|²/μ
    "gain gain_slope gain_scatter quadrature noise noise_slope noise_scatter"  # of Re A, E{(Im A)²}, and of N
)
COMPONENT = np.dtype([(name, float) for name in _FIELDS.split()])


def fit_prior(gain: Array, noise: Array, components: int) -> Array:
    """The mixture ``(components,)`` of one user's draws of A and N.

    A draw is shared between two neighbouring components, which keeps the density smooth. Components are narrower in
    the tails.
    """
    power = gain.real**2 + gain.imag**2 + noise
    order = np.argsort(power)
    gain, noise, power = gain[order], noise[order], power[order]
    rank = (np.arange(len(power)) + 0.5) / len(power)
    place = (components - 1) * (0.3 * rank + 0.7 * np.arccos(1 - 2 * rank) / np.pi)
    starts = np.searchsorted(place, np.arange(-1, components + 1))
    values = np.array([np.log(power), np.sqrt(power), gain.real, noise, 1 - noise / power, gain.imag**2])
    weight, means, spreads = np.empty(components), np.empty((components, 6)), np.empty((components, 2, 4))
    for component in range(components):
        members = slice(starts[component], starts[component + 2])
        shares = 1 - np.abs(place[members] - component)
        weight[component] = shares.sum() + 1e-300
        shares /= weight[component]
        means[component] = np.einsum("vn,n->v", values[:, members], shares)
        deviations = values[:4, members] - means[component, :4, None]
        weighted = deviations * shares
        spreads[component] = np.einsum("vn,vn->v", weighted, deviations), np.einsum("vn,n->v", weighted, deviations[1])

    prior = np.zeros(components, COMPONENT)
    prior["weight"] = weight / len(power)
    for name, mean in zip(("level", "root", "gain", "noise", "signal_share", "quadrature"), means.T, strict=True):
        prior[name] = mean
    variances, with_root = spreads.transpose(1, 2, 0)
    prior["level_variance"] = variances[0] + 1e-14
    prior["root_variance"] = variances[1] + 1e-14 * prior["root"] ** 2 + 1e-300
    for name, row in (("gain", 2), ("noise", 3)):
        slope = prior[f"{name}_slope"] = with_root[row] / prior["root_variance"]
        prior[f"{name}_scatter"] = np.maximum(variances[row] - slope**2 * prior["root_variance"], 0)
    return prior


def posterior(prior: Array, level: Array, count: float, kurtosis: float) -> tuple[Array, Array, Array, Array, Array]:
    """``E{Re A}``, ``Var{Re A}``, ``E{(Im A)²}``, ``E{N}`` and ``Var{N}``, given each ``level = log ξ``.

    Given the block, the mean power ξ of ``count`` samples is taken as gamma distributed, with mean μ and variance
    ``(μ² − (2 − kurtosis) |A|⁴) / count``, where ``kurtosis = E|s|⁴``. That is exact for Gaussian symbols.
    """
    sampling = (1 - (2 - kurtosis) * prior["signal_share"] ** 2) / count
    shape = 1 / (sampling + prior["level_variance"])
    distance = level[:, None] - prior["level"]
    # The last term is Gosper's form of shape·log(shape) − shape − log Γ(shape).
    score = shape * (distance - np.expm1(distance)) + np.log(prior["weight"] * shape / np.sqrt(shape + 1 / 6))
    belief = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), -200))
    belief /= belief.sum(axis=1, keepdims=True)

    trust = prior["level_variance"] * shape
    offset = prior["root"] * np.exp(trust * (distance / 2 - prior["level_variance"] / 8)) - prior["root"]
    deviation = np.sqrt(prior["root_variance"])
    offset = np.clip(offset, -4 * deviation, 20 * deviation)  # a slope holds only near the draws that gave it

    def moments(name: str) -> tuple[Array, Array]:
        slope = prior[f"{name}_slope"]
        means = prior[name] + slope * offset
        mean = np.einsum("lc,lc->l", belief, means)
        within = prior[f"{name}_scatter"] + slope**2 * prior["root_variance"] * (1 - trust)
        return mean, np.einsum("lc,lc->l", belief, within + (means - mean[:, None]) ** 2)

    (gain, gain_variance), (noise, noise_variance) = moments("gain"), moments("noise")
    return gain, gain_variance, belief @ prior["quadrature"], np.maximum(noise, 1), noise_variance
