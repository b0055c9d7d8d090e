"""Two exact shortcuts to the effective gains on Rayleigh and keyhole channels: their moments, and draws in K
coordinates instead of M.

Given its keyhole gains, a user's channel has white Gaussian entries of variance v, and its despread pilots add noise of
variance σ² = 1/(τu,p ρu). The channel is then a multiple of those pilots plus an independent error of variance
``v σ² / (v + σ²)``. For the moments, what remains is an average over v.

For the draws, the K × M pilots are ``diag(√(v + σ²)) L Q``, where Q has orthonormal rows and the lower triangle L is
the Bartlett factor of a Wishart matrix: ``|L_kk|²`` is Gamma(M − k), and the rest is CN(0, 1). Every precoder lies in
the span of Q, and there the channel is ``v/√(v + σ²) · L_k + √(v σ²/(v + σ²)) · CN(0, I)``.

Arrays are float32 ``(…, 2, draws)``: the real and imaginary parts of many draws side by side, one in each vector lane.
Triangles are packed row by row.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy import float32

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._numerics import fill_normal, kernel, keyed_generator, random_key

_STEP = 0.25  # of the trapezoid rule in log t, whose error falls as exp(−π²/step)
_BATCHES = 8  # that share one call for their keyhole gains and diagonals


@dataclass(frozen=True)
class GainMoments:
    """Arrays are ``(users,)``."""

    leak: Array  # E|α_kk'|², for each other user k'
    mean: Array  # E{α_kk}
    variance: Array  # Var{α_kk}


class IsotropicFading:
    """The averages over v that closed forms are made of. ``shares`` are any keyholes' of the power."""

    def __init__(self, large_scale: Array, noise_variance: float, shares: Array | None) -> None:
        self.large_scale, self._noise, self._shares = large_scale, noise_variance, shares
        self.spread = 0 if shares is None else shares @ shares  # Var{v} / β²
        self.error_variance = noise_variance * self._average(1)

    def unit_norm_moments(self, freedom: int, leak: Array) -> GainMoments:
        """For a beam of unit norm along the pilots' part in so many dimensions."""
        mean = math.exp(math.lgamma(freedom + 0.5) - math.lgamma(freedom)) * self._average(0.5)
        variance = freedom * (self.large_scale - self.error_variance) - mean**2 + self.error_variance
        return GainMoments(leak, mean, variance)

    def _average(self, exponent: float) -> Array:
        return self.large_scale ** (1 - exponent) * _mean_ratio(self._noise / self.large_scale, exponent, self._shares)


def _mean_ratio(noise: Array, exponent: float, shares: Array | None) -> Array:
    """``E{u / (u + noise)^exponent}``, where u is one, or a sum of unit exponentials weighted by ``shares``.

    It is ``∫ t^(exponent − 1) exp(−t · noise) E{u exp(−t u)} dt / Γ(exponent)``, with a known Laplace transform.
    """
    if shares is None:
        return (1 + noise) ** -exponent
    t = np.exp(np.arange(-100, 40, _STEP))
    factors = 1 / (1 + np.outer(t, shares))
    integrand = t**exponent * factors.prod(axis=1) * (factors @ shares)
    return np.exp(-np.outer(noise, t)) @ integrand * _STEP / math.gamma(exponent)


@kernel
def _add_known_part(factor: Array, known: Array, unknown: Array, channel: Array) -> None:
    """Turn the unit normals in ``channel`` into ``known · L + unknown · normals``."""
    for k in range(len(channel)):
        for j in range(len(channel)):
            entry = k * (k + 1) // 2 + min(j, k)
            inside = float32(j <= k)
            for part in range(2):
                for n in range(channel.shape[3]):
                    mean = inside * known[k, n] * factor[entry, part, n]
                    channel[k, j, part, n] = mean + unknown[k, n] * channel[k, j, part, n]


@kernel
def _invert(factor: Array, users: int, inverse: Array) -> None:
    """The inverse of L, by forward substitution."""
    for k in range(users):
        row = k * (k + 1) // 2
        for column in range(k + 1):
            out = inverse[row + column]
            for n in range(out.shape[1]):
                out[0, n], out[1, n] = float32(column == k), float32(0)
            for j in range(column, k):
                a, b = factor[row + j], inverse[j * (j + 1) // 2 + column]
                for n in range(out.shape[1]):
                    real, imaginary = a[0, n] * b[0, n] - a[1, n] * b[1, n], a[0, n] * b[1, n] + a[1, n] * b[0, n]
                    out[0, n] -= real
                    out[1, n] -= imaginary
            for n in range(out.shape[1]):
                scale = float32(1) / factor[row + k, 0, n]
                out[0, n] *= scale
                out[1, n] *= scale


@kernel
def _project(channel: Array, triangle: Array, by_columns: bool, norms: Array, alpha: Array) -> None:
    """``alpha[k, other] = channel[k] · a``, where ``a`` is that column of the triangle, or the conjugate of that row,
    divided by ``norms[other]``, or by its own norm where that is zero."""
    users, lanes = len(channel), channel.shape[3]
    scale, sign = np.empty(lanes, np.float32), float32(1 if by_columns else -1)
    for other in range(users):
        first, end = (other, users) if by_columns else (0, other + 1)
        for n in range(lanes):
            scale[n] = 0
        for j in range(first, end):
            b = triangle[j * (j + 1) // 2 + other if by_columns else other * (other + 1) // 2 + j]
            for n in range(lanes):
                scale[n] += b[0, n] * b[0, n] + b[1, n] * b[1, n]
        for n in range(lanes):
            scale[n] = float32(1) / (norms[other, n] if norms[other, n] > 0 else np.sqrt(scale[n]))
        for k in range(users):
            out = alpha[k, other]
            for n in range(lanes):
                out[0, n], out[1, n] = 0, 0
            for j in range(first, end):
                a, b = channel[k, j], triangle[j * (j + 1) // 2 + other if by_columns else other * (other + 1) // 2 + j]
                for n in range(lanes):
                    c, d = scale[n] * b[0, n], sign * scale[n] * b[1, n]
                    real, imaginary = a[0, n] * c - a[1, n] * d, a[0, n] * d + a[1, n] * c
                    out[0, n] += real
                    out[1, n] += imaginary


def to_lanes(matrices: Array) -> Array:
    """Complex ``(draws, K, K)`` as float32 ``(K, K, 2, draws)``."""
    return np.ascontiguousarray(np.moveaxis(matrices.view(np.float32).reshape(*matrices.shape, 2), 0, -1))


def from_lanes(lanes: Array) -> Array:
    """The inverse of ``to_lanes``."""
    return np.moveaxis(lanes, -1, 0).copy().view(np.complex64)[..., 0]


class Bartlett:
    """Batches of draws. In each, the estimate is ``diag(scale) L``, and ``channel`` is ``(K, K, 2, draws)``."""

    def __init__(self, antennas: int, noise_variance: float, shrinkage: Array, seed: int) -> None:
        self._antennas, self._noise, self._shrinkage, self._seed = antennas, noise_variance, shrinkage[:, None], seed
        users = len(shrinkage)
        lanes = 256 if users <= 12 else 128 if users <= 32 else 32
        self._rows, self._columns = np.tril_indices(users)
        self._factor, self._inverse = (aligned_zeros((len(self._rows), 2, lanes), np.float32) for _ in range(2))
        self.channel, self._alpha = (aligned_zeros((users, users, 2, lanes), np.float32) for _ in range(2))
        self.scale, self._norms = np.zeros((2, users, lanes), np.float32)

    def batches(self, variances: Callable[[int, str, int], Array], purpose: str) -> Iterator["Bartlett"]:
        """Itself, endlessly, with new draws each time. ``variances(blocks, purpose, index)`` draws each user's v."""
        factor, (users, lanes), noise = self._factor, self._norms.shape, self._noise
        diagonal, beyond_rank = np.flatnonzero(self._rows == self._columns), self._columns >= self._antennas
        freedom = np.maximum(self._antennas - np.arange(users), 1)[:, None]
        factor_key, error_key = (random_key(self._seed, f"{purpose} {part}") for part in ("factor", "error"))
        generator = keyed_generator(self._seed, f"{purpose} diagonal")
        for first in range(0, 2**32, _BATCHES):
            own = variances(_BATCHES * lanes, purpose, first).reshape(_BATCHES, lanes, users)
            own = np.ascontiguousarray(own.swapaxes(1, 2), np.float32)
            heard = np.sqrt(own + float32(noise))
            known, unknown = own / heard, np.sqrt(own) * float32(noise**0.5) / heard
            for n in range(_BATCHES):
                fill_normal(factor.view(np.complex64).reshape(1, 1, -1), factor_key, first + n)
                fill_normal(self.channel.view(np.complex64).reshape(1, 1, -1), error_key, first + n)
                factor[diagonal, 0] = np.sqrt(generator.standard_gamma(freedom, (users, lanes)))
                factor[diagonal, 1] = factor[beyond_rank] = 0
                _add_known_part(factor, known[n], unknown[n], self.channel)
                self.scale = self._shrinkage * heard[n]
                yield self

    def estimate(self) -> Array:
        """The estimates, complex ``(draws, K, K)``."""
        estimate = np.zeros((self._norms.shape[1], len(self.channel), len(self.channel)), np.complex64)
        estimate[:, self._rows, self._columns] = from_lanes(self._factor) * self.scale.T[:, self._rows]
        return estimate

    def along_rows(self, norms: Array | float = 0.0) -> Array:
        """α for beams that are the conjugate rows of L, divided by ``norms`` (their own). The next overwrites it."""
        self._norms[:] = norms
        _project(self.channel, self._factor, False, self._norms, self._alpha)
        return self._alpha

    def along_inverse(self) -> Array:
        """Likewise for the columns of the inverse of L, at unit norm."""
        _invert(self._factor, len(self.channel), self._inverse)
        _project(self.channel, self._inverse, True, self._norms, self._alpha)
        return self._alpha
