"""Kernels that design and apply a short filter over time for each of many bins."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import Lanes, every_lane, in_lanes, inline, kernel


@kernel
def fill_powers(values: Array, noise: float, out: Array) -> None:
    for row in range(len(values)):
        for n in range(values.shape[1]):
            value = values[row, n]
            out[row, n] = value.real * value.real + value.imag * value.imag - np.float32(noise)


@inline
def _times(real: Lanes, imaginary: Lanes, other_real: Lanes, other_imaginary: Lanes) -> tuple[Lanes, Lanes]:
    return real * other_real - imaginary * other_imaginary, real * other_imaginary + imaginary * other_real


@inline
def _residual(lags: Lanes, weights: Lanes, order: int, real: Lanes, imaginary: Lanes) -> tuple[Lanes, Lanes]:
    """What the first ``order`` weights leave of a number."""
    for lag in range(order):
        x, y = _times(lags[order - lag, 0], lags[order - lag, 1], weights[lag, 0], weights[lag, 1])
        real, imaginary = real - x, imaginary - y
    return real, imaginary


@kernel
def levinson(correlations: Array, taps: Array) -> None:
    """For each bin, solve ``Σ_p r[q − p] taps[h, p] = correlations[1 + h, q]``, where r is the first correlation.

    The arrays are ``(…, order, 2, bins)``, with real and imaginary parts apart. The first row of ``taps`` is left with
    the filter of the prediction error.
    """
    given, found = in_lanes(correlations), in_lanes(taps)
    rows, order = given.shape[:2]
    taps[:] = 0
    for bins in range(given.shape[3]):
        lags, errors = given[0, :, :, bins], found[0, :, :, bins]
        errors[0, 0], left = every_lane(1), lags[0, 0]
        for k in range(order):
            real, imaginary = _residual(lags, errors, k, every_lane(0), every_lane(0))
            real, imaginary = real / left, imaginary / left
            left *= 1 - real * real - imaginary * imaginary
            for low in range(k // 2 + 1):
                a, b, c, d = errors[low, 0], errors[low, 1], errors[k - low, 0], errors[k - low, 1]
                x, y = _times(real, imaginary, c, 0 - d)
                errors[low, 0], errors[low, 1] = a + x, b + y
                x, y = _times(real, imaginary, a, 0 - b)
                errors[k - low, 0], errors[k - low, 1] = c + x, d + y
            for row in range(1, rows):
                own = found[row, :, :, bins]
                real, imaginary = _residual(lags, own, k, given[row, k, 0, bins], given[row, k, 1, bins])
                real, imaginary = real / left, imaginary / left
                for lag in range(k + 1):
                    x, y = _times(real, imaginary, errors[k - lag, 0], 0 - errors[k - lag, 1])
                    own[lag, 0], own[lag, 1] = own[lag, 0] + x, own[lag, 1] + y


@kernel
def apply_taps(taps: Array, history: Array, latest: int, user: int, delays: Array, out: Array) -> None:
    """``out[h, d] = Σ_p taps[h, p] · history[latest − p, delays[d], user]``, where the history is a ring."""
    angles, order = out.shape[2], taps.shape[1]
    recent = np.zeros((order, 2, taps.shape[3]), np.float32)
    for lag in range(order):
        for row in range(len(delays)):
            values = history[(latest - lag) % len(history), delays[row], user]
            reals, imaginaries = recent[lag, 0, row * angles :], recent[lag, 1, row * angles :]
            for angle in range(angles):
                reals[angle], imaginaries[angle] = values[angle].real, values[angle].imag
    sums = np.empty((2, taps.shape[3]), np.float32)
    weights, past, totals = in_lanes(taps), in_lanes(recent), in_lanes(sums)
    for horizon in range(len(taps)):
        sums[:] = 0
        for lag in range(order):
            for n in range(totals.shape[1]):
                x, y = _times(
                    weights[horizon, lag, 0, n], weights[horizon, lag, 1, n], past[lag, 0, n], past[lag, 1, n]
                )
                totals[0, n], totals[1, n] = totals[0, n] + x, totals[1, n] + y
        flat = out[horizon].reshape(-1)
        for n in range(len(flat)):
            flat[n] = complex(sums[0, n], sums[1, n])
