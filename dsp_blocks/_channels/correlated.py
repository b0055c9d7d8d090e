"""Correlated Rayleigh fading between one site and all users.

Arrays are complex64 ``(users, antennas, blocks)``. With blocks last, a site of one antenna fills the vector lanes as
well as a site of a hundred does.
"""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel, next_normals, product, start_run

_LEFT_OUT = 1e-7  # of an antenna's power, at most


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
