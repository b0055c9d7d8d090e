"""What a channel estimation is, and the built-in ones: from despread uplink pilots to the estimate."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from dsp_blocks._algorithms.channels.network import channel_model, site_channel
from dsp_blocks._core import Algorithm, Array, InputError, is_built_in, read_only, returned
from dsp_blocks._deployment import check_size
from dsp_blocks._mimo import EstimateStatistics, LmmseFilters, Powers, Training, lmmse_filters, lmmse_shrinkage
from dsp_blocks._parameters import Parameters

_DRAWN_ENTRIES = 2**16  # of each user's channel, for statistics with no closed form
_FEW_BLOCKS = 1024  # the most of a model whose snapshots are costly


class ChannelEstimation(Algorithm):
    """A site's estimate of the channel. Subclass it and write ``estimate``.

    It may use ``self.scenario``, ``self.noise_variance``, each user's β in ``self.large_scale``, which is told or
    is learned from frame to frame, and ``self.contamination``, the summed β of the others on its pilot.
    Each site of a network has an estimation of its own, whose scenario is one cell with that site's users.
    """

    needs_statistics: ClassVar[bool] = False  # True has the base station told the channel's law, where it would learn β
    _predicts: ClassVar[bool] = False

    def __init__(self, scenario: Parameters, site: int = 0) -> None:
        powers = Powers(scenario.uplink_power, scenario.downlink_power)
        law, all_users = site_channel(scenario, site), scenario.algorithms.precoder.uses_all_users
        self.training = training = Training(law.site, scenario.sites, law, powers, scenario.pilot_symbols, all_users)
        self._whole = scenario
        self.large_scale = training.site.large_scale[training.users]
        self.contamination = training.contamination
        self.noise_variance = training.noise_variance

    @cached_property
    def scenario(self) -> Parameters:
        """One cell with this site's users."""
        return self._whole.at_site(self.training.site.number, self.training.users.tolist())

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
        channel, estimate = self._estimated(*(self._kept_draws if self._whole.learns else self._draws()))
        power, variance, covariance = (
            np.vecdot(one, other).real.mean(axis=0) / self.training.site.antennas
            for one, other in ((channel, channel), (estimate, estimate), (estimate, channel))
        )
        scale = large_scale / power  # or a small error would be lost in the sampling error of the power
        return EstimateStatistics(large_scale, scale * variance, scale * covariance)

    def error_covariance(self) -> Array | None:
        """``Σ_k E{(h_k − ĥ_k)(h_k − ĥ_k)ᴴ}``, or None where the error is taken as white."""
        if self.shrinkage() is not None or self.training.law.white or self._whole.learns:
            return None
        blocks = max(_DRAWN_ENTRIES // self.training.site.antennas, 8 * self.training.site.antennas)
        errors = np.subtract(*self._estimated(*self._draws(blocks))).reshape(-1, self.training.site.antennas)
        return errors.T @ errors.conj() / blocks

    def _draws(self, blocks: int = 0) -> tuple[Array, Array]:
        """Channels at the scenario's β, and their despread pilots."""
        training, antennas = self.training, self.training.site.antennas
        if not blocks:
            blocks = min(-(-_DRAWN_ENTRIES // antennas), _FEW_BLOCKS if training.law.costly else _DRAWN_ENTRIES)
        channel = np.empty((len(training.site.pilot), antennas, blocks), np.complex64)
        observed = training.draw(channel, "estimate", 0)
        return channel[training.users].transpose(2, 0, 1), observed

    @cached_property
    def _kept_draws(self) -> tuple[Array, Array]:
        """Where β is learned, the statistics are worked out again, within a frame, whenever it has moved."""
        return self._draws()

    def _estimated(self, channel: Array, observed: Array) -> tuple[Array, Array]:
        """Those channels at the present ``large_scale``, and their estimates."""
        told = self.training.site.large_scale[self.training.users]
        change = (np.sqrt(self.large_scale / told) - 1).astype(np.float32)[:, None] * channel
        return (channel + change).astype(complex), self.checked_estimate(observed + change).astype(complex)

    def checked_estimate(self, observed: Array, any_order: bool = False) -> Array:
        """``estimate``, as kernels take it, or in ``any_order`` in memory. The built-in ones are spared the checks."""
        estimate = self.estimate(read_only(observed))
        if not is_built_in(type(self)):
            estimate = returned(f"{type(self).__name__}.estimate", estimate, observed.shape)
        if any_order and estimate.dtype == np.complex64 and estimate.flags.writeable:
            return estimate
        return np.require(estimate, np.complex64, ["C", "A", "W"])


class Lmmse(ChannelEstimation):
    """The linear MMSE estimate of entries that are uncorrelated: the paper's."""

    def shrinkage(self) -> Array | None:
        return lmmse_shrinkage(self.large_scale, self.contamination, self.noise_variance)

    def estimate(self, observed: Array) -> Array:
        return np.asarray(self.shrinkage()).astype(np.float32)[:, None] * observed


class Ls(Lmmse):
    """The least-squares estimate."""

    def shrinkage(self) -> Array:
        return np.ones_like(self.large_scale)


class CorrelatedLmmse(Lmmse):
    """``ĥ_k = R_k Ψ⁻¹ y``, for the despread pilot y, whose covariance Ψ is ΣR_i over that pilot plus the noise."""

    name = "correlated-lmmse"
    needs_statistics = True

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        check_size(1, scenario.users, scenario.antennas)
        if scenario.chain_spread_db and not channel_model(scenario).isotropic:
            raise InputError(
                f"channel_estimator: the chains' unknown phases change the correlation that {cls.name} is told; "
                "choose lmmse, or set chain_spread_db to 0"
            )

    def shrinkage(self) -> Array | None:
        return super().shrinkage() if self.training.law.white else None

    def estimate(self, observed: Array) -> Array:
        return self._filters(observed) if self._filters else super().estimate(observed)

    def statistics(self) -> EstimateStatistics:
        if not self._filters:
            return super().statistics()
        return EstimateStatistics(self.large_scale, self._filters.variance, self._filters.variance)

    def error_covariance(self) -> Array | None:
        return self._filters and self._filters.error_covariance

    @cached_property
    def _filters(self) -> LmmseFilters | None:
        if (training := self.training).law.white:
            return None
        return lmmse_filters(training.covariance(training.users), training.pilot_covariance(), training.pilot)
