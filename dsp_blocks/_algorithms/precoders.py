"""The built-in precoding rules."""

from functools import cached_property

import numpy as np

from dsp_blocks._algorithms.estimation import ChannelEstimation
from dsp_blocks._algorithms.precoding import PrecodingRule
from dsp_blocks._core import Array, InputError
from dsp_blocks._mimo import (
    Bartlett,
    EstimateStatistics,
    GainMoments,
    IsotropicFading,
    maximum_ratio,
    regularised_beams,
    regularised_zero_forcing,
    zero_forcing,
)
from dsp_blocks._parameters import Parameters

_COSTLY_DRAWS = 256  # for the mean norms at one of several sites, whose errors average out


class CompiledRule(PrecodingRule):
    """A rule whose kernel writes the weights itself."""

    isotropic = True

    def __init__(self, estimation: ChannelEstimation) -> None:
        super().__init__(estimation)
        self._training = estimation.training

    def vectors(self, estimate: Array) -> Array:
        return self.beams(estimate)


class Mr(CompiledRule):
    """``conj(ĥ_k)``, at unit norm."""

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        maximum_ratio(estimate, amplitudes, True, out)

    def gain_moments(self, fading: IsotropicFading) -> GainMoments:
        return fading.unit_norm_moments(self._training.site.antennas, leak=fading.large_scale)

    def reduced_gains(self, draws: Bartlett) -> Array:
        return draws.along_rows()


class MrLongTerm(CompiledRule):
    """``conj(ĥ_k) / √(M γ_k)``, of unit norm on average."""

    name = "mr-long-term"

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        maximum_ratio(estimate, (amplitudes / self._norms(estimate.shape[2])).astype(np.float32), False, out)

    def gain_moments(self, fading: IsotropicFading) -> GainMoments:
        antennas, known = self._training.site.antennas, self.statistics.known_variance
        variance = fading.large_scale + (antennas + 1) * fading.spread * known
        return GainMoments(fading.large_scale, np.sqrt(antennas * known), variance)

    def reduced_gains(self, draws: Bartlett) -> Array:
        return draws.along_rows(self._norms(self._training.site.antennas)[:, None] / draws.scale)

    def _norms(self, antennas: int) -> Array:
        return np.sqrt(antennas * self.statistics.variance)


class Zf(CompiledRule):
    """The rows of ``conj((Ĥ Ĥᴴ)⁻¹ Ĥ)``, at unit norm. Users whose estimates are parallel get one beam."""

    cancels_interference = True

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        if scenario.users >= scenario.antennas:
            raise InputError(
                f"users: zf needs fewer users ({scenario.users}) than antennas ({scenario.antennas}); "
                "lower users, raise antennas, or choose the precoder rzf or mr"
            )

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        if self._distinct is None:
            zero_forcing(estimate, amplitudes, 0.0, out)
            return
        first, places = self._distinct
        beams = np.empty_like(distinct := estimate.take(first, axis=1))
        zero_forcing(distinct, np.ones(len(first), np.float32), 0.0, beams)
        np.multiply(beams[:, places], amplitudes[:, None], out)

    @cached_property
    def _distinct(self) -> tuple[Array, Array] | None:
        """One user of each pilot and each user's place among those, if the estimate cannot tell some apart."""
        pilot = self._training.pilot[: len(self._training.site.served)]
        _, first, places = np.unique(pilot, return_index=True, return_inverse=True)
        return (first, places) if len(first) < len(pilot) and self.estimation.shrinkage() is not None else None

    def gain_moments(self, fading: IsotropicFading) -> GainMoments:
        return fading.unit_norm_moments(
            self._training.site.antennas - len(self._training.users) + 1, leak=fading.error_variance
        )

    def reduced_gains(self, draws: Bartlett) -> Array:
        return draws.along_inverse()


class Rzf(CompiledRule):
    """The rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)`` with λ = K/ρd, at unit norm."""

    cancels_interference = True

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        regularised_zero_forcing(estimate, amplitudes, estimate.shape[1] / self._training.powers.downlink, out)


class Mmse(CompiledRule):
    """``conj((Σ_i (ĥ_i ĥ_iᴴ + C_i) + I/ρu)⁻¹ ĥ_k)`` at unit norm, over all users. C is the covariance of the error."""

    cancels_interference = True
    uses_all_users = True
    blocks_last = True
    _kept: tuple[EstimateStatistics, Array | float] | None = None

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        regularised_beams(estimate, self._loading(), amplitudes, True, out)

    def _loading(self) -> Array | float:
        if self._kept is None or self._kept[0] is not self.statistics:  # which change, where they are learned
            self._kept = self.statistics, self._find_loading()
        return self._kept[1]

    def _find_loading(self) -> Array | float:
        noise, errors = 1 / self._training.powers.uplink, self.estimation.error_covariance()
        if errors is None:
            return float(self.statistics.error_variance.sum()) + noise
        rounding = 1e-13 * self.estimation.large_scale.sum() * len(errors)
        return np.ascontiguousarray(errors + (noise + rounding) * np.eye(len(errors)), complex)


def norm_draws(sites: int, antennas: int) -> int:
    """How many draws give the beams' mean norms. Few antennas need more, since less averages out."""
    return min(max(2**20 // (sites * antennas), 2048 if antennas <= 16 else 512), 2**15)


class LpMmse(Mmse):
    """The beams of ``mmse`` over the users that the site serves, at unit norm on average.

    A site finds that average from draws of its own slow statistics, the same wherever it runs.
    """

    name = "lp-mmse"
    uses_all_users = False
    needs_statistics = True

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        regularised_beams(estimate, self._loading(), (amplitudes * self._scales).astype(np.float32), False, out)

    @cached_property
    def _scales(self) -> Array:
        training, users, antennas = self._training, len(self._training.users), self._training.site.antennas
        draws = _COSTLY_DRAWS if training.law.costly and training.sites > 1 else norm_draws(training.sites, antennas)
        blocks = int(np.clip(2**17 // (users * antennas) | 8, 8, draws if draws == _COSTLY_DRAWS else 1000))
        rough = self.statistics.variance**-0.5  # keeps the squares of a distant user's beam within single precision
        rough = (rough / self._training.powers.uplink).clip(1, 1e30).astype(np.float32)
        beams, energy = np.empty((users, antennas, blocks), np.complex64), np.zeros(users)
        for batch in range(batches := -(-draws // blocks)):
            estimate = self.estimation.checked_estimate(training.draw_pilots(blocks, "beam norms", batch), True)
            regularised_beams(estimate, self._loading(), rough, False, beams.transpose(2, 0, 1))
            parts = beams.reshape(users, -1).view(np.float32)
            energy += np.vecdot(parts, parts)
        return rough * np.where(energy > 0, energy / (batches * blocks), np.inf) ** -0.5
