"""The beams ``conj((D + Σ_i ĥ_i ĥ_iᴴ)⁻¹ ĥ_k)`` of the MMSE family, for a constant positive loading D.

They are solved in double precision, since a user beside a site can stand 60 dB above D.
"""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import inline, kernel

_LANES = 64  # blocks solved side by side
_FEW = 24  # antennas, up to which that is quicker than LAPACK on one block at a time
_ROUNDING = 1e-14  # of the diagonal is added to it, so that D is never lost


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
