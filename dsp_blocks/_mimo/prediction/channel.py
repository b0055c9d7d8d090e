"""Prediction as a function on arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, as_array, checked, scalar
from dsp_blocks._mimo.prediction.forecaster import Forecaster, blended
from dsp_blocks._mimo.prediction.wiener import DelayAngleWiener, memory_entries

_MOST_HORIZONS, _MOST_ENTRIES = 256, 2**28
_FAINTEST = 1e-10  # noise, over the mean power


class Prediction(NamedTuple):
    """What ``predict_channel`` returns. ``error`` and ``trust`` are ``(..., users)``."""

    channel: Array  # complex64 (..., horizons, subbands, users, antennas)
    error: Array  # the share of the channel's energy that was missed one frame ahead, in the last dozen frames
    trust: Array  # the prediction's share in ``channel``. The rest is the last pilots' LMMSE estimate


def predict_channel(pilots: ArrayLike, horizons: ArrayLike, noise_variance: float, coherent: bool = True) -> Prediction:
    """The channel at ``horizons``, which count frames from the last of the despread ``pilots``.

    Those are ``(..., frames, subbands, users, antennas)``: the channel at even steps of time and frequency, in white
    noise. A user whose pilots were lost in a frame has zeros there. About 40 frames are enough. If each user's phase
    and timing jump from frame to frame they are not ``coherent``, and the result has those of the last frame.

    >>> times, frequencies = np.arange(41) * 1e-3, np.arange(24) * 120e3
    >>> h = channel_response("cdl-c", times, frequencies, users=2, antennas=16, doppler_hz=200)
    >>> found = predict_channel(h[:40], horizons=[1], noise_variance=1e-3)
    >>> bool(np.linalg.norm(found.channel[0] - h[40]) < 0.2 * np.linalg.norm(h[39] - h[40]))
    True
    """
    pilots = checked("pilots", pilots, ("...", "frames", "subbands", "users", "antennas"), complex)
    horizons = checked("horizons", np.atleast_1d(as_array("horizons", horizons)), ("horizons",), float)
    noise_variance = scalar("noise_variance", noise_variance, float, 0, 1e300)
    if horizons.min() < 0 or horizons.max() > 8 or len(horizons) > _MOST_HORIZONS:
        raise InputError(f"horizons: give up to {_MOST_HORIZONS} values from 0 to 8, in frames and not in seconds")
    batch, shape = pilots.shape[:-4], pilots.shape[-3:]
    if (entries := memory_entries(shape, len(horizons))) > _MOST_ENTRIES:
        raise InputError(f"pilots: that may take {entries:,} entries, over {_MOST_ENTRIES:,}; give fewer users at once")
    found = Prediction(np.empty((*batch, len(horizons), *shape), np.complex64), *np.empty((2, *batch, shape[1])))
    for place in np.ndindex(batch):
        scale = float(np.abs(pilots[place]).max()) or 1.0
        frames = (pilots[place] / scale).astype(np.complex64)
        powers = np.square(np.abs(frames)).mean(axis=(1, 3), dtype=float)
        noise = float(np.clip(noise_variance / scale / scale, _FAINTEST * powers.mean() or 1, 1 / _FAINTEST))
        wiener = DelayAngleWiener(shape, np.r_[horizons, 1], noise, coherent)
        forecaster = Forecaster(wiener, 2, shape, noise, coherent)
        for number, frame in enumerate(frames):
            ahead = forecaster(frame, number, wiener.smooth)
        mean = powers.sum(axis=0) / np.count_nonzero(powers, axis=0).clip(1)
        last = frames[len(frames) - 1 - (powers[::-1] > 0).argmax(axis=0), :, range(shape[1])].swapaxes(0, 1)
        plain = last * (1 - noise / np.maximum(mean, 1.01 * noise)).astype(np.float32)[:, None]
        found.channel[place] = blended(ahead, plain, forecaster.trust) * np.float64(scale)
        found.error[place], found.trust[place] = forecaster.error, forecaster.trust
    return found
