"""The downlink's sum capacity when everybody knows the channel, in bits a symbol."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, Parameter, checked

_TOLERANCE = 1e-5  # of the capacity


def water_fill(gains: Array) -> Array:
    """The shares, summing to one along the last axis, that maximise ``Σ log(1 + share · gain)``."""
    floors = 1 / np.maximum(gains, 1e-300)
    floors = np.minimum(floors - floors.min(axis=-1, keepdims=True), 1)
    levels = (1 + np.sort(floors).cumsum(axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0)


def sum_capacity(channel: ArrayLike, snr_down: float) -> Array:
    """``max log2 det(I + ρd G D_η Gᴴ)`` over shares η that sum to one, for each of ``(snapshots, users, antennas)``.

    ``snr_down`` is ρd in dB. The maximum is found by sum-power iterative water-filling (Jindal et al., IEEE Trans. Inf.
    Theory, 2005), which stops when concavity proves the result good to one part in 10⁵.
    """
    channel = checked("channel", channel, ("snapshots", "users", "antennas"), complex)
    gram = (
        10 ** (Parameter(float, "", low=-60, high=100).convert("snr_down", snr_down) / 10)
        * channel
        @ channel.conj().swapaxes(1, 2)
    )
    users = gram.shape[1]
    identity, result = np.eye(users), np.empty(len(gram))
    left, shares = np.arange(len(gram)), np.full((len(gram), users), 1 / users)

    def nats(shares: Array) -> Array:
        return np.linalg.slogdet(identity + shares[:, :, None] * gram)[1]

    for _ in range(200 * users):
        result[left] = value = nats(shares)
        inverse = np.linalg.inv(identity + shares[:, :, None] * gram)
        slopes = np.einsum("skj,sjk->sk", gram, inverse).real
        going = slopes.max(axis=1) - np.vecdot(slopes, shares) > _TOLERANCE * value + 1e-15
        if not going.any():
            break
        filled = water_fill(slopes / np.einsum("skk->sk", inverse).real)[going]
        left, gram, shares = left[going], gram[going], shares[going]
        careful = shares + (filled - shares) / users  # always converges; the whole step is usually much quicker
        shares = np.where((nats(filled) > nats(careful))[:, None], filled, careful)
    return result / math.log(2)
