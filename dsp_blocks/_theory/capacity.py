"""The downlink's sum capacity when everybody knows the channel, in bits a symbol."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._channels import channel_model
from dsp_blocks._core import Array, checked
from dsp_blocks._scenario import PARAMETERS, Scenario

_TOLERANCE = 1e-5  # of the capacity


def _water_fill(gains: Array) -> Array:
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
    gram = 10 ** (PARAMETERS["snr_down"].convert("snr_down", snr_down) / 10) * channel @ channel.conj().swapaxes(1, 2)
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
        filled = _water_fill(slopes / np.einsum("skk->sk", inverse).real)[going]
        left, gram, shares = left[going], gram[going], shares[going]
        careful = shares + (filled - shares) / users  # always converges; the whole step is usually much quicker
        shares = np.where((nats(filled) > nats(careful))[:, None], filled, careful)
    return result / math.log(2)


def hardened_sum_capacity(scenario: Scenario) -> float:
    """``max Σ_k log2(1 + ρd η_k β_k M)`` over the shares η: what ``sum_capacity`` tends to if the channel hardens.

    It supposes many more antennas than users. With a channel file, β_k includes the user's mean power in it.
    """
    gains = scenario.downlink_power * scenario.antennas * np.array(scenario.large_scale)
    gains *= channel_model(scenario).powers
    return float(np.log1p(_water_fill(gains) * gains).sum() / math.log(2))
