"""The kernels of maximum ratio, zero-forcing and the MMSE family, for precoding and combining alike.

That family's beams are ``conj((D + Σ_i ĥ_i ĥ_iᴴ)⁻¹ ĥ_k)``, for a constant positive loading D.
They are solved in double precision, since a user beside a site can stand 60 dB above D.
"""

import math

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import inline, inner_products, kernel, own_part, product, shared

_BATCH = 32  # subbands inverted side by side, one in each vector lane
_SMALLEST_PIVOT = 1e-6  # of the diagonal entry: below it, single precision sees the user as a mix of the others
_LANES = 64  # blocks solved side by side
_FEW = 24  # antennas, up to which that is quicker than LAPACK on one block at a time
_ROUNDING = 1e-14  # of the diagonal is added to it, so that D is never lost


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
def _energy(values: Array, k: int) -> float32:
    """Of row k; 0 if single precision cannot hold it."""
    total = float32(0)
    for n in range(values.shape[1]):
        total += values[k, n] * values[k, n]
    return total if 1e-36 < total < math.inf else float32(0)


@inline
def _conjugate_rows(values: Array, amplitudes: Array, energies: Array, out: Array) -> None:
    """``out[k] = conj(row k) · amplitudes[k] / √energies[k]``, on real and imaginary parts; zero without energy."""
    for k in range(len(values)):
        if energies[k]:
            scale = amplitudes[k] / np.sqrt(energies[k])
            for n in range(values.shape[1]):
                out[k, n] = values[k, n] * (-scale if n & 1 else scale)
        else:
            for n in range(values.shape[1]):
                out[k, n] = 0


@shared
def maximum_ratio(part: int, parts: int, estimate: Array, amplitudes: Array, normalise: bool, out: Array) -> None:
    """The conjugate of each user's estimate, at unit norm if asked, times its amplitude."""
    values, out_values, energies = estimate.view(np.float32), out.view(np.float32), np.empty_like(amplitudes)
    for subband in own_part(len(estimate), part, parts):
        for k in range(len(energies)):
            energies[k] = _energy(values[subband], k) if normalise else float32(1)
        _conjugate_rows(values[subband], amplitudes, energies, out_values[subband])


@shared
def zero_forcing(part: int, parts: int, estimate: Array, amplitudes: Array, regulariser: float, out: Array) -> None:
    """The rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)``, each scaled to its amplitude. A user that cannot be told apart gets MR."""
    subbands, users, antennas = estimate.shape
    real, imaginary = np.empty((users, users, _BATCH), np.float32), np.empty((users, users, _BATCH), np.float32)
    square, rows = np.empty((users, users), np.complex64), np.empty((users, antennas), np.complex64)
    values, out_values, energies = rows.view(np.float32), out.view(np.float32), np.empty_like(amplitudes)
    own = own_part(subbands, part, parts)
    for first in range(own.start, own.stop, _BATCH):
        count = min(_BATCH, own.stop - first)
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
                energies[k] = _energy(values, k)
                if not energies[k]:
                    for m in range(antennas):
                        rows[k, m] = estimate[first + n, k, m]
                    energies[k] = _energy(values, k)
            _conjugate_rows(values, amplitudes, energies, out_values[first + n])


def regularised_beams(estimate: Array, loading: Array | float, amplitudes: Array, normalise: bool, out: Array) -> None:
    """Write the beams of the first ``len(amplitudes)`` users, at unit norm if asked, times their amplitudes.

    ``loading`` is D, complex ``(antennas, antennas)``, or a number that stands for that multiple of the identity.
    The arrays may have any order in memory; blocks last is the quickest.
    """
    (_, users, antennas), served = estimate.shape, len(amplitudes)
    if antennas <= _FEW:
        target = out.transpose(1, 2, 0)
        beams = target if target.flags.c_contiguous else np.empty(target.shape, np.complex64)
        source = np.ascontiguousarray(estimate.transpose(1, 2, 0))
        _side_by_side(source, _matrix(loading, antennas), amplitudes, normalise, beams)
        if beams is not target:
            target[:] = beams
        return
    if users < antennas:
        rows = _by_users(estimate.astype(complex, order="C"), loading)[:, :served]
    else:
        rows = _by_antennas(estimate, _matrix(loading, antennas), served)
    norms = np.sqrt(np.vecdot(rows, rows).real + 1e-300) if normalise else 1.0
    np.multiply(rows.conj(), (amplitudes / norms)[..., None], out, casting="same_kind")


def _matrix(loading: Array | float, antennas: int) -> Array:
    if isinstance(loading, np.ndarray):
        return loading
    matrix = np.zeros((antennas, antennas), complex)
    matrix.flat[:: antennas + 1] = loading
    return matrix


def _by_users(estimate: Array, loading: Array | float) -> Array:
    """The same rows from a smaller system: ``(I + G Ĥᴴ)⁻¹ G``, where G has the rows ``D⁻¹ ĥ_k``."""
    whitened = estimate @ np.linalg.inv(np.transpose(loading)) if np.ndim(loading) else estimate / loading
    gram = whitened @ estimate.conj().swapaxes(1, 2)
    diagonal = np.einsum("bkk->bk", gram)
    diagonal += 1 + _ROUNDING * diagonal
    return np.linalg.inv(gram) @ whitened


def _by_antennas(estimate: Array, loading: Array, served: int) -> Array:
    from scipy.linalg import blas, lapack

    rows, loading = np.empty((len(estimate), served, len(loading)), complex), np.asfortranarray(loading)
    for block, out in zip(np.ascontiguousarray(estimate), rows, strict=True):
        columns = block.astype(complex).T
        total = blas.zherk(1.0, columns, 1.0, loading, lower=True)
        diagonal = np.einsum("mm->m", total)
        diagonal += _ROUNDING * diagonal.sum()
        out[:] = lapack.zposv(total, columns[:, :served], lower=True, overwrite_a=True)[1].T
    return rows


@inline
def _add(numbers: Array, target: int, sign: float, left: int, right: int, turn: float, count: int) -> None:
    """``target += sign · left · right``, with ``right`` conjugated if ``turn`` is −1."""
    for n in range(count):
        a, b = sign * numbers[left, 0, n], sign * numbers[left, 1, n]
        c, d = numbers[right, 0, n], turn * numbers[right, 1, n]
        numbers[target, 0, n] += a * c - b * d
        numbers[target, 1, n] += a * d + b * c


@inline
def _scale(numbers: Array, target: int, by: int, count: int) -> None:
    for n in range(count):
        numbers[target, 0, n] *= numbers[by, 0, n]
        numbers[target, 1, n] *= numbers[by, 0, n]


@kernel
def _factorise(numbers: Array, loading: Array, users: int, count: int) -> None:
    """Append the Cholesky factor of ``D + Σ ĥ ĥᴴ`` to the estimates, with its diagonal inverted."""
    size = len(loading)
    factor = users * size
    for row in range(size):
        for column in range(row + 1):
            entry, pivot = factor + row * size + column, factor + column * size + column
            for n in range(count):
                numbers[entry, 0, n], numbers[entry, 1, n] = loading[row, column].real, loading[row, column].imag
            for user in range(users):
                _add(numbers, entry, 1.0, user * size + row, user * size + column, -1.0, count)
            if row == column:
                for n in range(count):
                    numbers[entry, 0, n] *= 1 + _ROUNDING
            for earlier in range(column):
                _add(numbers, entry, -1.0, factor + row * size + earlier, factor + column * size + earlier, -1.0, count)
            if row == column:
                for n in range(count):
                    numbers[entry, 0, n] = 1 / np.sqrt(abs(numbers[entry, 0, n]))
            else:
                _scale(numbers, entry, pivot, count)


@kernel
def _substitute(numbers: Array, first: int, factor: int, size: int, count: int) -> None:
    """Solve in place for the vector that starts at ``first``."""
    for row in range(size):
        for column in range(row):
            _add(numbers, first + row, -1.0, first + column, factor + row * size + column, 1.0, count)
        _scale(numbers, first + row, factor + row * size + row, count)
    for row in range(size - 1, -1, -1):
        for below in range(row + 1, size):
            _add(numbers, first + row, -1.0, first + below, factor + below * size + row, -1.0, count)
        _scale(numbers, first + row, factor + row * size + row, count)


@kernel
def _side_by_side(estimate: Array, loading: Array, amplitudes: Array, normalise: bool, out: Array) -> None:
    users, size, blocks = estimate.shape
    source, target = estimate.reshape(-1, blocks).view(np.float32), out.reshape(-1, blocks).view(np.float32)
    store, scale = np.empty((users + size) * size * 2 * _LANES + 8), np.empty(_LANES)
    first = (-np.int64(store.ctypes.data) & 63) // 8  # on a cache line
    numbers = store[first : first + len(store) - 8].reshape(-1, 2, _LANES)  # real and imaginary parts apart
    for start in range(0, blocks, _LANES):
        count = min(_LANES, blocks - start)
        for entry in range(users * size):
            parts = source[entry, 2 * start :]
            for n in range(count):
                numbers[entry, 0, n], numbers[entry, 1, n] = parts[2 * n], parts[2 * n + 1]
        _factorise(numbers, loading, users, count)
        for user in range(len(amplitudes)):
            first = user * size
            _substitute(numbers, first, users * size, size, count)
            for n in range(count):
                scale[n] = 1e-300 if normalise else amplitudes[user]
            if normalise:
                for m in range(size):
                    for n in range(count):
                        scale[n] += numbers[first + m, 0, n] ** 2 + numbers[first + m, 1, n] ** 2
                for n in range(count):
                    scale[n] = amplitudes[user] / np.sqrt(scale[n])
            for m in range(size):
                parts = target[first + m, 2 * start :]
                for n in range(count):
                    real, imaginary = numbers[first + m, 0, n], numbers[first + m, 1, n]
                    parts[2 * n], parts[2 * n + 1] = scale[n] * real, -scale[n] * imaginary
