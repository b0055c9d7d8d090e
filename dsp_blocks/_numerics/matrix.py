"""The two matrix products of the link, one small matrix for each subband.

Streams are ``(symbols, subbands, ports)`` and matrices ``(subbands, users, antennas)``, complex64 and C-contiguous.
"""

from typing import Any

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics.compiling import inline, kernel, pasted
from dsp_blocks._numerics.simd import (
    LANES,
    dot,
    inner_1,
    inner_2,
    inner_4,
    inner_5,
    prefetch,
    product_1x1,
    product_1x3,
    product_2x3,
    product_6x1,
)


@inline
def _address(array: Array) -> Any:
    return np.int64(array.ctypes.data)


@pasted
def product(left: Array, right: Array, out: Array) -> None:
    """``out = left @ right``. Rows may have any stride, but each row is contiguous."""
    rows, depth = left.shape
    columns = right.shape[1]
    left_0, right_0, out_0 = _address(left), _address(right), _address(out)
    _product(left_0, left.strides[0], right_0, right.strides[0], out_0, out.strides[0], rows, depth, columns)


@kernel
def _product(
    left: int,
    left_stride: int,
    right: int,
    right_stride: int,
    out: int,
    out_stride: int,
    rows: int,
    depth: int,
    columns: int,
) -> None:
    if columns < LANES:
        for row in range(rows):
            for at in range(0, 8 * columns, 8):
                dot(left + row * left_stride, right + at, right_stride, depth, 0, out + row * out_stride + at, 0)
        return
    vector, width = 8 * LANES, 8 * columns  # bytes
    tiled = width - width % (3 * vector)
    for top in range(0, rows, 6):
        bottom = min(top + 6, rows)
        for row in range(top, bottom - 1, 2):
            factors, target = left + row * left_stride, out + row * out_stride
            for ahead in range(2, 4):
                prefetch(factors + ahead * left_stride)
                prefetch(factors + ahead * left_stride + 8 * depth - 1)
            for at in range(0, tiled, 3 * vector):
                for line in range(0, 3 * vector, 64):
                    prefetch(target + 2 * out_stride + at + line)
                    prefetch(target + 3 * out_stride + at + line)
                product_2x3(factors, left_stride, right + at, right_stride, depth, target + at, out_stride)
        if (bottom - top) % 2:
            factors, target = left + (bottom - 1) * left_stride, out + (bottom - 1) * out_stride
            for at in range(0, tiled, 3 * vector):
                product_1x3(factors, left_stride, right + at, right_stride, depth, target + at, out_stride)
        for start in range(tiled, width, vector):
            at = min(start, width - vector)  # the last vector lies flush with the end, overlapping the one before
            if bottom - top == 6:
                factors, target = left + top * left_stride, out + top * out_stride
                product_6x1(factors, left_stride, right + at, right_stride, depth, target + at, out_stride)
            else:
                for row in range(top, bottom):
                    factors, target = left + row * left_stride, out + row * out_stride
                    product_1x1(factors, left_stride, right + at, right_stride, depth, target + at, out_stride)


@pasted
def inner_products(left: Array, right: Array, conjugate: bool, out: Array) -> None:
    """``out = left @ right.T``, or ``left @ right.conj().T``. Rows may have any stride, but each row is contiguous."""
    rows, length = left.shape
    others, flag = right.shape[0], int(conjugate)
    left_0, right_0, out_0 = _address(left), _address(right), _address(out)
    _inner(left_0, left.strides[0], right_0, right.strides[0], out_0, out.strides[0], rows, others, length, flag)


@kernel
def _inner(
    left: int, left_stride: int, right: int, right_stride: int, out: int, out_stride: int, rows: int, others: int,
    length: int, conjugate: int,
) -> None:  # fmt: skip
    for row in range(rows):
        vector, other = left + row * left_stride, 0
        ahead = vector + 2 * left_stride
        prefetch(out + (row + 2) * out_stride)
        while other < others:
            matrix, target = right + other * right_stride, out + row * out_stride + 8 * other
            if length < LANES:
                dot(vector, matrix, 8, length, conjugate, target, 0)
                other += 1
            elif others - other >= 5:
                inner_5(vector, matrix, right_stride, length, conjugate, target, ahead)
                other += 5
            elif others - other == 4:
                inner_4(vector, matrix, right_stride, length, conjugate, target, ahead)
                other += 4
            elif others - other >= 2:
                inner_2(vector, matrix, right_stride, length, conjugate, target, ahead)
                other += 2
            else:
                inner_1(vector, matrix, right_stride, length, conjugate, target, ahead)
                other += 1


@kernel
def to_antennas(stream: Array, matrices: Array, out: Array) -> None:
    """``out[t, s, m] = Σ_k stream[t, s, k] · matrices[s, k, m]``: precoding, and the uplink channel."""
    for subband in range(stream.shape[1]):
        product(stream[:, subband], matrices[subband], out[:, subband])


@kernel
def to_users(stream: Array, matrices: Array, out: Array) -> None:
    """``out[t, s, k] = Σ_m stream[t, s, m] · matrices[s, k, m]``: the downlink channel, and uplink combining."""
    for subband in range(stream.shape[1]):
        inner_products(stream[:, subband], matrices[subband], False, out[:, subband])
