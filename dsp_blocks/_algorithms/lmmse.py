"""The built-in channel estimates."""

from functools import cached_property

import numpy as np

from dsp_blocks._algorithms.estimation import ChannelEstimation
from dsp_blocks._core import Array
from dsp_blocks._deployment import check_size
from dsp_blocks._mimo import EstimateStatistics
from dsp_blocks._numerics import kernel, product
from dsp_blocks._parameters import Parameters


class Lmmse(ChannelEstimation):
    """The linear MMSE estimate of entries that are uncorrelated: the paper's."""

    def shrinkage(self) -> Array | None:
        return self.large_scale / (self.large_scale + self.contamination + self.noise_variance)

    def estimate(self, observed: Array) -> Array:
        return np.asarray(self.shrinkage()).astype(np.float32)[:, None] * observed


class Ls(Lmmse):
    """The least-squares estimate."""

    def shrinkage(self) -> Array:
        return np.ones_like(self.large_scale)


@kernel
def _filter(filters: Array, observed: Array, out: Array) -> None:
    for user in range(len(filters)):
        product(filters[user], observed[user], out[user])


class CorrelatedLmmse(Lmmse):
    """``ĥ_k = R_k Ψ⁻¹ y``, for the despread pilot y, whose covariance Ψ is ΣR_i over that pilot plus the noise."""

    name = "correlated-lmmse"
    needs_statistics = True

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        check_size(1, scenario.users, scenario.antennas)

    def shrinkage(self) -> Array | None:
        return super().shrinkage() if self.training.white else None

    def estimate(self, observed: Array) -> Array:
        if self._solution is None:
            return super().estimate(observed)
        blocks_last = np.ascontiguousarray(observed.transpose(1, 2, 0), np.complex64)
        _filter(self._solution[0], blocks_last, out := np.empty_like(blocks_last))
        return out.transpose(2, 0, 1)

    def statistics(self) -> EstimateStatistics:
        if self._solution is None:
            return super().statistics()
        return EstimateStatistics(self.large_scale, self._solution[1], self._solution[1])

    def error_covariance(self) -> Array | None:
        return self._solution and self._solution[2]

    @cached_property
    def _solution(self) -> tuple[Array, Array, Array] | None:
        """The filters ``R_k Ψ⁻¹``, the mean variance of each estimate's entries, and the errors' summed covariance."""
        training = self.training
        if training.white:
            return None
        covariance, heard = training.covariance(training.users), training.pilot_covariance()
        diagonal = np.einsum("tmm->tm", heard)
        diagonal += 1e-14 * diagonal.sum(axis=1, keepdims=True)  # so that the noise is never lost in rounding
        # Through the Cholesky factor of Ψ the errors' covariance stays accurate, though it is a small difference.
        whiteners = np.linalg.inv(np.linalg.cholesky(heard))
        (users, size, _), errors = covariance.shape, covariance.sum(axis=0)
        filters, variance = np.empty(covariance.shape, np.complex64), np.empty(users)
        for first in range(0, users, step := max(1, 2**15 // size**2)):  # as many as stay in the cache
            some = slice(first, first + step)
            half = (whitener := whiteners[training.pilot[some]]) @ covariance[some]
            adjoint = half.conj()
            filters[some], variance[some] = adjoint.swapaxes(1, 2) @ whitener, np.vecdot(half, half).real.mean(axis=1)
            errors = errors - adjoint.reshape(-1, size).T @ half.reshape(-1, size)
        return filters, variance + 1e-300, errors
