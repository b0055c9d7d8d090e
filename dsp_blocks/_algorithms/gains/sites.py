"""The effective gains of a network, or of a cell with shared pilots, summed site by site.

Each site works on its own pilots with the stream's estimation and rule, and adds to the beams that it carries alone.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dsp_blocks._algorithms.precoding import PrecodingRule
from dsp_blocks._algorithms.sites import power_shares, site_shares
from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._numerics import BlockwiseSum
from dsp_blocks._parameters import Parameters

_MOST_BLOCKS = 500  # of a batch: more would leave the cache, and fewer would show the cost of each call


def site_gains(scenario: Parameters, rules: Sequence[PrecodingRule], draws: int, purpose: str) -> Iterator[Array]:
    """Endless batches of the matrix α, ``(K, K, 2, blocks)``, sized for so many draws.

    A user's beam over all sites has unit norm, so that its power is ρd times the sum of its shares.
    """
    users, antennas, totals = scenario.users, scenario.antennas, power_shares(scenario)
    most = int(np.clip(2**21 // (users * max(users, antennas)), 16, _MOST_BLOCKS))
    blocks = -(-draws // -(-draws // most) // 8) * 8 | 8  # an odd count of cache lines, lest rows share cache sets
    alpha = BlockwiseSum(users, blocks)
    channel = aligned_zeros((users, antennas, blocks))
    sites = [rule.estimation.training.site for rule in rules]
    amplitudes = [np.sqrt(site_shares(scenario, site) / totals[site.served]).astype(np.float32) for site in sites]
    beams = aligned_zeros((max(map(len, amplitudes)), antennas, blocks))
    order = np.lexsort(np.transpose([site.serves for site in sites]))  # so that the next site's sums are in the cache
    for batch in itertools.count():
        for rule, amplitude in ((rules[n], amplitudes[n]) for n in order):
            training, weights = rule.estimation.training, beams[: len(amplitude)].transpose(2, 0, 1)
            observed = training.draw(channel, purpose, batch, scenario.seed)
            estimate = rule.estimation.checked_estimate(observed, rule.blocks_last)
            out = weights if rule.blocks_last else np.empty(weights.shape, np.complex64)
            rule.fill_weights(estimate, amplitude, out)
            weights[:] = out
            alpha.add(channel, beams, training.site.served)
        yield alpha.take()
