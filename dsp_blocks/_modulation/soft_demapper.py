"""From equalised QAM symbols to the log-likelihood ratio of each bit."""

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, as_array
from dsp_blocks._modulation.qam import bits_of, level_scale
from dsp_blocks._numerics import kernel

_RUN = 256  # symbols worked on side by side


@kernel
def _soft_demap(parts: Array, noise: Array, scale: float, out: Array) -> None:
    """On either axis each bit is a sign, after one more fold. The nearest level of the other sign is always ∓1."""
    bits = out.shape[1]
    folded, weight, ratio = np.empty(2 * _RUN, float32), np.empty(2 * _RUN, float32), np.empty(2 * _RUN, float32)
    for first in range(0, len(noise), _RUN):
        count = min(_RUN, len(noise) - first)
        source, variance, target = parts[2 * first :], noise[first:], out[first:]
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
                target[n, bit], target[n, bit + 1] = ratio[2 * n], ratio[2 * n + 1]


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
