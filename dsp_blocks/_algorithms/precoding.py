"""What a precoding rule is.

The channel ``h[k, m]`` is physically reciprocal: the uplink gives ``Σ_k h[k, m] u[k]`` and the downlink
``Σ_m h[k, m] x[m]``. The paper's ``g_k`` is therefore ``conj(h[k])``.
"""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from dsp_blocks._algorithms.estimation import ChannelEstimation
from dsp_blocks._core import Algorithm, Array, RunError, aligned_zeros, read_only, returned
from dsp_blocks._mimo import Bartlett, GainMoments, IsotropicFading, fill_from_directions, from_lanes, to_lanes
from dsp_blocks._numerics import fill_normal
from dsp_blocks._parameters import Parameters


class PrecodingRule(Algorithm):
    """Beam directions from the channel estimate. Subclass it and write ``vectors``.

    It may use ``self.scenario`` and ``self.statistics``, which has each user's ``large_scale`` β, and the ``variance``
    and ``error_variance`` of one entry of its estimate. What users are told of their gains is drawn with this rule.
    Each site of a network has a rule of its own, whose scenario is one cell with the users that it serves.
    """

    cancels_interference: ClassVar[bool] = False  # True has max-min power control count only the estimate's error
    isotropic: ClassVar[bool] = False  # True if beams are sums of the estimates, by their inner products alone
    uses_all_users: ClassVar[bool] = False  # True adds other sites' users after a site's own; their beams go unused
    needs_statistics: ClassVar[bool] = False  # True has the base station told the channel's law, where it would learn β
    blocks_last: ClassVar[bool] = False  # True if ``fill_weights`` takes any order in memory, and prefers that one

    def __init__(self, estimation: ChannelEstimation) -> None:
        self.estimation = estimation
        self.statistics = estimation.statistics()

    @cached_property
    def scenario(self) -> Parameters:
        """One cell with this site's users."""
        return self.estimation.scenario

    @abstractmethod
    def vectors(self, estimate: Array) -> Array:
        """From ĥ, complex64 ``(blocks, users, antennas)``: directions of that shape, at any scale. MR is its conjugate.

        Each is then given unit norm, and the phase that makes ``Σ_m ĥ[k, m] a[k, m]`` positive.
        """

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        """Write the beam of each user that has an amplitude, times that amplitude, into ``out``."""
        absent, given = np.atleast_1d(~estimate.any(axis=(0, 2))), estimate
        if absent.any():  # a weak stand-in for a user who was not heard, lest the rule invert a singular matrix
            level = 0.01 * float(np.abs(estimate).mean()) or 1.0
            given = estimate + absent[:, None] * fill_normal(np.empty_like(estimate), 0, 0, level)
        beams = returned(f"{type(self).__name__}.vectors", self.vectors(read_only(given)), estimate.shape)
        served = len(amplitudes)
        if not (beams[:, :served].any() or absent[:served].all()):
            raise RunError(f"{type(self).__name__}.vectors returned only zeros; return each user's beam")
        fill_from_directions(beams[:, :served], estimate[:, :served], amplitudes * ~absent[:served], out)

    def beams(self, estimate: Array) -> Array:
        """The weights at unit amplitude."""
        out = aligned_zeros(estimate.shape)
        self.fill_weights(estimate, np.ones(estimate.shape[1], np.float32), out)
        return out

    def gain_moments(self, fading: IsotropicFading) -> GainMoments | None:
        """The closed form of the effective gains' moments, if there is one."""
        return None

    def reduced_gains(self, draws: Bartlett) -> Array:
        """For an ``isotropic`` rule: α in a batch of draws, from K coordinates instead of M."""
        return to_lanes(from_lanes(draws.channel) @ self.beams(draws.estimate()).swapaxes(1, 2))
