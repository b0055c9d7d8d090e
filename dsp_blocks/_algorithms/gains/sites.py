"""The effective gains of a network, or of a cell with shared pilots, summed site by site.

Each site works on its own pilots with the stream's estimation and rule, and adds to the beams that it carries alone.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from dsp_blocks._algorithms.gains.material import Material
from dsp_blocks._algorithms.sites import Beams
from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._numerics import BlockwiseSum
from dsp_blocks._parameters import Parameters

_MOST_BLOCKS = 500  # of a batch: more would leave the cache, and fewer would show the cost of each call


@functools.lru_cache(maxsize=1)
def _kept_beams(material: Material) -> Beams:
    """A large network's filters take seconds to find, and a study draws from it many times."""
    return Beams(material.scenario)


def by_site(scenario: Parameters) -> bool:
    """Whether the gains must be drawn in this way."""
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
