"""The Gaussian local scattering model of a half-wavelength line of antennas."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp_blocks._core import Array


def local_scattering(antennas: int, azimuth: Array, spread: float, elevation: Array | None = None) -> Array:
    """``R[m, n] = E{exp(jπ (m − n) sin φ cos θ)}``, as ``(*azimuth.shape, antennas, antennas)``.

    The angles are independent Gaussians round ``azimuth`` and ``elevation``, each with the deviation ``spread``, all in
    radians. Without an elevation, θ is zero. The result is a read-only view of each Toeplitz matrix's diagonals.
    """
    phases = np.pi * np.arange(antennas)
    if elevation is None:
        column = _mean_wave(phases, azimuth, spread)
    else:  # 2 sin φ cos θ = sin(φ + θ) + sin(φ − θ), and at equal spreads the sum and the difference are independent
        above, below = (_mean_wave(phases / 2, azimuth + sign * elevation, 2**0.5 * spread) for sign in (1, -1))
        column = above * below
    diagonals = np.concatenate([column[..., :0:-1].conj(), column], axis=-1)
    return sliding_window_view(diagonals, antennas, axis=-1)[..., ::-1]


def _mean_wave(phases: Array, angle: Array, spread: float) -> Array:
    """``E{exp(j x sin φ)} = Σ_n J_n(x) exp(j n angle − n² spread² / 2)`` for each x, by the Jacobi-Anger expansion."""
    from scipy.special import jv

    most = math.ceil(min(8.5 / spread, 1.4 * phases[-1] + 30))  # past either, the terms are lost in rounding
    orders = np.arange(-most, most + 1)
    weights = jv(orders[:, None], phases) * np.exp(-((orders * spread) ** 2) / 2)[:, None]
    return np.exp(1j * angle[..., None] * orders) @ weights
