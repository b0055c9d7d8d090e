"""Gray-coded square QAM of unit mean power, labelled as in 3GPP TS 38.211, section 5.1, with hard and soft demapping.

A stream of bits is a stream of labels: one uint8 for each symbol, whose most significant used bit comes first.
"""

import functools
import math

import numpy as np
from numpy import float32, uint32
from numpy.typing import ArrayLike

from dsp_blocks._core import BITS_PER_SYMBOL, Array, InputError, as_array, choose
from dsp_blocks._numerics import inline, own_lanes, own_part, shared

_RUN = 256  # symbols worked on side by side


def bits_of(modulation: str) -> int:
    """Bits in one symbol of a QAM."""
    return BITS_PER_SYMBOL[choose("modulation", modulation, [name for name, bits in BITS_PER_SYMBOL.items() if bits])]


@functools.cache
def level_scale(bits: int) -> float:
    """What takes unit-power symbols to the odd integers ±1, ±3, …"""
    return math.sqrt(2 * (2**bits - 1) / 3)


def constellation(modulation: str) -> Array:
    """The point of each label, complex64. Even bits choose the real part and odd bits the imaginary."""
    bits = bits_of(modulation)
    signs = 1 - 2 * ((np.arange(2**bits)[:, None] >> np.arange(bits)[::-1]) & 1)
    levels = np.zeros((2**bits, 2))
    for depth in range(bits // 2):
        levels = signs[:, bits - 2 * depth - 2 : bits - 2 * depth] * (2**depth - levels)
    return ((levels[:, 0] + 1j * levels[:, 1]) / level_scale(bits)).astype(np.complex64)


@shared
def fill_symbols(part: int, parts: int, labels: Array, points: Array, out: Array) -> None:
    table, own = points.view(np.uint64), own_lanes(labels.shape[1] * labels.shape[2], part, parts)
    mask = np.uint8(len(table) - 1)
    for step in range(len(labels)):
        source, target = labels[step].reshape(-1)[own], out[step].reshape(-1)[own].view(np.uint64)
        for n in range(len(source)):
            target[n] = table[source[n] & mask]


@inline
def nearest_label(real: float32, imaginary: float32, bits: int) -> uint32:
    """The label nearest to a point scaled by ``level_scale``: each bit is a sign, after one more fold of the axis."""
    label, fold = uint32(0), float32(1 << (bits // 2 - 1))
    for _ in range(4):
        label = uint32(uint32(label << uint32(2)) | (uint32(2) if real < 0 else uint32(0)) | uint32(imaginary < 0))
        real, imaginary = fold - abs(real), fold - abs(imaginary)
        fold *= float32(0.5)
    return uint32(label >> uint32(8 - bits))


@shared
def fill_labels(part: int, parts: int, symbols: Array, bits: int, scale: float, out: Array) -> None:
    own = own_lanes(out.shape[1] * out.shape[2], part, parts)
    for step in range(len(out)):
        values, labels = symbols[step].reshape(-1)[own].view(np.float32), out[step].reshape(-1)[own]
        for n in range(len(labels)):
            labels[n] = nearest_label(float32(scale) * values[2 * n], float32(scale) * values[2 * n + 1], bits)


def map_symbols(labels: ArrayLike, modulation: str) -> Array:
    """The symbol of each label, in any shape.

    >>> (map_symbols([0, 3], "qpsk") * 2**0.5).round()
    array([ 1.+1.j, -1.-1.j], dtype=complex64)
    """
    points, labels = constellation(modulation), as_array("labels", labels)
    if labels.dtype.kind not in "iu" or (labels.size and not 0 <= labels.min() <= labels.max() < len(points)):
        raise InputError(f"labels: {modulation} has no such label; give whole numbers from 0 to {len(points) - 1}")
    out = np.empty((1, 1, labels.size), np.complex64)
    fill_symbols(labels.astype(np.uint8).reshape(out.shape), points, out)
    return out.reshape(labels.shape)


def demap_symbols(symbols: ArrayLike, modulation: str) -> Array:
    """The label of the point nearest to each equalised symbol, in any shape.

    >>> demap_symbols([0.9 + 0.2j, -1 - 3j], "qpsk")
    array([0, 3], dtype=uint8)
    """
    bits, symbols = bits_of(modulation), np.array(as_array("symbols", symbols), np.complex64, order="C")
    out = np.empty((1, 1, symbols.size), np.uint8)
    fill_labels(symbols.reshape(out.shape), bits, level_scale(bits), out)
    return out.reshape(symbols.shape)


@functools.cache
def kurtosis(modulation: str) -> float:
    """``E|s|⁴`` of unit-power symbols."""
    return 2.0 if modulation == "gaussian" else float(np.mean(np.abs(constellation(modulation)) ** 4))


@shared
def _soft_demap(part: int, parts: int, axes: Array, noise: Array, scale: float, out: Array) -> None:
    """On either axis each bit is a sign, after one more fold. The nearest level of the other sign is always ∓1."""
    bits = out.shape[1]
    folded, weight, ratio = np.empty(2 * _RUN, float32), np.empty(2 * _RUN, float32), np.empty(2 * _RUN, float32)
    pairs, targets = ratio.view(np.uint64), out.view(np.uint64)
    for run in own_part(-(-len(noise) // _RUN), part, parts):
        first = run * _RUN
        count = min(_RUN, len(noise) - first)
        source, variance, target = axes[2 * first :], noise[first:], targets[first:]
        for n in range(count):
            weight[2 * n] = weight[2 * n + 1] = float32(1) / (float32(scale * scale) * variance[n] + float32(1e-20))
        for n in range(2 * count):
            folded[n] = source[n] * float32(scale)
        for bit in range(0, bits, 2):
            fold = float32(1 << ((bits - bit) // 2 - 1))
            for n in range(2 * count):
                distance = abs(folded[n])
                half = min(np.floor(distance * float32(0.5)), fold - float32(1))  # the nearest level is 2·half + 1
                gap = float32(4) * (half + float32(1)) * (distance - half) * weight[n]
                ratio[n] = -gap if folded[n] < 0 else gap
                folded[n] = fold - distance
            for n in range(count):
                target[n, bit // 2] = pairs[n]


def fill_ratios(symbols: Array, noise: Array, out: Array) -> None:
    bits = out.shape[-1]
    _soft_demap(symbols.reshape(-1).view(float32), noise.reshape(-1), level_scale(bits), out.reshape(-1, bits))


def soft_demap(symbols: ArrayLike, noise: ArrayLike, modulation: str) -> Array:
    """Max-log ratios log P(0)/P(1), float32 ``(..., bits)``, of equalised ``symbols`` y with error variance ``noise``:

        (min |y − s|² over points s whose bit is 1  −  the same where it is 0) / noise.

    ``noise`` broadcasts to the shape of ``symbols``.

    >>> soft_demap(0.5**0.5 * (1 - 1j), noise=0.5, modulation="qpsk").round(3)
    array([ 4., -4.], dtype=float32)
    """
    symbols, noise = np.array(as_array("symbols", symbols), np.complex64, order="C"), as_array("noise", noise)
    try:
        noise = np.array(np.broadcast_to(noise, symbols.shape), float32, order="C")
    except ValueError:
        raise InputError(f"noise: shape {np.shape(noise)} does not fit; give one value or {symbols.shape}") from None
    if not (noise >= 0).all():
        raise InputError("noise: holds a negative value or NaN; give the variance of each symbol's error")
    out = np.empty((*symbols.shape, bits_of(modulation)), float32)
    fill_ratios(symbols, noise, out)
    return out
