"""Snapshots of a channel from white draws: Rayleigh and Rician fading along a line of antennas half a wavelength apart,
and correlated Rayleigh fading between one site and all users.

A site's arrays are complex64 ``(users, antennas, blocks)``. With blocks last, a site of one antenna fills the vector
lanes as well as a site of a hundred does.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array
from dsp_blocks._numerics import fill_normal, kernel, next_normals, own_part, product, shared, start_run, threefry

_LEFT_OUT = 1e-7  # of an antenna's power, at most


@shared
def scale_users(part: int, parts: int, channel: Array, variances: Array) -> None:
    for block in own_part(channel.shape[0], part, parts):
        for user in range(channel.shape[1]):
            values, deviation = channel[block, user].view(np.float32), np.sqrt(variances[block, user])
            for n in range(len(values)):
                values[n] *= deviation


@kernel
def distinct_rows(key: int, rows: int, out: Array) -> None:
    """Fill each row of ``out`` with distinct numbers below ``rows``, every arrangement being equally likely."""
    for block in range(len(out)):
        filled = attempt = 0
        while filled < out.shape[1]:
            high, low = threefry(key, block, attempt)
            row, attempt, new = (np.int64(high) * 2**31 + np.int64(low) // 2) % rows, attempt + 1, 1
            for earlier in range(filled):
                if out[block, earlier] == row:
                    new = 0
            out[block, filled] = row
            filled += new


@shared
def _correlate(part: int, parts: int, channel: Array, neighbours: Array, fresh: float) -> None:
    """Make white entries a first-order autoregression along the array."""
    for block in own_part(channel.shape[0], part, parts):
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


@kernel
def _factorise(correlation: Array, amplitudes: Array, factors: Array, ranks: Array) -> None:
    """Pivoted Cholesky factors, ``F Fᴴ = amplitude² · correlation``, which use only their first ``rank`` columns."""
    size = correlation.shape[1]
    factor, left = np.empty((size, size), np.complex128), np.empty(size)
    for user in range(len(correlation)):
        for m in range(size):
            left[m] = correlation[user, m, m].real
        for rank in range(size):
            pivot = 0
            for m in range(size):
                pivot = m if left[m] > left[pivot] else pivot
            if left[pivot] < _LEFT_OUT:
                break
            scale, ranks[user] = left[pivot] ** -0.5, rank + 1
            for m in range(size):
                entry = correlation[user, m, pivot]
                for earlier in range(rank):
                    entry -= factor[m, earlier] * factor[pivot, earlier].conjugate()
                entry *= scale
                factor[m, rank], factors[user, m, rank] = entry, amplitudes[user] * entry
                left[m] -= entry.real**2 + entry.imag**2


@kernel
def _draw(state: Array, factors: Array, ranks: Array, out: Array) -> None:
    white = np.empty(out.shape[1:], np.complex64)
    for user in range(len(factors)):
        next_normals(state, 1.0, white[: ranks[user]].reshape(-1))
        product(factors[user, :, : ranks[user]], white, out[user])


@kernel
def _draw_white(state: Array, amplitudes: Array, out: Array) -> None:
    for user in range(len(out)):
        next_normals(state, amplitudes[user], out[user].reshape(-1))


class SiteFading:
    """Draws ``h_k ~ CN(0, β_k · correlation_k)``, independently for each user and block."""

    def __init__(self, large_scale: Array, correlation: Array | None, site: int) -> None:
        self._number, self._amplitudes = site, np.sqrt(large_scale)
        self._factors: Array | None = None
        if correlation is not None:
            self._factors, self._ranks = np.zeros(correlation.shape, np.complex64), np.zeros(len(large_scale), np.int64)
            _factorise(np.require(correlation, complex, ["C", "W"]), self._amplitudes, self._factors, self._ranks)

    def fill(self, out: Array, key: int) -> Array:
        """Draw into ``out``. Each site makes draws of its own from one key."""
        if self._factors is None:
            _draw_white(start_run(key, self._number), self._amplitudes, out)
        else:
            _draw(start_run(key, self._number), self._factors, self._ranks, out)
        return out

    def shaped(self, white: Array) -> Array:
        """Any channel ``(..., users, antennas)`` of unit power, with these β and, if it is white, this correlation."""
        if self._factors is None:
            return white * self._amplitudes.astype(np.float32)[:, None]
        by_user = white.reshape(-1, *white.shape[-2:]).swapaxes(0, 1)
        return (by_user @ self._factors.swapaxes(1, 2)).swapaxes(0, 1).reshape(white.shape)
