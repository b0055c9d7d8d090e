"""Rayleigh and Rician fading along a line of antennas half a wavelength apart."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array
from dsp_blocks._numerics import fill_normal, kernel


@kernel
def _correlate(channel: Array, neighbours: Array, fresh: float) -> None:
    """Make white entries a first-order autoregression along the array."""
    for block in range(channel.shape[0]):
        for antenna in range(1, channel.shape[2]):
            for user in range(channel.shape[1]):
                carried = neighbours[user] * channel[block, user, antenna - 1]
                channel[block, user, antenna] = carried + fresh * channel[block, user, antenna]


def user_draws(blocks: int, users: int, each: int, key: int) -> Array:
    """CN(0, 1) numbers, ``(blocks, users, each)``."""
    return fill_normal(np.empty((1, blocks * users, each), np.complex64), key).reshape(blocks, users, each)


class Line:
    """Scattered paths with ``E{h[m] conj(h[n])} = r^|m − n| exp(jπ (m − n) sin θ)`` for a user at the bearing θ, and a
    plane wave from θ that is ``k_factor_db`` stronger. Together they have unit power."""

    def __init__(self, antennas: int, user_angles: ArrayLike, correlation: float, k_factor_db: float) -> None:
        self._steps = np.pi * np.sin(np.radians(user_angles))  # of the phase, from one antenna to the next
        self.shape, self._correlation = (len(self._steps), antennas), correlation
        self.scattered_power = 1 / (1 + 10 ** (k_factor_db / 10))
        self.white = not correlation and self.scattered_power == 1
        self._direct_amplitude = (1 + 10 ** (-k_factor_db / 10)) ** -0.5

    def covariance(self) -> Array:
        """``(users, antennas, antennas)``."""
        lags = np.subtract.outer(*[np.arange(self.shape[1])] * 2)
        alike = 1 - self.scattered_power * (1 - self._correlation ** np.abs(lags))
        return alike * np.exp(1j * np.multiply.outer(self._steps, lags))

    def scattered(self, out: Array, key: int) -> Array:
        """Draw the scattered part into ``out``, ``(blocks, users, antennas)``."""
        fill_normal(out, key, 0, math.sqrt(self.scattered_power))
        if self._correlation:
            _correlate(out, self._correlation * np.exp(1j * self._steps), math.sqrt(1 - self._correlation**2))
        return out

    def direct(self, blocks: int, key: int) -> Array:
        """The plane waves, with a phase of their own in each block."""
        return np.exp(1j * np.angle(user_draws(blocks, self.shape[0], 1, key))) * self._wave

    @cached_property
    def _wave(self) -> Array:
        return (self._direct_amplitude * np.exp(1j * np.outer(self._steps, np.arange(self.shape[1])))).astype("F")
