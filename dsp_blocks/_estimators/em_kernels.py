"""Expectation-maximisation for ``y = A s + noise`` over a square QAM, on many coherence blocks side by side.

A *lane* is one user in one block. Its numbers are a column of ``state``, in units that make its received power one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._estimators.bayes import kurtosis
from dsp_blocks._fast_math import decay
from dsp_blocks._kernel import Array, aligned_zeros, kernel
from dsp_blocks._modulation import bits_of

TILE = 64  # lanes worked on together; ``state`` is (tiles, ROWS, TILE)

# What is believed before the constellation is looked at: A, the variances of its parts, N and the samples it is worth.
START_RE, START_IM, SPREAD_RE, SPREAD_IM, START_NOISE, NOISE_WEIGHT = range(6)
UNIT = 6  # 1/√ξ
# The estimate: A, N, and the variance of A's error.
GAIN_RE, GAIN_IM, NOISE, DOUBT = range(7, 11)
# Sums over the samples: y·conj(E{s}), E|s|², E|y − A s|², and the share of s that stayed unknown.
CROSS_RE, CROSS_IM, ENERGY, RESIDUAL, UNKNOWN = range(11, 16)
ROWS = 16

TINY = float32(1e-9)
ONE = float32(1)


@kernel
def _expect(samples: Array, levels: int, state: Array, work: Array) -> None:
    """Add one sample of each lane to the sums. The two axes of ``y / A`` are independent PAM symbols."""
    y, spacing = samples.view(np.float32), float32(math.sqrt(1.5 / (levels * levels - 1)))
    top = float32(levels - 1)
    for n in range(len(samples)):
        work[5, n], work[5, TILE + n] = y[2 * n], y[2 * n + 1]
    for n in range(TILE):
        a, b = state[GAIN_RE, n], state[GAIN_IM, n]
        signal, c, d = a * a + b * b + TINY, work[5, n] * state[UNIT, n], work[5, TILE + n] * state[UNIT, n]
        scale = ONE / (signal * spacing)
        work[0, n], work[0, TILE + n] = (c * a + d * b) * scale, (d * a - c * b) * scale
        sharpness = float32(1 / math.log(2)) * signal * spacing * spacing / (state[NOISE, n] + state[DOUBT, n])
        work[1, n], work[1, TILE + n] = sharpness, sharpness
    for n in range(2 * TILE):
        nearest = float32(2) * np.floor(work[0, n] * float32(0.5)) + ONE
        work[6, n] = min(max(nearest, -top), top)
        work[2, n], work[3, n], work[4, n] = 0, 0, 0
    for pair in range(levels // 2):
        level = float32(2 * pair + 1)
        for n in range(2 * TILE):
            nearest, sharpness = work[6, n], work[1, n]
            up, down, twice = level - nearest, -level - nearest, float32(2) * (work[0, n] - nearest)
            above, below = decay(sharpness * up * (up - twice)), decay(sharpness * down * (down - twice))
            work[2, n] += above + below
            work[3, n] += above * up + below * down
            work[4, n] += above * up * up + below * down * down
    for n in range(2 * TILE):
        share = spacing / work[2, n]
        shift = work[3, n] * share
        work[3, n], work[4, n] = work[6, n] * spacing + shift, work[4, n] * share * spacing - shift * shift
    for n in range(TILE):
        a, b = state[GAIN_RE, n], state[GAIN_IM, n]
        c, d = work[5, n] * state[UNIT, n], work[5, TILE + n] * state[UNIT, n]
        real, imaginary, variance = work[3, n], work[3, TILE + n], work[4, n] + work[4, TILE + n]
        signal, miss_re, miss_im = a * a + b * b, c - a * real + b * imaginary, d - a * imaginary - b * real
        state[CROSS_RE, n] += c * real + d * imaginary
        state[CROSS_IM, n] += d * real - c * imaginary
        state[ENERGY, n] += real * real + imaginary * imaginary + variance
        state[RESIDUAL, n] += miss_re * miss_re + miss_im * miss_im + signal * variance
        state[UNKNOWN, n] += variance + variance * work[1, n] * (float32(math.log(2)) / (spacing * spacing))


@kernel
def _discount_power(count: float32, fourth: float32, state: Array) -> None:
    """Take out of the sums what the mean power says, for the starting belief holds that already."""
    for n in range(TILE):
        a, b, noise = state[GAIN_RE, n], state[GAIN_IM, n], state[NOISE, n] + state[DOUBT, n]
        signal = a * a + b * b
        variance = (fourth - ONE) * signal * signal + noise * (signal + signal + noise)
        score = count * noise * (ONE - signal - noise) / variance
        state[CROSS_RE, n] -= score * a
        state[CROSS_IM, n] -= score * b
        state[RESIDUAL, n] -= score * noise


@kernel
def _maximise(count: float32, state: Array) -> None:
    """Weigh the sums against the starting belief."""
    for n in range(TILE):
        doubt, energy = state[DOUBT, n], state[ENERGY, n]
        half = float32(0.5) * (state[NOISE, n] + doubt)
        real, imaginary = state[SPREAD_RE, n], state[SPREAD_IM, n]
        state[GAIN_RE, n] = (state[CROSS_RE, n] * real + state[START_RE, n] * half) / (energy * real + half)
        state[GAIN_IM, n] = (state[CROSS_IM, n] * imaginary + state[START_IM, n] * half) / (energy * imaginary + half)
        unknown = min(state[UNKNOWN, n], count)
        known = (count - unknown) * (ONE - unknown / count)
        state[DOUBT, n] = half * (real / (known * real + half) + imaginary / (known * imaginary + half))
        residual, weight = max(state[RESIDUAL, n] - unknown * doubt, float32(0)), state[NOISE_WEIGHT, n]
        state[NOISE, n] = (residual + weight * state[START_NOISE, n]) / (count + weight) + TINY


@kernel
def _report(state: Array, scale: Array, gain: Array, noise: Array) -> None:
    parts = gain.view(np.float32)
    for n in range(len(gain)):
        root = ONE / state[UNIT, n]
        a, b, error = state[GAIN_RE, n], state[GAIN_IM, n], state[NOISE, n] + state[DOUBT, n]
        sound = abs(a) + abs(b) + error + root < float32(1e18)  # false after a NaN among the samples
        parts[2 * n] = a * root * scale[n] if sound else float32(0)
        parts[2 * n + 1] = b * root * scale[n] if sound else float32(0)
        noise[n] = error * root * root if sound else float32(1e30)


@kernel
def _advance(
    samples: Array, passes: int, levels: int, fourth: float, scale: Array, states: Array, gain: Array, noise: Array
) -> None:
    work = np.zeros((7, 2 * TILE), np.float32)
    first = len(samples) - len(gain)
    for tile in range(len(states)):
        state, low, high = states[tile], tile * TILE, (tile + 1) * TILE
        for step in range(len(gain)):
            count, afresh = first + step + 1, step == 0 and passes > 0
            if afresh:
                for n in range(TILE):
                    state[GAIN_RE, n], state[GAIN_IM, n] = state[START_RE, n], state[START_IM, n]
                    state[NOISE, n], state[DOUBT, n] = state[START_NOISE, n], state[SPREAD_RE, n] + state[SPREAD_IM, n]
            for _ in range(passes if afresh else 1):
                if afresh:
                    for row in range(CROSS_RE, ROWS):
                        for n in range(TILE):
                            state[row, n] = 0
                for index in range(0 if afresh else count - 1, count):
                    _expect(samples[index, low:high], levels, state, work)
                if afresh:
                    _discount_power(float32(count), float32(fourth), state)
                _maximise(float32(count), state)
            _report(state, scale[low:high], gain[step, low:high], noise[step, low:high])


class Belief(NamedTuple):
    """What is believed of each lane, in the samples' units, before the constellation is looked at."""

    power: Array  # ξ
    gain: Array  # A
    real_variance: Array
    imaginary_variance: Array
    noise: Array  # N
    noise_weight: Array | float  # how many samples the belief in N is worth


class Fit:
    """The fits of ``len(scale)`` lanes. Each gain is reported as ``scale · A``."""

    def __init__(self, modulation: str, scale: Array) -> None:
        self._levels, self._fourth = 2 ** (bits_of(modulation) // 2), kurtosis(modulation)
        self._scale, tiles = scale.astype(np.float32), -(-len(scale) // TILE)
        self._states = aligned_zeros((tiles, ROWS, TILE), np.float32)
        self._rows = np.ones((UNIT + 1, tiles * TILE), np.float32)

    @property
    def direction(self) -> Array:
        """A number with the phase of each lane's latest gain."""
        return (self._states[:, GAIN_RE] + 1j * self._states[:, GAIN_IM]).reshape(-1)[: len(self._scale)]

    def begin(self, belief: Belief) -> None:
        """Set the belief that the next fit starts from, and that holds it back where the samples say little."""
        power, gain, real, imaginary, noise, weight = map(np.ravel, belief)
        inverse = 1 / np.maximum(power, 0.01 * noise)
        unit = np.sqrt(inverse)
        start = gain.real * unit, gain.imag * unit, real * inverse, imaginary * inverse, noise * inverse, weight, unit
        for row, values in zip(self._rows, start, strict=True):
            row[: len(power)] = values
        self._states[:, : UNIT + 1] = self._rows.reshape(UNIT + 1, -1, TILE).swapaxes(0, 1)

    def advance(self, samples: Array, passes: int, gain: Array, noise: Array) -> None:
        """Estimate at each of the last ``len(gain)`` of ``samples``; all arrays are ``(steps, lanes)``.

        With ``passes``, the first of those steps starts afresh from the belief, and goes that often through all
        samples up to it. Every other step adds its one sample to the sums.
        """
        _advance(samples, passes, self._levels, self._fourth, self._scale, self._states, gain, noise)
