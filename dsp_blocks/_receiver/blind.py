"""The paper's Algorithm 1, as printed."""

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, broadcast, checked
from dsp_blocks._gains import SlowConstants
from dsp_blocks._numerics import kernel


@kernel
def fill_blind(power: Array, table: Array, gain: Array) -> None:
    powers, parts = power.reshape(-1), gain.reshape(-1).view(np.float32)
    floor, scale, fallback = table[0], table[1], table[2]
    for start in range(0, len(powers), len(floor)):
        source, target = powers[start : start + len(floor)], parts[2 * start :]
        for n in range(len(source)):
            excess = source[n] - floor[n]
            root, otherwise = np.sqrt(abs(excess) * scale[n]), fallback[n]
            target[2 * n], target[2 * n + 1] = root if excess > 0 else otherwise, float32(0)


def blind_estimate(samples: ArrayLike, floor: ArrayLike, power: ArrayLike = 1.0, fallback: ArrayLike = 0.0) -> Array:
    """The paper's estimate of a real gain α from ``samples`` ``(..., symbols)`` of ``√power · α · s`` plus all else.

    The symbols s have unit power, and all else, which is noise and interference, has the mean power ``floor``. With
    the samples' mean power ξ, the result ``(...)`` is ``√((ξ − floor) / power)``, or where that has no value the
    ``fallback``, for which the paper takes ``E|α|``. Each of the three is one number, or one for each estimate.

    >>> blind_estimate([[3, 3j, -3], [1, 1j, 0]], floor=5, fallback=1.5)
    array([2. , 1.5], dtype=float32)
    """
    samples = checked("samples", samples, ("...", "symbols"), complex)
    shape, floor = samples.shape[:-1], broadcast("floor", floor, samples.shape[:-1], 0)
    signal = (np.vecdot(samples, samples).real / samples.shape[-1] - floor) / broadcast("power", power, shape, 1e-300)
    return np.where(signal > 0, np.sqrt(np.abs(signal)), broadcast("fallback", fallback, shape, 0)).astype(np.float32)


def blind_noise(constants: SlowConstants, fourth: float, power: Array, count: Array, gain: Array) -> Array:
    """The power of all errors, with the estimate's own, judged against the linear MMSE estimate of the signal's."""
    floor, usual = 1 + constants.interference, constants.power * (constants.mean_gain**2 + constants.gain_variance)

    def power_variance(signal: Array) -> Array:
        """Var{ξ} over the square of the usual received power."""
        signal, rest = signal / (usual + floor), floor / (usual + floor)
        return ((fourth - 1) * signal**2 + 2 * signal * rest + rest**2) / count

    swing = 4 * constants.power * constants.gain_variance / (usual + floor) * (usual / (usual + floor))
    trust = swing / (swing + power_variance(usual))
    signal = np.maximum(usual + trust * (power - floor - usual), 0)
    deviation = np.sqrt(trust * power_variance(signal)) * (usual + floor)
    miss = np.sqrt(signal) - np.sqrt(constants.power) * gain.real
    root_variance = deviation * (deviation / (4 * signal + deviation + 1e-30))
    return constants.noise_at(signal / constants.power) + miss**2 + root_variance
