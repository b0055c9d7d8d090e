"""Monte Carlo draws of the effective gains ``α_kk' = Σ_m h[k, m] a_k'[m]``."""

import itertools
from collections.abc import Iterator

import numpy as np

from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._algorithms.gains.power import power_shares
from dsp_blocks._algorithms.gains.sites import by_site, site_gains
from dsp_blocks._algorithms.sites import Sites, cell_rule
from dsp_blocks._core import Array, Parameter
from dsp_blocks._gains import GainDraws, own_and_others
from dsp_blocks._mimo import Bartlett, from_lanes, to_lanes
from dsp_blocks._numerics import add_normal, random_key
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import downlink_ports

DRAWS = Parameter(int, "", low=1, high=10**8)


def explicit_gains(scenario: Parameters, purpose: str) -> Iterator[Array]:
    """Endless batches of the matrix α, ``(K, K, 2, draws)``, from whole channels, their estimates and the precoder."""
    model, estimation = channel_model(scenario), (rule := cell_rule(scenario)).estimation
    blocks = max(8, 2**16 // (scenario.users * max(scenario.users, scenario.antennas)))
    channel = np.empty((blocks, scenario.users, scenario.antennas), np.complex64)
    for batch in itertools.count():
        key = random_key(scenario.seed, f"{purpose} noise", batch)
        observed = add_normal(model.fill(channel, purpose, batch).copy(), key, 0, estimation.noise_variance**0.5)
        yield to_lanes(channel @ rule.beams(estimation.checked_estimate(observed)).swapaxes(1, 2))


def is_reducible(scenario: Parameters) -> bool:
    """Whether the gains can be drawn in K coordinates instead of M."""
    isotropic = not by_site(scenario) and scenario.algorithms.precoder.isotropic and channel_model(scenario).isotropic
    return isotropic and Sites(scenario).estimations[0].shrinkage() is not None


def draw_work(scenario: Parameters) -> int:
    """What one draw of a network costs, roughly in complex multiplications."""
    return scenario.total_antennas * scenario.users * (scenario.antennas + 50) + channel_model(scenario).snapshot_work


def _gains(scenario: Parameters, draws: int, purpose: str) -> Iterator[Array]:
    if by_site(scenario):
        return site_gains(scenario, draws, purpose, scenario.seed)
    if not is_reducible(scenario):
        return explicit_gains(scenario, purpose)
    estimation = (rule := cell_rule(scenario)).estimation
    reduced = Bartlett(scenario.antennas, estimation.noise_variance, np.asarray(estimation.shrinkage()), scenario.seed)
    return map(rule.reduced_gains, reduced.batches(channel_model(scenario).variances, purpose))


def _draw(scenario: Parameters, draws: int, purpose: str, matrices: Array | None) -> GainDraws:
    powers = (scenario.downlink_power * power_shares(scenario)).astype(np.float32)
    shape, port = (draws, scenario.users), downlink_ports(scenario)
    sharing = ((port[:, None] == port) & ~np.eye(len(port), dtype=bool)) * np.sqrt(powers)
    out = GainDraws(np.empty(shape, "F"), np.empty(shape, "f"), np.empty(shape, "F") if sharing.any() else None)
    batches = _gains(scenario, draws, purpose)
    done = 0
    while done < draws:
        alpha = next(batches)
        own_and_others(alpha, powers, out.gain[done:], out.interference[done:])
        if out.contamination is not None:
            sums = (sharing[:, None] @ alpha.reshape(*alpha.shape[:2], -1)).reshape(len(port), 1, 2, -1)
            out.contamination[done : done + alpha.shape[3]] = from_lanes(sums)[: draws - done, :, 0]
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
