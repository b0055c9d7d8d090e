"""Monte Carlo draws of a scenario's effective gains ``α_kk' = Σ_m h[k, m] a_k'[m]``, and what follows from them.

That is how the sites share out their power, and what a user is told: constants that follow the large-scale fading alone
(the paper's Remark 1). The gains of a network, or of a cell with shared pilots, are summed site by site. Each site
works on its own pilots with the stream's estimation and rule, and adds to the beams that it carries alone.
"""

import collections
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._algorithms.sites import Beams, Sites, cell_rule
from dsp_blocks._core import Array, Own, Parameter, aligned_zeros
from dsp_blocks._gains import GainDraws, SlowConstants, fit_constants, own_and_others
from dsp_blocks._mimo import (
    Bartlett,
    GainMoments,
    IsotropicFading,
    from_lanes,
    max_min_of_gains,
    max_min_shares,
    to_lanes,
)
from dsp_blocks._numerics import BlockwiseSum, add_normal, random_key
from dsp_blocks._parameters import PARAMETERS, Parameters, under
from dsp_blocks._parts import downlink_ports

# Scenarios that differ only in these have the same gains; so too in the second lot, unless an own class reads them.
_IMMATERIAL = {"estimator", "decide", *under("Stream")}
_UNREAD = {"coherence_symbols", "downlink_symbols", "guard_symbols", "modulation", "doppler", "prefix", "dmrs"}
_UNREAD |= set(under("Coding and uplink data"))

_MOST_BLOCKS = 500  # of a batch: more would leave the cache, and fewer would show the cost of each call
_MAX_MIN_DRAWS = 4000  # of the gains, where max-min has no closed form
DRAWS = Parameter(int, "", low=1, high=10**8)
_WANTED_GAINS = 200_000  # for each user, its own and those of users alike
_MOST_WORK = 10**9  # complex multiplications, roughly
_FEWEST_DRAWS = 500
_OWN_SHARE = 5  # times fewer draws with an own class, which is seldom as quick as a kernel


def has_own(scenario: Parameters) -> bool:
    """Whether a class of one's own shapes the gains."""
    return any(isinstance(name, Own) for name in (scenario.channel, scenario.channel_estimator, scenario.precoder))


@dataclass(frozen=True)
class Material:
    """A ``scenario`` as the key of a cache."""

    values: tuple[object, ...]
    scenario: Parameters = field(compare=False)

    @classmethod
    def of(cls, scenario: Parameters, *unread: str) -> Self:
        """Equal for scenarios that differ in nothing that shapes the gains, or else in ``unread`` parameters."""
        left_out = _IMMATERIAL if has_own(scenario) else _IMMATERIAL | _UNREAD | set(unread)
        values = (getattr(scenario, name) for name in PARAMETERS if name not in left_out)
        return cls((scenario.channel_stamp, scenario.learns, *values), scenario)


@functools.lru_cache(maxsize=1)
def _kept_beams(material: Material) -> Beams:
    """A large network's filters take seconds to find, and a study draws from it many times."""
    return Beams(material.scenario)


def by_site(scenario: Parameters) -> bool:
    """Whether the gains must be summed site by site."""
    return scenario.networked or scenario.pilot_symbols < scenario.users


def site_gains(scenario: Parameters, draws: int, purpose: str, seed: int) -> Iterator[Array]:
    """Endless batches of the matrix α, ``(K, K, 2, blocks)``, sized for so many draws.

    A user's beam over all sites has unit norm, so that its power is ρd times the sum of its shares.
    Power control scales those shares together, and so does not change α.
    """
    users, antennas, shares = scenario.users, scenario.antennas, scenario.network.power_shares
    kept = _kept_beams(Material.of(scenario, "seed", "power_control"))
    rules, amplitudes = kept.rules, kept.amplitudes(shares / shares.sum(axis=0))
    most = int(np.clip(2**21 // (users * max(users, antennas)), 16, _MOST_BLOCKS))
    blocks = -(-draws // -(-draws // most) // 8) * 8 | 8  # an odd count of cache lines, lest rows share cache sets
    alpha = BlockwiseSum(users, blocks)
    channel = aligned_zeros((users, antennas, blocks))
    sites = [rule.estimation.training.site for rule in rules]
    beams = aligned_zeros((max(map(len, amplitudes)), antennas, blocks))
    order = np.lexsort(np.transpose([site.serves for site in sites]))  # so that the next site's sums are in the cache
    for batch in itertools.count():
        for rule, amplitude in ((rules[n], amplitudes[n]) for n in order):
            training, weights = rule.estimation.training, beams[: len(amplitude)].transpose(2, 0, 1)
            observed = training.draw(channel, purpose, batch, seed)
            estimate = rule.estimation.checked_estimate(observed, rule.blocks_last)
            out = weights if rule.blocks_last else np.empty(weights.shape, np.complex64)
            rule.fill_weights(estimate, amplitude, out)
            weights[:] = out
            alpha.add(channel, beams, training.site.served)
        yield alpha.take()


def site_shares(scenario: Parameters) -> Array:
    """The share of each site's power for each user, ``(sites, users)``."""
    if scenario.power_control == "equal":
        return scenario.network.power_shares
    if by_site(scenario):
        return _drawn_max_min(Material.of(scenario, "seed"))
    rule = cell_rule(scenario)
    return max_min_shares(rule.statistics, scenario.downlink_power, rule.cancels_interference)[None]


def power_shares(scenario: Parameters) -> Array:
    """The coefficients η, ``(users,)``, which sum to one in one cell. In a network, η is the sum of a user's shares.

    ``equal`` gives 1/K, or a deployment's own shares. ``max-min`` equalises the hardened SINRs: ``η_k ∝ (1 + ρd·leak_k)
    / γ_k``, where ``leak`` is β for the MR precoders and β − γ for those that cancel interference. In a network or with
    shared pilots it does so from draws of the gains, and scales each user's shares together.
    """
    return site_shares(scenario).sum(axis=0)


@functools.lru_cache(maxsize=4)
def _drawn_max_min(material: Material) -> Array:
    scenario, mean, square, done = material.scenario, 0j, 0.0, 0
    for alpha in site_gains(scenario, _MAX_MIN_DRAWS, "power control", 0):
        mean = mean + np.einsum("kkpn->pk", alpha, dtype=float).T @ [1, 1j]
        square, done = square + np.einsum("kjpn,kjpn->kj", alpha, alpha, dtype=float), done + alpha.shape[3]
        if done >= _MAX_MIN_DRAWS:
            break
    return max_min_of_gains(
        np.asarray(mean) / done, np.asarray(square) / done, scenario.downlink_power, scenario.network.power_shares
    )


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


def power_alone(scenario: Parameters) -> SlowConstants:
    """For a receiver that is told nothing of the channel: all but ``power`` is NaN."""
    power = (scenario.downlink_power * power_shares(scenario)).astype(np.float32)
    return SlowConstants(power, *np.full((6, scenario.users), np.nan, np.float32))


def slow_constants(scenario: Parameters, draws: int | None = None) -> SlowConstants:
    """The constants of a scenario: exact where a closed form exists, else from seeded ``draws`` of their own.

    By default the draws give each user 200,000 gains, or fewer where that would take more than about half a second.
    """
    return _cached_constants(Material.of(scenario), draws).of_users(range(scenario.users))


def exact_moments(scenario: Parameters) -> GainMoments | None:
    """The precoder's closed form, if it has one for this channel and this estimate."""
    if not is_reducible(scenario):
        return None
    rule, shares = cell_rule(scenario), channel_model(scenario).keyhole_shares
    return rule.gain_moments(IsotropicFading(rule.estimation.large_scale, rule.estimation.noise_variance, shares))


def mean_interference(scenario: Parameters) -> Array:
    """Each user's mean interference over the noise, ``ρd E{Σ_{k' ≠ k} η_k' |α_kk'|²}``, ``(users,)``.

    On Rayleigh and keyhole channels it is ``ρd (1 − η_k) β_k`` for MR. For ZF, ``β_k`` gives way to the power of the
    channel estimate's error: ``β_k − γ_k`` in Rayleigh fading. Other cases come from the draws of ``slow_constants``.
    """
    if exact := exact_moments(scenario):
        return scenario.downlink_power * (1 - power_shares(scenario)) * exact.leak
    return slow_constants(scenario).interference.astype(float)


def constants_from_draws(scenario: Parameters, draws: GainDraws, prior: bool = True) -> SlowConstants:
    """The constants, with ``draws`` standing in where there is no closed form. Users that are alike pool theirs.

    Without the ``prior`` they are much quicker to find, and serve the estimators without ``uses_prior``.
    """
    return fit_constants(
        draws, scenario.downlink_power, power_shares(scenario), _users_alike(scenario), exact_moments(scenario), prior
    )


@functools.lru_cache(maxsize=16)
def _cached_constants(material: Material, draws: int | None) -> SlowConstants:
    scenario = material.scenario
    draws = _affordable_draws(scenario) if draws is None else draws
    return constants_from_draws(scenario, draw_gains(scenario, draws, "constants"))


def _users_alike(scenario: Parameters) -> list[list[int]]:
    """Groups of users whose gains have one law. An algorithm of one's own may treat each user differently."""
    apart = not scenario.algorithms.precoder.isotropic or isinstance(scenario.channel_estimator, Own)
    apart |= by_site(scenario)  # where it stands and with whom it shares a pilot count too
    groups = collections.defaultdict(list)
    for user, law in enumerate(channel_model(scenario).laws):
        groups[scenario.beta_db[user], law, apart and user].append(user)
    return list(groups.values())


def _affordable_draws(scenario: Parameters) -> int:
    if scenario.networked:  # these gains do not harden, so they take more draws, and a few seconds
        return int(np.clip(5 * _MOST_WORK // draw_work(scenario), 2 * _FEWEST_DRAWS, _WANTED_GAINS // 4))
    users, fewest_alike = scenario.users, min(map(len, _users_alike(scenario)))
    rows = min(users, scenario.antennas) if is_reducible(scenario) else scenario.antennas
    model = channel_model(scenario)
    keyholes = 0 if model.keyhole_shares is None else len(model.keyhole_shares)
    work = users * (rows * (users + 30) + 30 * keyholes + 1000)  # products, random numbers, and fitting the prior
    work += model.snapshot_work
    share = _OWN_SHARE if has_own(scenario) else 1
    return max(_FEWEST_DRAWS, min(_WANTED_GAINS // fewest_alike, _MOST_WORK // work) // share)
