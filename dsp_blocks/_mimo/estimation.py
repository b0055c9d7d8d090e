"""The channel estimate from uplink pilots."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, broadcast, checked, scalar
from dsp_blocks._numerics import kernel, own_part, product, shared

_MEMORY = 64  # frames
_RESTART = 30  # times the mean
_SIGNIFICANT = 4  # deviations of the noise's own mean power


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


@shared
def despread(part: int, parts: int, despreader: Array, received: Array, out: Array) -> None:
    for subband in own_part(received.shape[1], part, parts):
        product(despreader, received[:, subband], out[subband])


@shared
def _fill_energies(part: int, parts: int, values: Array, out: Array) -> None:
    for subband in own_part(len(values), part, parts):
        for user in range(values.shape[1]):
            total = np.float32(0)
            for n in range(values.shape[2]):
                total += values[subband, user, n] * values[subband, user, n]
            out[user, subband] = total


@shared
def scale_estimates(part: int, parts: int, values: Array, factors: Array) -> None:
    for subband in own_part(len(values), part, parts):
        for user in range(len(factors)):
            factor = factors[user]
            for n in range(values.shape[2]):
                values[subband, user, n] *= factor


class LargeScale:
    """Each user's β: the mean, over the frames in which its pilots stood out, of their power less the noise.

    In the ``usable`` values, a user who was never heard has the strongest one's.
    """

    def __init__(self, users: int, noise_variance: float) -> None:
        self.mean, self.usable = np.zeros((2, users))
        self.heard, self._counts = np.zeros((2, users), np.int64)  # frames in all, and in the mean
        self._noise = float(noise_variance)

    def learn(self, observed: Array) -> Array:
        """Take in a frame, and say which users are present in it."""
        energies, present = np.empty(observed.shape[1::-1]), np.empty(len(self.mean), bool)
        _fill_energies(observed.view(np.float32), energies)
        _average(energies, observed.shape[2], self._noise, self.mean, self.usable, self.heard, self._counts, present)
        return present

    def has_left(self, earlier: Array, change: float) -> bool:
        """Whether any of the ``earlier`` values is off by more than this relative ``change``."""
        return bool((np.abs(earlier / self.usable - 1) > change).any())


@kernel
def _average(
    energies: Array,
    antennas: int,
    noise: float,
    mean: Array,
    usable: Array,
    heard: Array,
    counts: Array,
    present: Array,
) -> None:
    entries, strongest = energies.shape[1] * antennas, 0.0
    for user in range(len(mean)):
        excess = -noise
        for energy in energies[user]:
            excess += energy / entries
        present[user] = excess > _SIGNIFICANT * noise / math.sqrt(entries)
        if excess > _RESTART * mean[user]:  # what came before was not this user
            counts[user] = 0
        if present[user]:
            heard[user], counts[user] = heard[user] + 1, counts[user] + 1
            mean[user] += (excess - mean[user]) / min(counts[user], _MEMORY)
        strongest = max(strongest, mean[user])
    for user in range(len(mean)):
        usable[user] = min(max(mean[user] if mean[user] > 0 else strongest, 1e-10), 1e10)


@kernel
def _filter(filters: Array, observed: Array, out: Array) -> None:
    for user in range(len(filters)):
        product(filters[user], observed[user], out[user])


class LmmseFilters(NamedTuple):
    """What makes ``ĥ_k = R_k Ψ⁻¹ y`` of each user's despread pilot y, whose covariance is Ψ."""

    filters: Array  # (users, antennas, antennas)
    variance: Array  # the mean over each estimate's entries
    error_covariance: Array  # summed over the users

    def __call__(self, observed: Array) -> Array:
        blocks_last = np.ascontiguousarray(observed.transpose(1, 2, 0), np.complex64)
        _filter(self.filters, blocks_last, out := np.empty_like(blocks_last))
        return out.transpose(2, 0, 1)


def lmmse_filters(covariance: Array, heard: Array, pilot: Array) -> LmmseFilters:
    """From each user's R, the Ψ that is ``heard`` on each pilot, and each user's ``pilot``."""
    diagonal = np.einsum("tmm->tm", heard)
    diagonal += 1e-14 * diagonal.sum(axis=1, keepdims=True)  # so that the noise is never lost in rounding
    # Through the Cholesky factor of Ψ the errors' covariance stays accurate, though it is a small difference.
    whiteners = np.linalg.inv(np.linalg.cholesky(heard))
    (users, size, _), errors = covariance.shape, covariance.sum(axis=0)
    filters, variance = np.empty(covariance.shape, np.complex64), np.empty(users)
    for first in range(0, users, step := max(1, 2**15 // size**2)):  # as many as stay in the cache
        some = slice(first, first + step)
        half = (whitener := whiteners[pilot[some]]) @ covariance[some]
        adjoint = half.conj()
        filters[some], variance[some] = adjoint.swapaxes(1, 2) @ whitener, np.vecdot(half, half).real.mean(axis=1)
        errors = errors - adjoint.reshape(-1, size).T @ half.reshape(-1, size)
    return LmmseFilters(filters, variance + 1e-300, errors)


def lmmse_shrinkage(large_scale: Array, contamination: Array, noise_variance: Array | float) -> Array:
    """What each user's despread pilot is multiplied by, where antennas are uncorrelated."""
    return large_scale / (large_scale + contamination + noise_variance)


def lmmse_estimate(
    received: ArrayLike,
    pilots: ArrayLike,
    noise_variance: float = 1.0,
    large_scale: ArrayLike = 1.0,
    correlation: ArrayLike | None = None,
) -> Array:
    """The linear MMSE estimate of ``h`` from ``received[..., t, m] = Σ_k pilots[t, k] h[..., k, m] + noise``.

    The result is complex64 ``(..., users, antennas)``. ``pilots`` ``(symbols, users)`` are as they were sent, at any
    power; any two must be orthogonal or, if users share a pilot, parallel. ``large_scale`` is β = E|h|², for all or for
    each user, and ``correlation`` is ``E{h hᴴ} / β``, ``(users, antennas, antennas)``, if that is not the identity.

    >>> pilots = orthogonal_pilots(4, users=2)
    >>> lmmse_estimate(pilots @ [[5, 0, 0], [0, 0, 10]], pilots).real.round(3) + 0
    array([[4., 0., 0.],
           [0., 0., 8.]], dtype=float32)
    """
    pilots = checked("pilots", pilots, ("symbols", "users"), complex)
    received = checked("received", received, ("...", len(pilots), "antennas"), complex)
    users, antennas, norms = pilots.shape[1], received.shape[-1], np.linalg.norm(pilots, axis=0)
    large_scale = broadcast("large_scale", large_scale, (users,), 0)
    noise_variance = scalar("noise_variance", noise_variance, float, 1e-300, 1e300)
    alike = np.abs(pilots.conj().T @ pilots) / (np.outer(norms, norms) + 1e-300)
    if not norms.all() or (np.minimum(alike, 1 - alike) > 1e-3).any():
        raise InputError(
            "pilots: some are zero, or neither orthogonal nor parallel; see that they are (symbols, users)"
        )
    # Each user's despread pilot has noise of the given variance, and the channels on it at their pilots' amplitudes.
    sharing, first = alike > 0.5, (alike > 0.5).argmax(axis=0)
    despreader = (pilots / norms)[:, first].conj().T
    amplitudes, observed = (despreader * pilots.T).sum(axis=1), despreader @ received
    powers = large_scale * norms**2
    if correlation is None:
        estimate = observed * lmmse_shrinkage(powers, sharing @ powers - powers, noise_variance)[:, None]
    else:
        covariance = checked("correlation", correlation, (users, antennas, antennas), complex)
        rounding = 1e-5 * np.abs(covariance).max()
        skew = np.abs(covariance - covariance.conj().swapaxes(1, 2)).max()
        if skew > rounding or np.linalg.eigvalsh(covariance).min() < -rounding * antennas:
            raise InputError("correlation: is not Hermitian and positive semidefinite; give E{h hᴴ} / β of each user")
        values, vectors = np.linalg.eigh(covariance * (powers / noise_variance)[:, None, None])
        covariance = (vectors * values.clip(0)[:, None]) @ vectors.conj().swapaxes(1, 2)
        filters = lmmse_filters(covariance, np.tensordot(sharing, covariance, 1) + np.eye(antennas), np.arange(users))
        estimate = np.einsum("kmn,...kn->...km", filters.filters, observed, optimize=True)
    return (estimate / amplitudes[:, None]).astype(np.complex64)
