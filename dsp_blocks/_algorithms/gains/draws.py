"""Monte Carlo draws of the effective gains ``α_kk' = Σ_m h[k, m] a_k'[m]``."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._algorithms.estimation import channel_estimation
from dsp_blocks._algorithms.gains.material import Material
from dsp_blocks._algorithms.gains.sites import site_gains
from dsp_blocks._algorithms.precoding import PrecodingRule
from dsp_blocks._algorithms.sites import power_shares, precoding_rule, site_rules
from dsp_blocks._core import Array, Parameter
from dsp_blocks._gains import GainDraws, own_and_others
from dsp_blocks._mimo import Bartlett, from_lanes, to_lanes
from dsp_blocks._numerics import add_normal, random_key
from dsp_blocks._parameters import Parameters

DRAWS = Parameter(int, "", low=1, high=10**8)


def explicit_gains(scenario: Parameters, purpose: str) -> Iterator[Array]:
    """Endless batches of the matrix α, ``(K, K, 2, draws)``, from whole channels, their estimates and the precoder."""
    model, estimation, rule = channel_model(scenario), channel_estimation(scenario), precoding_rule(scenario)
    blocks = max(8, 2**16 // (scenario.users * max(scenario.users, scenario.antennas)))
    channel = np.empty((blocks, scenario.users, scenario.antennas), np.complex64)
    for batch in itertools.count():
        key = random_key(scenario.seed, f"{purpose} noise", batch)
        observed = add_normal(model.fill(channel, purpose, batch).copy(), key, 0, estimation.noise_variance**0.5)
        yield to_lanes(channel @ rule.beams(estimation.checked_estimate(observed)).swapaxes(1, 2))


def is_reducible(scenario: Parameters) -> bool:
    """Whether the gains can be drawn in K coordinates instead of M."""
    isotropic = scenario.algorithms.precoder.isotropic and channel_model(scenario).isotropic
    return isotropic and not _by_site(scenario) and channel_estimation(scenario).shrinkage() is not None


def draw_work(scenario: Parameters) -> int:
    """What one draw of a network costs, roughly in complex multiplications."""
    return scenario.total_antennas * scenario.users * (scenario.antennas + 50)


def _by_site(scenario: Parameters) -> bool:
    return scenario.networked or scenario.pilot_symbols < scenario.users


@functools.lru_cache(maxsize=1)
def _kept_rules(material: Material) -> list[PrecodingRule]:
    """A large network's filters take seconds to find, and a study draws from it many times."""
    return [rule for _, rule in site_rules(material.scenario, range(material.scenario.sites))]


def _gains(scenario: Parameters, draws: int, purpose: str) -> Iterator[Array]:
    if _by_site(scenario):
        return site_gains(scenario, _kept_rules(Material.of(scenario, "seed")), draws, purpose)
    if not is_reducible(scenario):
        return explicit_gains(scenario, purpose)
    estimation = (rule := precoding_rule(scenario)).estimation
    reduced = Bartlett(scenario.antennas, estimation.noise_variance, np.asarray(estimation.shrinkage()), scenario.seed)
    return map(rule.reduced_gains, reduced.batches(channel_model(scenario).variances, purpose))


def _draw(scenario: Parameters, draws: int, purpose: str, matrices: Array | None) -> GainDraws:
    powers = (scenario.downlink_power * power_shares(scenario)).astype(np.float32)
    out = GainDraws(np.empty((draws, scenario.users), np.complex64), np.empty((draws, scenario.users), np.float32))
    batches = _gains(scenario, draws, purpose)
    done = 0
    while done < draws:
        alpha = next(batches)
        own_and_others(alpha, powers, out.gain[done:], out.interference[done:])
        if matrices is not None:
            matrices[done : done + alpha.shape[3]] = from_lanes(alpha)[: draws - done]
        done += alpha.shape[3]
    return out


def draw_gains(scenario: Parameters, draws: int, purpose: str = "study") -> GainDraws:
    """Draw coherence blocks: a channel, its estimate from noisy uplink pilots, and the precoder made from that.

    Each ``purpose`` has draws of its own. For Rayleigh and keyhole channels the cost is the same at any antenna count.
    """
    return _draw(scenario, DRAWS.convert("draws", draws), purpose, None)


def draw_gain_matrices(scenario: Parameters, draws: int, purpose: str) -> tuple[GainDraws, Array]:
    """The draws of ``draw_gains``, and all their α_kk', complex64 ``(draws, k, k')``."""
    matrices = np.empty((draws, scenario.users, scenario.users), np.complex64)
    return _draw(scenario, draws, purpose, matrices), matrices
