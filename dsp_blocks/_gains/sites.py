"""The effective gains of a network, or of a cell with shared pilots, summed site by site.

Each site works on its own pilots with the stream's estimation and rule, and adds to the beams that it carries alone.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy import float32

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._mimo import PrecodingRule, power_shares, site_shares
from dsp_blocks._numerics import inline, kernel
from dsp_blocks._scenario import Scenario


@inline
def _term(own: Array, beams: Array, m: int, beam: int, n: int) -> tuple[float32, float32]:
    a, b, c, d = own[m, 0, n], own[m, 1, n], beams[beam + m, 0, n], beams[beam + m, 1, n]
    return a * c - b * d, a * d + b * c


@kernel
def _add_gains(channel: Array, weights: Array, served: Array, beams: Array, alpha: Array) -> None:
    """``alpha[k, served[j]] += channel[k] · weights[:, j]``, with blocks last in all but ``weights``."""
    users, antennas, blocks = channel.shape
    own, rows = np.empty((antennas, 2, blocks), np.float32), weights.reshape(blocks, -1)
    for first in range(0, blocks, 32):
        for entry in range(rows.shape[1]):
            for n in range(first, min(first + 32, blocks)):
                beams[entry, 0, n], beams[entry, 1, n] = rows[n, entry].real, rows[n, entry].imag
    for k in range(users):
        parts = channel[k].view(np.float32)
        for m in range(antennas):
            for n in range(blocks):
                own[m, 0, n], own[m, 1, n] = parts[m, 2 * n], parts[m, 2 * n + 1]
        for j in range(len(served)):
            other, beam = served[j], j * antennas
            for m in range(0, antennas - 3, 4):
                for n in range(blocks):
                    (a, b), (c, d) = _term(own, beams, m, beam, n), _term(own, beams, m + 1, beam, n)
                    (e, f), (g, h) = _term(own, beams, m + 2, beam, n), _term(own, beams, m + 3, beam, n)
                    alpha[k, other, 0, n] += a + c + e + g
                    alpha[k, other, 1, n] += b + d + f + h
            for m in range(antennas - antennas % 4, antennas):
                for n in range(blocks):
                    real, imaginary = _term(own, beams, m, beam, n)
                    alpha[k, other, 0, n] += real
                    alpha[k, other, 1, n] += imaginary


def site_gains(scenario: Scenario, rules: Sequence[PrecodingRule], draws: int, purpose: str) -> Iterator[Array]:
    """Endless batches of the matrix α, ``(K, K, 2, blocks)``, sized for so many draws. Each overwrites the last.

    A user's beam over all sites has unit norm, so that its power is ρd times the sum of its shares.
    """
    users, antennas, totals = scenario.users, scenario.antennas, power_shares(scenario)
    most = int(np.clip(2**21 // (users * max(users, antennas)), 16, 1000))
    blocks = -(-draws // -(-draws // most) // 16) * 16 | 16  # an odd count of cache lines, lest rows share cache sets
    alpha = aligned_zeros((users, users, 2, blocks), np.float32)
    sites = [rule.estimation.training.site for rule in rules]
    amplitudes = [np.sqrt(site_shares(scenario, site) / totals[site.served]).astype(np.float32) for site in sites]
    beams = aligned_zeros((max(map(len, amplitudes)) * antennas, 2, blocks), np.float32)
    for batch in itertools.count():
        alpha[:] = 0
        for site, rule, amplitude in zip(sites, rules, amplitudes, strict=True):
            channel, observed = rule.estimation.training.draw(blocks, purpose, batch, scenario.seed)
            weights = np.empty((blocks, len(amplitude), antennas), np.complex64)
            rule.fill_weights(rule.estimation.checked_estimate(observed), amplitude, weights)
            _add_gains(channel.transpose(1, 2, 0), weights, site.served, beams, alpha)
        yield alpha
