"""A first guess at the powers of signal and noise in each subband, from the second and fourth moments."""

import math

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel

_PENALTY = 12  # that a share must gain over a floor alone: some four times a subband's own squared error


@kernel
def _moments(samples: Array, sums: Array) -> None:
    """Add up ``|y|²`` and ``|y|⁴``, in double precision for the sake of its range."""
    for step in range(len(samples)):
        parts, second, fourth = samples[step].view(np.float32), sums[0], sums[1]
        for n in range(len(second)):
            squared = np.float64(parts[2 * n]) ** 2 + np.float64(parts[2 * n + 1]) ** 2
            second[n] += squared
            fourth[n] += squared * squared


@kernel
def _noise(power: Array, fourth: Array, count: int, kurtosis: float) -> Array:
    """Each subband's noise, from its means of ``|y|²`` and ``|y|⁴`` over ``count`` symbols of that ``kurtosis``.

    One subband's moments say too little, so the noise is fitted over all, as a floor plus a share of the power. It is
    kept high enough that no wrong gain is locked on.
    """
    subbands, usual = len(power), 0.0
    inverse, squares = np.empty(subbands), np.empty(subbands)  # the latter: of the signal's share of the power
    for n in range(subbands):
        peak = fourth[n] / power[n] ** 2
        squares[n] = (2 - peak * (count - 1) / max(count - peak, 0.5)) / (2 - kurtosis)
        inverse[n], usual = 1 / power[n], usual + math.log(power[n]) / subbands
    least, best = np.inf, (0.0, 0.0)
    for share in (0.0, 0.1, 0.2, 0.3, 0.45, 0.6):
        floor = 0.02 * math.exp(usual)
        for _ in range(24):
            cost = _PENALTY / count * (share > 0)
            for n in range(subbands):
                cost += (squares[n] - max(1 - share - floor * inverse[n], 0.0) ** 2) ** 2
            if cost < least:
                least, best = cost, (floor, share)
            floor *= 1.18
    for n in range(subbands):
        squares[n] = min(best[0] + best[1] * power[n], 0.95 * power[n])
    return squares


@kernel
def first_powers(samples: Array, kurtosis: float, floor: float, out: Array) -> float:
    """Returns the RMS of the ``samples``, or NaN if they are not all finite and small enough to square.

    In that unit, the rows of ``out`` get each subband's power, and the logarithms of its power, signal and noise.
    """
    (count, subbands), sums, total = samples.shape, np.zeros((2, samples.shape[1])), 0.0
    _moments(samples, sums)
    for n in range(subbands):
        total += sums[0, n]
    if not total < 1e36:
        return math.nan
    unit = total / (count * subbands) + 1e-36
    for n in range(subbands):
        out[0, n], sums[1, n] = sums[0, n] / count / unit + 1e-9, sums[1, n] / count / unit / unit
    noises = _noise(out[0], sums[1], count, kurtosis)
    for n in range(subbands):
        power = out[0, n]
        noise = min(max(noises[n], floor / unit), 0.95 * power)
        out[1, n], out[2, n], out[3, n] = (
            math.log(power),
            math.log(power - noise),
            math.log(noise + power / (2 * count)),
        )
    return math.sqrt(unit)
