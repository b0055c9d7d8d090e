"""What a channel estimation is: from despread uplink pilots to the estimate, and that estimate's statistics."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from dsp_blocks._algorithms.training import Training
from dsp_blocks._core import Algorithm, Array, InputError, Own, read_only, returned
from dsp_blocks._mimo import EstimateStatistics
from dsp_blocks._parameters import Parameters

_DRAWN_ENTRIES = 2**16  # of each user's channel, for statistics with no closed form
_FEW_BLOCKS = 1024  # the most of a model whose snapshots are costly


class ChannelEstimation(Algorithm):
    """A site's estimate of the channel. Subclass it and write ``estimate``.

    It may use ``self.scenario``, ``self.noise_variance``, each user's β in ``self.large_scale``, which is told or,
    behind a radio, learned from frame to frame, and ``self.contamination``, the summed β of the others on its pilot.
    Each site of a network has an estimation of its own, whose scenario is one cell with that site's users.
    """

    needs_statistics: ClassVar[bool] = False  # True has the base station told the channel's law, where it would learn β

    def __init__(self, scenario: Parameters, site: int = 0) -> None:
        self.training = training = Training(scenario, scenario.network.sites[site])
        self.scenario = scenario.at_site(site, training.users.tolist())
        self.large_scale = training.site.large_scale[training.users]
        self.contamination = training.contamination
        self.noise_variance = training.noise_variance

    @abstractmethod
    def estimate(self, observed: Array) -> Array:
        """ĥ from the despread pilots, which are h, any contamination and white noise: ``(blocks, users, antennas)``."""

    def shrinkage(self) -> Array | None:
        """Each user's factor, if the estimate is just a positive multiple of what is observed. That is quicker."""
        return None

    def statistics(self) -> EstimateStatistics:
        """Exact with a ``shrinkage``; otherwise drawn from the scenario's channel model."""
        large_scale = self.large_scale
        if (factor := self.shrinkage()) is not None:
            variance = factor**2 * (large_scale + self.contamination + self.noise_variance)
            return EstimateStatistics(large_scale, variance, factor * large_scale)
        channel, estimate = self._estimated(*(self._kept_draws if self.scenario.learns else self._draws()))
        power, variance, covariance = (
            np.vecdot(one, other).real.mean(axis=0) / self.scenario.antennas
            for one, other in ((channel, channel), (estimate, estimate), (estimate, channel))
        )
        scale = large_scale / power  # or a small error would be lost in the sampling error of the power
        return EstimateStatistics(large_scale, scale * variance, scale * covariance)

    def error_covariance(self) -> Array | None:
        """``Σ_k E{(h_k − ĥ_k)(h_k − ĥ_k)ᴴ}``, or None where the error is taken as white."""
        if self.shrinkage() is not None or self.training.white or self.scenario.learns:
            return None
        blocks = max(_DRAWN_ENTRIES // self.scenario.antennas, 8 * self.scenario.antennas)
        errors = np.subtract(*self._estimated(*self._draws(blocks))).reshape(-1, self.scenario.antennas)
        return errors.T @ errors.conj() / blocks

    def _draws(self, blocks: int = 0) -> tuple[Array, Array]:
        """Channels at the scenario's β, and their despread pilots."""
        training, antennas = self.training, self.scenario.antennas
        if not blocks:
            blocks = min(-(-_DRAWN_ENTRIES // antennas), _FEW_BLOCKS if training.costly else _DRAWN_ENTRIES)
        channel = np.empty((len(training.site.pilot), antennas, blocks), np.complex64)
        observed = training.draw(channel, "estimate", 0)
        return channel[training.users].transpose(2, 0, 1), observed

    @cached_property
    def _kept_draws(self) -> tuple[Array, Array]:
        """Behind a radio the statistics are worked out again, within a frame, whenever the learned β has moved."""
        return self._draws()

    def _estimated(self, channel: Array, observed: Array) -> tuple[Array, Array]:
        """Those channels at the present ``large_scale``, and their estimates."""
        told = self.training.site.large_scale[self.training.users]
        change = (np.sqrt(self.large_scale / told) - 1).astype(np.float32)[:, None] * channel
        return (channel + change).astype(complex), self.checked_estimate(observed + change).astype(complex)

    def checked_estimate(self, observed: Array, any_order: bool = False) -> Array:
        """``estimate``, as kernels take it, or in ``any_order`` in memory. The built-in ones are spared the checks."""
        estimate = self.estimate(read_only(observed))
        if isinstance(self.scenario.channel_estimator, Own):
            estimate = returned(f"{type(self).__name__}.estimate", estimate, observed.shape)
        if any_order and estimate.dtype == np.complex64 and estimate.flags.writeable:
            return estimate
        return np.require(estimate, np.complex64, ["C", "A", "W"])


def channel_estimation(scenario: Parameters, site: int = 0) -> ChannelEstimation:
    """The scenario's estimation at a site."""
    return scenario.algorithms.channel_estimator(scenario.without_seed(), site)


def site_estimations(scenario: Parameters, sites: range) -> list[tuple[slice, ChannelEstimation]]:
    """The estimation of each of some sites that serves anyone, with its place among their antennas."""
    if not (sites and sites.step == 1 and sites.start >= 0 and sites.stop <= scenario.sites):
        raise InputError(f"sites: {sites} does not fit; give consecutive sites within range({scenario.sites})")
    serving, antennas = np.asarray(scenario.network.serves.any(axis=1)), scenario.antennas
    hidden, kind = scenario.without_seed(), scenario.algorithms.channel_estimator
    places = (slice(place * antennas, (place + 1) * antennas) for place in range(len(sites)))
    return [(place, kind(hidden, site)) for place, site in zip(places, sites, strict=True) if serving[site]]
