"""The base station's steps and the channel, as a scenario has them."""

from numpy.typing import ArrayLike

from dsp_blocks._algorithms import Beams, Fading, Sites
from dsp_blocks._core import Array, aligned_zeros, checked
from dsp_blocks._scenario import Scenario, class_of


def draw_channel(scenario: Scenario, frame: int = 0, position: int = 0) -> Array:
    """The loopback emulator's channel ``h`` at a symbol of a frame, ``(subbands, users, antennas)``; ``E|h|² = β``."""
    return Fading(scenario).at(frame, position)


def precoding_vectors(estimate: ArrayLike, scenario: Scenario) -> Array:
    """The vectors ``a_k`` of the scenario's precoder. Both arrays are ``(subbands, users, antennas)``.

    ``mr`` is ``conj(ĥ_k)``; ``zf`` and ``rzf`` are the rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)``, with λ = 0 and λ = K/ρd. All
    three have unit norm. ``mr-long-term`` is ``conj(ĥ_k) / √(M γ_k)``, of unit norm on average. In a network that
    holds at each site, for the users that it serves.
    """
    estimate = checked("estimate", estimate, ("subbands", scenario.users, "antennas"))
    beams = Beams(_with_antennas(scenario, "estimate", estimate))
    return beams.fill(estimate, beams.amplitudes(scenario.network.serves), aligned_zeros(estimate.shape))


def estimate_channel(received: ArrayLike, scenario: Scenario) -> Array:
    """The scenario's estimate from pilots ``y[t, m] = √ρu Σ_k Φ[t, k] h[k, m] + w``. Φ is ``orthogonal_pilots``, and

        ĥ[k, m] = √ρu β_k / (τ ρu β_k + 1) · Σ_t conj(Φ[t, k]) y[t, m]

    for ``lmmse``. ``received`` is ``(pilot_symbols, subbands, antennas)``, the result ``(subbands, users, antennas)``.
    """
    received = checked("received", received, (scenario.pilot_symbols, "subbands", "antennas"))
    sites = Sites(_with_antennas(scenario, "received", received))
    return sites.estimate(received, aligned_zeros((received.shape[1], scenario.users, received.shape[2])))


def combining_vectors(estimate: ArrayLike, scenario: Scenario) -> tuple[Array, Array]:
    """The vectors ``v_k`` of the scenario's combiner, and the error variance of ``ŝ_k = Σ_m v_k[m] y[m]``.

    ``mr`` points along ``conj(ĥ_k)``, and ``zf`` along row k of ``conj((Ĥ Ĥᴴ)⁻¹ Ĥ)``. Both are scaled so that
    ``√ρu v_k · ĥ_k = 1``. The variance counts other users, estimation error and noise:

        ρu Σ_{j ≠ k} |v_k · ĥ_j|² + ‖v_k‖² (1 + ρu Σ_j (β_j − γ_j)).

    In a network each site combines its own users so, and their results are weighted by those variances and added.
    ``estimate`` and the vectors are ``(subbands, users, antennas)``; the variance is float32 ``(subbands, users)``.
    """
    estimate = checked("estimate", estimate, ("subbands", scenario.users, "antennas"))
    return Beams(_with_antennas(scenario, "estimate", estimate), kind=class_of(scenario.combiner)).combine(estimate)


def _with_antennas(scenario: Scenario, name: str, values: Array) -> Scenario:
    """One cell takes an array of any size. What is worked out from the channel's law must then be for that size."""
    if scenario.networked:
        checked(name, values, (*values.shape[:2], scenario.total_antennas))
    elif values.shape[2] != scenario.antennas and scenario.algorithms.need_statistics:
        return scenario.replace(antennas=values.shape[2])
    return scenario
