"""The kernels of maximum ratio and zero-forcing, for precoding and combining alike."""

import math

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import inline, inner_products, kernel, product

_BATCH = 32  # subbands inverted side by side, one in each vector lane
_SMALLEST_PIVOT = 1e-6  # of the diagonal entry: below it, single precision sees the user as a mix of the others


@kernel
def _invert(real: Array, imaginary: Array, count: int) -> None:
    """Invert ``count`` Hermitian positive matrices ``(row, column, matrix)`` in place, by Gauss-Jordan elimination.

    A row that depends on earlier rows is left out: its row and column of the result are zero.
    """
    size = real.shape[0]
    floor = np.empty((size, _BATCH), np.float32)
    factor = np.empty((2, _BATCH), np.float32)
    for k in range(size):
        for n in range(count):
            floor[k, n] = float32(_SMALLEST_PIVOT) * real[k, k, n] + float32(1e-36)
    for k in range(size):
        for n in range(count):
            factor[0, n] = float32(1) / real[k, k, n] if real[k, k, n] > floor[k, n] else float32(0)
            real[k, k, n], imaginary[k, k, n] = 1, 0
        for column in range(size):
            for n in range(count):
                real[k, column, n] *= factor[0, n]
                imaginary[k, column, n] *= factor[0, n]
        for row in range(size):
            if row == k:
                continue
            for n in range(count):
                factor[0, n], factor[1, n] = real[row, k, n], imaginary[row, k, n]
                real[row, k, n], imaginary[row, k, n] = 0, 0
            _subtract_row(real, imaginary, row, k, factor, count)


@inline
def _subtract_row(real: Array, imaginary: Array, row: int, k: int, by: Array, count: int) -> None:
    for column in range(real.shape[0]):
        for n in range(count):
            a, b = real[k, column, n], imaginary[k, column, n]
            real[row, column, n] -= by[0, n] * a - by[1, n] * b
            imaginary[row, column, n] -= by[0, n] * b + by[1, n] * a


@inline
def _energy(parts: Array, k: int) -> float32:
    """Of row k; 0 if single precision cannot hold it."""
    total = float32(0)
    for n in range(parts.shape[1]):
        total += parts[k, n] * parts[k, n]
    return total if 1e-36 < total < math.inf else float32(0)


@inline
def _conjugate_rows(parts: Array, amplitudes: Array, energies: Array, out: Array) -> None:
    """``out[k] = conj(row k) · amplitudes[k] / √energies[k]``, on real and imaginary parts; zero without energy."""
    for k in range(len(parts)):
        if energies[k]:
            scale = amplitudes[k] / np.sqrt(energies[k])
            for n in range(parts.shape[1]):
                out[k, n] = parts[k, n] * (-scale if n & 1 else scale)
        else:
            for n in range(parts.shape[1]):
                out[k, n] = 0


@kernel
def maximum_ratio(estimate: Array, amplitudes: Array, normalise: bool, out: Array) -> None:
    """The conjugate of each user's estimate, at unit norm if asked, times its amplitude."""
    parts, out_parts, energies = estimate.view(np.float32), out.view(np.float32), np.empty_like(amplitudes)
    for subband in range(len(estimate)):
        for k in range(len(energies)):
            energies[k] = _energy(parts[subband], k) if normalise else float32(1)
        _conjugate_rows(parts[subband], amplitudes, energies, out_parts[subband])


@kernel
def zero_forcing(estimate: Array, amplitudes: Array, regulariser: float, out: Array) -> None:
    """The rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)``, each scaled to its amplitude. A user that cannot be told apart gets MR."""
    subbands, users, antennas = estimate.shape
    real, imaginary = np.empty((users, users, _BATCH), np.float32), np.empty((users, users, _BATCH), np.float32)
    square, rows = np.empty((users, users), np.complex64), np.empty((users, antennas), np.complex64)
    parts, out_parts, energies = rows.view(np.float32), out.view(np.float32), np.empty_like(amplitudes)
    for first in range(0, subbands, _BATCH):
        count = min(_BATCH, subbands - first)
        for n in range(count):
            channel = estimate[first + n]
            for top in range(0, users, 5):  # the Gram matrix is Hermitian: its lower triangle is enough
                inner_products(channel[top : top + 5], channel[: top + 5], True, square[top : top + 5])
            for row in range(users):
                for column in range(row):
                    real[row, column, n] = real[column, row, n] = square[row, column].real
                    imaginary[row, column, n] = square[row, column].imag
                    imaginary[column, row, n] = -square[row, column].imag
                real[row, row, n], imaginary[row, row, n] = square[row, row].real + float32(regulariser), 0
        _invert(real, imaginary, count)
        for n in range(count):
            for row in range(users):
                for column in range(users):
                    square[row, column] = complex(real[row, column, n], imaginary[row, column, n])
            product(square, estimate[first + n], rows)
            for k in range(users):
                energies[k] = _energy(parts, k)
                if not energies[k]:
                    for m in range(antennas):
                        rows[k, m] = estimate[first + n, k, m]
                    energies[k] = _energy(parts, k)
            _conjugate_rows(parts, amplitudes, energies, out_parts[first + n])
