"""Beams from a channel estimate, and their uses: precoding the users' symbols, and combining the uplink."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, aligned_zeros, as_array, checked, scalar
from dsp_blocks._mimo.beam_kernels import maximum_ratio, regularised_beams, zero_forcing
from dsp_blocks._numerics import to_antennas


def precode(symbols: ArrayLike, weights: ArrayLike) -> Array:
    """``x[t, s, m] = Σ_k symbols[t, s, k] · weights[s, k, m]``, for symbol t, subband s, user k and antenna m.

    >>> precode(np.ones((14, 72, 4)), np.ones((72, 4, 32))).shape
    (14, 72, 32)
    """
    weights = checked("weights", weights, ("subbands", "users", "antennas"))
    symbols = checked("symbols", symbols, ("symbols", *weights.shape[:2]))
    out = aligned_zeros((*symbols.shape[:2], weights.shape[2]))
    to_antennas(symbols, weights, out)
    return out


def mr_vectors(estimate: ArrayLike, long_term: bool = False) -> Array:
    """Maximum-ratio beams ``conj(ĥ_k)``. Like the ``estimate``, they are ``(..., users, antennas)``, and complex64.

    Each has unit norm, or with ``long_term`` each user's has on average over the leading axes. Antenna m sends
    ``Σ_k beams[k, m] s_k``, and user k hears ``Σ_m h[k, m] x[m]``.

    >>> mr_vectors([[3, 4j]]).round(3)
    array([[0.6-0.j , 0. -0.8j]], dtype=complex64)
    """
    return _beams(estimate, long_term, lambda scaled, ones, _, out: maximum_ratio(scaled, ones, not long_term, out))


def zf_vectors(estimate: ArrayLike, regulariser: float = 0.0) -> Array:
    """Zero-forcing beams: the rows of ``conj((Ĥ Ĥᴴ + regulariser · I)⁻¹ Ĥ)`` at unit norm, as for ``mr_vectors``.

    The precoder ``rzf`` has the regulariser K/ρd. The work is in single precision, so a user whose channel is a mix of
    the others' to within about 1e-3 gets MR.

    >>> estimate = np.array([[1, 1j, 0], [0, 1, 2]])
    >>> np.abs(estimate @ zf_vectors(estimate).T).round(2)
    array([[1.34, 0.  ],
           [0.  , 2.12]])
    """
    regulariser = scalar("regulariser", regulariser, float, 0, 1e300)

    def fill(scaled: Array, ones: Array, scale: float, out: Array) -> None:
        if not regulariser and scaled.shape[1] > scaled.shape[2]:
            raise InputError(
                f"estimate: zero forcing cannot separate {scaled.shape[1]} users with {scaled.shape[2]} antennas; "
                "give (..., users, antennas), or a regulariser"
            )
        regularised_zero_forcing(scaled, ones, regulariser and np.clip(regulariser / scale / scale, 1e-30, 1e12), out)

    return _beams(estimate, False, fill)


def mmse_vectors(estimate: ArrayLike, loading: ArrayLike, long_term: bool = False) -> Array:
    """MMSE beams ``conj((Σ_i ĥ_i ĥ_iᴴ + loading)⁻¹ ĥ_k)``, shaped and scaled as for ``mr_vectors``.

    ``loading`` is ``Σ_i C_i + I/ρu``, where C is the covariance of an estimate's error: ``(antennas, antennas)``, or a
    number for that multiple of the identity. Of the users that a site serves, ``long_term`` gives ``lp-mmse``.

    >>> np.abs(mmse_vectors([[1, 0], [1, 1]], loading=1)).round(2)
    array([[0.89, 0.45],
           [0.45, 0.89]], dtype=float32)
    """

    def fill(scaled: Array, ones: Array, scale: float, out: Array) -> None:
        if as_array("loading", loading).ndim:
            matrix = checked("loading", loading, scaled.shape[2:] * 2, complex) / scale / scale
            if not (
                np.allclose(matrix, matrix.conj().T, 1e-4, 1e-6 * np.abs(matrix).max())
                and np.linalg.eigvalsh(matrix)[0] > 0
            ):
                raise InputError("loading: is not Hermitian and positive definite; give Σ C + I/ρu")
        else:
            matrix = np.clip(scalar("loading", loading, float, 1e-300, 1e300) / scale / scale, 1e-30, 1e12)
        regularised_beams(scaled, matrix, ones, not long_term, out)

    return _beams(estimate, long_term, fill)


def _beams(estimate: ArrayLike, long_term: bool, fill: Callable[[Array, Array, float, Array], None]) -> Array:
    """``fill`` gets the estimate as blocks over its largest entry, unit amplitudes, that entry, and where to write."""
    estimate = checked("estimate", estimate, ("...", "users", "antennas"), complex)
    scale = float(np.abs(estimate).max()) or 1.0
    scaled = (estimate / scale).astype(np.complex64).reshape(-1, *estimate.shape[-2:])
    fill(scaled, np.ones(scaled.shape[1], np.float32), scale, out := aligned_zeros(scaled.shape))
    if long_term:
        out /= np.sqrt(np.square(np.abs(out), dtype=float).sum(axis=2).mean(axis=0) + 1e-300)[:, None]
    return out.reshape(estimate.shape)


def regularised_zero_forcing(estimate: Array, amplitudes: Array, regulariser: float, out: Array) -> None:
    """``zero_forcing`` for any number of users."""
    if estimate.shape[1] > estimate.shape[2]:
        regularised_beams(estimate, regulariser, amplitudes, True, out)  # Ĥ Ĥᴴ is singular
    else:
        zero_forcing(estimate, amplitudes, regulariser, out)


def fill_from_directions(directions: Array, estimate: Array, amplitudes: Array, out: Array) -> None:
    """Give beams of any scale their amplitudes, and the phase that makes each user's estimated gain positive."""
    peak = np.abs(directions).max(axis=2, keepdims=True)
    np.divide(directions, np.where(peak > 0, peak, 1), out=out, casting="same_kind")
    phase, norm = np.angle((estimate * out).sum(axis=2)), np.sqrt(np.vecdot(out, out).real.clip(1))
    out *= (amplitudes / norm * np.exp(-1j * phase))[..., None]
