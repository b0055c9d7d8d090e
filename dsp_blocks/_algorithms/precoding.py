"""What a precoding rule is, and the built-in ones.

The channel ``h[k, m]`` is physically reciprocal: the uplink gives ``Σ_k h[k, m] u[k]`` and the downlink
``Σ_m h[k, m] x[m]``. The paper's ``g_k`` is therefore ``conj(h[k])``.
"""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from dsp_blocks._algorithms.estimation import ChannelEstimation
from dsp_blocks._core import Algorithm, Array, InputError, RunError, aligned_zeros, read_only, returned
from dsp_blocks._mimo import (
    Bartlett,
    EstimateStatistics,
    GainMoments,
    IsotropicFading,
    fill_from_directions,
    from_lanes,
    maximum_ratio,
    regularised_beams,
    regularised_zero_forcing,
    to_lanes,
    zero_forcing,
)
from dsp_blocks._numerics import fill_normal
from dsp_blocks._parameters import Parameters

_COSTLY_DRAWS = 256  # for the mean norms at one of several sites, whose errors average out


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


class CompiledRule(PrecodingRule):
    """A rule whose kernel writes the weights itself."""

    isotropic = True

    def __init__(self, estimation: ChannelEstimation) -> None:
        super().__init__(estimation)
        self._training = estimation.training

    def vectors(self, estimate: Array) -> Array:
        return self.beams(estimate)

    def _hold_power(self, amplitudes: Array, out: Array) -> None:
        """The law of a prediction is not known beforehand, so a mean norm is then that over the frame's subbands."""
        if self.estimation._predicts:
            norms = np.sqrt(np.square(np.abs(out), dtype=float).sum(axis=2).mean(axis=0))
            out *= (amplitudes / np.where(norms > 0, norms, np.inf)).astype(np.float32)[:, None]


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
        self._hold_power(amplitudes, out)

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
        if self.estimation._predicts:  # whose error has a size of its own
            errors = errors * (self.statistics.error_variance.sum() / np.diag(errors).real.mean())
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
        self._hold_power(amplitudes, out)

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
