"""The channel estimate from uplink pilots."""

import math
from typing import NamedTuple

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel, product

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


@kernel
def despread(despreader: Array, received: Array, out: Array) -> None:
    for subband in range(received.shape[1]):
        product(despreader, received[:, subband], out[subband])


@kernel
def _add_energies(parts: Array, energies: Array) -> None:
    for subband in range(len(parts)):
        for user in range(len(energies)):
            total = np.float32(0)
            for n in range(parts.shape[2]):
                total += parts[subband, user, n] * parts[subband, user, n]
            energies[user] += total


@kernel
def scale_estimates(parts: Array, factors: Array) -> None:
    for subband in range(len(parts)):
        for user in range(len(factors)):
            factor = factors[user]
            for n in range(parts.shape[2]):
                parts[subband, user, n] *= factor


class LargeScale:
    """Each user's β: the mean, over the frames in which its pilots stood out, of their power less the noise."""

    def __init__(self, users: int, noise_variance: float) -> None:
        self.mean, self._noise = np.zeros(users), noise_variance
        self.heard, self._counts = np.zeros((2, users), np.int64)  # frames in all, and in the mean

    def learn(self, observed: Array) -> Array:
        """Take in a frame, and say which users are present in it."""
        energies, entries = np.zeros_like(self.mean), observed[:, 0].size
        _add_energies(observed.view(np.float32), energies)
        excess = energies / entries - self._noise
        present = excess > _SIGNIFICANT * self._noise / math.sqrt(entries)
        self._counts[excess > _RESTART * self.mean] = 0  # what came before was not this user
        self.heard += present
        self._counts += present
        self.mean += present * (excess - self.mean) / np.minimum(np.maximum(self._counts, 1), _MEMORY)
        return present
