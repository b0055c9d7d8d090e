"""What a user is told: constants that follow the large-scale fading alone (the paper's Remark 1)."""

import collections
import functools

import numpy as np

from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._algorithms.gains.draws import draw_gains, draw_work, is_reducible
from dsp_blocks._algorithms.gains.material import Material, has_own
from dsp_blocks._algorithms.gains.power import power_shares
from dsp_blocks._algorithms.gains.sites import by_site
from dsp_blocks._algorithms.sites import cell_rule
from dsp_blocks._core import Array, Own
from dsp_blocks._gains import GainDraws, SlowConstants, fit_constants
from dsp_blocks._mimo import GainMoments, IsotropicFading
from dsp_blocks._parameters import Parameters

_WANTED_GAINS = 200_000  # for each user, its own and those of users alike
_MOST_WORK = 10**9  # complex multiplications, roughly
_FEWEST_DRAWS = 500
_OWN_SHARE = 5  # times fewer draws with an own class, which is seldom as quick as a kernel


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
