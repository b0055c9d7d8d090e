"""What a channel estimation is: from despread uplink pilots to the estimate, and that estimate's statistics."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from dsp_blocks._channels import channel_model
from dsp_blocks._core import Array, read_only, returned
from dsp_blocks._numerics import add_normal, random_key
from dsp_blocks._scenario import Algorithm, Scenario

_DRAWN_ENTRIES = 2**16  # of each user's channel, for statistics with no closed form


class EstimateStatistics(NamedTuple):
    """Of one entry of each user's channel h and its estimate ĥ. Arrays are ``(users,)``."""

    large_scale: Array  # β = E|h|²
    variance: Array  # γ = E|ĥ|²
    covariance: Array  # E{conj(ĥ) h}

    @property
    def error_variance(self) -> Array:
        """``E|h − ĥ|²``."""
        return np.maximum(self.large_scale + self.variance - 2 * self.covariance, 0)

    @property
    def known_variance(self) -> Array:
        """The part of β that the estimate explains, whatever its scale. For the LMMSE estimate it is γ."""
        return self.covariance**2 / (self.variance + 1e-300) + 1e-300


class ChannelEstimation(Algorithm):
    """The base station's estimate of the channel. Subclass it and write ``estimate``.

    It may use ``self.scenario``, ``self.noise_variance`` and each user's β in ``self.large_scale``, which is told or,
    behind a radio, learned from frame to frame.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.large_scale = np.array(scenario.large_scale)
        self.noise_variance = 1 / (scenario.pilot_symbols * scenario.uplink_power)

    @abstractmethod
    def estimate(self, observed: Array) -> Array:
        """ĥ from the despread pilots, which are h plus white noise. Both are ``(blocks, users, antennas)``."""

    def shrinkage(self) -> Array | None:
        """Each user's factor, if the estimate is just a positive multiple of what is observed. That is quicker."""
        return None

    def statistics(self) -> EstimateStatistics:
        """Exact with a ``shrinkage``; otherwise drawn from the scenario's channel model."""
        large_scale, scenario = self.large_scale, self.scenario
        if (factor := self.shrinkage()) is not None:
            variance = factor**2 * (large_scale + self.noise_variance)
            return EstimateStatistics(large_scale, variance, factor * large_scale)
        channel = np.empty((-(-_DRAWN_ENTRIES // scenario.antennas), scenario.users, scenario.antennas), np.complex64)
        channel_model(scenario).fill(channel, "estimate", 0)
        scale = np.sqrt(large_scale / np.mean(np.abs(channel) ** 2, axis=(0, 2), dtype=float))
        channel *= scale[:, None]  # exactly β, so that a small error is not lost in the sampling error of the power
        observed = add_normal(channel.copy(), random_key(scenario.seed, "estimate noise"), 0, self.noise_variance**0.5)
        estimate = self.checked_estimate(observed).astype(complex)
        moments = (np.vecdot(estimate, other).real.mean(axis=0) / scenario.antennas for other in (estimate, channel))
        return EstimateStatistics(large_scale, *moments)

    def checked_estimate(self, observed: Array) -> Array:
        """``estimate``, as kernels take it."""
        estimate = returned(f"{type(self).__name__}.estimate", self.estimate(read_only(observed)), observed.shape)
        return np.require(estimate, np.complex64, ["C", "A", "W"])


def channel_estimation(scenario: Scenario) -> ChannelEstimation:
    """The scenario's estimation."""
    return scenario.algorithms.channel_estimator(scenario.without_seed())
