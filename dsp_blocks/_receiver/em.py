"""Expectation-maximisation for ``y = A s + noise`` over a square QAM, on many coherence blocks side by side.

A *lane* is one user in one block. Its numbers are a column of ``state``, in units that make its received power one.
Unaided, it starts from the samples alone, with no constants, noise floor, receive gain or phase known.
"""

import cmath
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, aligned_zeros, checked
from dsp_blocks._modulation import bits_of, kurtosis, level_scale
from dsp_blocks._numerics import decay, inline, kernel, own_part, shared

TILE = 64  # lanes worked on together; ``state`` is (tiles, ROWS, TILE)

# What is believed before the constellation is looked at: A, the variances of its parts, N and the samples it is worth.
START_RE, START_IM, SPREAD_RE, SPREAD_IM, START_NOISE, NOISE_WEIGHT = range(6)
UNIT = 6  # 1/√ξ
# The estimate: A, N, and the variance of A's error.
GAIN_RE, GAIN_IM, NOISE, VARIANCE = range(7, 11)
# Sums over the samples: y·conj(E{s}), E|s|², E|y − A s|², and the share of s that stayed unknown.
CROSS_RE, CROSS_IM, ENERGY, RESIDUAL, UNKNOWN = range(11, 16)
# Work space: 1/A in units of the levels and the likelihood's steepness, then a row for each axis of one sample.
INVERSE_RE, INVERSE_IM, SHARPNESS = range(16, 19)
SAMPLE, NEAREST, OFFSET, WEIGHT, FIRST, SECOND, ROWS = range(19, 32, 2)

TINY, ONE, TWO, LOG_2 = float32(1e-9), float32(1), float32(2), float32(math.log(2))
UNAIDED_PASSES = 10


@inline
def _place(value: float32, top: float32, state: Array, axis: int, n: int) -> None:
    """Find the level nearest to a value on one axis. Levels are the odd integers up to ``top``."""
    nearest = min(max(TWO * np.floor(value / TWO) + ONE, -top), top)
    state[NEAREST + axis, n], state[OFFSET + axis, n] = nearest, value - nearest
    state[WEIGHT + axis, n], state[FIRST + axis, n], state[SECOND + axis, n] = 0, 0, 0


@inline
def _weigh(level: float32, state: Array, axis: int, n: int) -> None:
    """Add the likelihoods of ±level, over that of the nearest, to the moments about the nearest."""
    nearest, twice, sharpness = state[NEAREST + axis, n], TWO * state[OFFSET + axis, n], state[SHARPNESS, n]
    up, down = level - nearest, -level - nearest
    above, below = decay(sharpness * up * (up - twice)), decay(sharpness * down * (down - twice))
    state[WEIGHT + axis, n] += above + below
    state[FIRST + axis, n] += above * up + below * down
    state[SECOND + axis, n] += above * up * up + below * down * down


@inline
def _symbol(spacing: float32, state: Array, axis: int, n: int) -> tuple[float32, float32]:
    """The posterior mean and variance of one axis of the symbol."""
    share = spacing / state[WEIGHT + axis, n]
    shift = state[FIRST + axis, n] * share
    return state[NEAREST + axis, n] * spacing + shift, state[SECOND + axis, n] * share * spacing - shift * shift


@kernel
def _expect(samples: Array, low: int, levels: int, state: Array) -> None:
    """Add samples of the lanes from ``low`` on to the sums. The two axes of ``y / A`` are independent PAM symbols."""
    state = state.reshape(ROWS, TILE)  # with a known shape, the compiler sees that rows do not overlap
    spacing, top = float32(math.sqrt(1.5 / (levels * levels - 1))), float32(levels - 1)
    for n in range(TILE):
        a, b, noise = state[GAIN_RE, n], state[GAIN_IM, n], state[NOISE, n] + state[VARIANCE, n]
        signal = a * a + b * b + TINY
        state[INVERSE_RE, n], state[INVERSE_IM, n] = a / (signal * spacing), -b / (signal * spacing)
        state[SHARPNESS, n] = signal * spacing * spacing / (noise * LOG_2)
    for step in range(len(samples)):
        parts = samples[step, low : low + TILE].view(np.float32)
        for n in range(len(parts) // 2):
            state[SAMPLE, n], state[SAMPLE + 1, n] = parts[2 * n] * state[UNIT, n], parts[2 * n + 1] * state[UNIT, n]
        for n in range(TILE):
            a, b, c, d = state[INVERSE_RE, n], state[INVERSE_IM, n], state[SAMPLE, n], state[SAMPLE + 1, n]
            _place(a * c - b * d, top, state, 0, n)
            _place(a * d + b * c, top, state, 1, n)
        for pair in range(levels // 2):
            for n in range(TILE):
                _weigh(float32(2 * pair + 1), state, 0, n)
                _weigh(float32(2 * pair + 1), state, 1, n)
        for n in range(TILE):
            a, b, c, d = state[GAIN_RE, n], state[GAIN_IM, n], state[SAMPLE, n], state[SAMPLE + 1, n]
            real, real_variance = _symbol(spacing, state, 0, n)
            imaginary, imaginary_variance = _symbol(spacing, state, 1, n)
            variance = real_variance + imaginary_variance
            miss_re, miss_im = c - a * real + b * imaginary, d - a * imaginary - b * real
            state[CROSS_RE, n] += c * real + d * imaginary
            state[CROSS_IM, n] += d * real - c * imaginary
            state[ENERGY, n] += real * real + imaginary * imaginary + variance
            state[RESIDUAL, n] += miss_re * miss_re + miss_im * miss_im + (a * a + b * b) * variance
            state[UNKNOWN, n] += variance + variance * state[SHARPNESS, n] * (LOG_2 / (spacing * spacing))


@kernel
def _discount_power(count: float32, fourth: float32, state: Array) -> None:
    """Take out of the sums what the mean power says, for the starting belief holds that already."""
    for n in range(TILE):
        a, b, noise = state[GAIN_RE, n], state[GAIN_IM, n], state[NOISE, n] + state[VARIANCE, n]
        signal = a * a + b * b
        variance = (fourth - ONE) * signal * signal + noise * (signal + signal + noise)
        score = count * noise * (ONE - signal - noise) / variance
        state[CROSS_RE, n] -= score * a
        state[CROSS_IM, n] -= score * b
        state[RESIDUAL, n] -= score * noise


@kernel
def _maximise(count: float32, state: Array) -> None:
    """Weigh the sums against the starting belief."""
    state = state.reshape(ROWS, TILE)
    for n in range(TILE):
        variance, energy = state[VARIANCE, n], state[ENERGY, n]
        half = float32(0.5) * (state[NOISE, n] + variance)
        real, imaginary = state[SPREAD_RE, n], state[SPREAD_IM, n]
        state[GAIN_RE, n] = (state[CROSS_RE, n] * real + state[START_RE, n] * half) / (energy * real + half)
        state[GAIN_IM, n] = (state[CROSS_IM, n] * imaginary + state[START_IM, n] * half) / (energy * imaginary + half)
        unknown = min(state[UNKNOWN, n], count)
        known = (count - unknown) * (ONE - unknown / count)
        state[VARIANCE, n] = half * (real / (known * real + half) + imaginary / (known * imaginary + half))
        residual, weight = max(state[RESIDUAL, n] - unknown * variance, float32(0)), state[NOISE_WEIGHT, n]
        state[NOISE, n] = (residual + weight * state[START_NOISE, n]) / (count + weight) + TINY


@kernel
def _report(state: Array, scale: Array, gain: Array, noise: Array) -> None:
    state, parts = state.reshape(ROWS, TILE), gain.view(np.float32)
    for n in range(len(gain)):
        root = ONE / state[UNIT, n]
        a, b, error = state[GAIN_RE, n], state[GAIN_IM, n], state[NOISE, n] + state[VARIANCE, n]
        sound = abs(a) + abs(b) + error + root < float32(1e18)  # false after a NaN among the samples
        parts[2 * n] = a * root * scale[n] if sound else float32(0)
        parts[2 * n + 1] = b * root * scale[n] if sound else float32(0)
        noise[n] = error * root * root if sound else float32(1e30)


@shared
def _advance(
    part: int,
    parts: int,
    samples: Array,
    passes: int,
    levels: int,
    fourth: float,
    scale: Array,
    states: Array,
    gain: Array,
    noise: Array,
) -> None:
    first = len(samples) - len(gain)
    for tile in own_part(len(states), part, parts):
        state, low, high = states[tile], tile * TILE, (tile + 1) * TILE
        for step in range(len(gain)):
            count, afresh = first + step + 1, step == 0 and passes > 0
            if afresh:
                for n in range(TILE):
                    state[GAIN_RE, n], state[GAIN_IM, n] = state[START_RE, n], state[START_IM, n]
                    state[NOISE, n], state[VARIANCE, n] = (
                        state[START_NOISE, n],
                        state[SPREAD_RE, n] + state[SPREAD_IM, n],
                    )
            for _ in range(passes if afresh else 1):
                if afresh:
                    for row in range(CROSS_RE, UNKNOWN + 1):
                        for n in range(TILE):
                            state[row, n] = 0
                _expect(samples[0 if afresh else count - 1 : count], low, levels, state)
                if afresh and fourth:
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
    holds_power: bool  # whether it is a posterior given ξ, so that ξ must not be counted again


class Fit:
    """The fits of ``len(scale)`` lanes. Each gain is reported as ``scale · A``."""

    def __init__(self, modulation: str, scale: Array) -> None:
        self._modulation, self._levels = modulation, 2 ** (bits_of(modulation) // 2)
        self._scale, tiles = scale.astype(np.float32), -(-len(scale) // TILE)
        self._states = aligned_zeros((tiles, ROWS, TILE), np.float32)
        self._rows = np.ones((UNIT + 1, tiles * TILE), np.float32)

    @property
    def direction(self) -> Array:
        """A number with the phase of each lane's latest gain."""
        return (self._states[:, GAIN_RE] + 1j * self._states[:, GAIN_IM]).reshape(-1)[: len(self._scale)]

    def begin(self, belief: Belief) -> None:
        """Set the belief that the next fit starts from, and that holds it back where the samples say little."""
        power, gain, real, imaginary, noise, weight = map(np.ravel, belief[:-1])
        self._fourth = kurtosis(self._modulation) if belief.holds_power else 0.0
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


@kernel
def _distortion(samples: Array, real: Array, imaginary: Array, top: float, out: Array) -> None:
    """Add up the squared distance from ``(real + j·imaginary) · y`` to the odd integers up to ``top``."""
    for step in range(len(samples)):
        parts = samples[step].view(np.float32)
        for n in range(len(out)):
            a = abs(parts[2 * n] * real[n] - parts[2 * n + 1] * imaginary[n])
            b = abs(parts[2 * n] * imaginary[n] + parts[2 * n + 1] * real[n])
            a -= min(float32(2) * np.floor(a * float32(0.5)) + float32(1), float32(top))
            b -= min(float32(2) * np.floor(b * float32(0.5)) + float32(1), float32(top))
            out[n] += a * a + b * b


def _from_moments(samples: Array, modulation: str, near: Array | float) -> Belief:
    """The noise from the second and fourth moments, and the phase from ``y⁴``, in the quarter-turn of ``near``."""
    count, fourth, squares = len(samples), kurtosis(modulation), np.square(samples, dtype=complex)
    sizes = np.abs(squares)
    power = sizes.mean(axis=0) + 1e-36
    signal = np.sqrt(np.clip((2 - np.square(sizes).mean(axis=0) / power**2) / (2 - fourth), 0.1, 1))
    noise, turn = np.maximum(1 - signal, 0.01), np.angle(near)
    phase = turn + np.angle(-np.square(squares).sum(axis=0) * np.exp(-4j * turn)) / 4
    spread = power * (fourth - 1 + 4 * noise) / count
    return Belief(power, np.sqrt(signal * power) * np.exp(1j * phase), spread, spread, noise * power, 0.01, False)


def first_guess(samples: Array, modulation: str, near: Array | float) -> Belief:
    """The moments' guess, or a gain near it at which the samples plainly lie on the constellation.

    Moments of n symbols miss by about 0.45/√n, which in a dense QAM is more than expectation-maximisation can mend.
    """
    belief, bits, count = _from_moments(samples, modulation, near), bits_of(modulation), len(samples)
    top = 2 ** (bits // 2) - 1
    step = 0.5 / top
    reach = min(round(4 * 0.45 / count**0.5 / step), 5)
    # Samples unrelated to the constellation have the mean distortion 2/3, with the deviation 0.42/√n.
    least = np.full(samples.shape[1], 2 / 3 - 4.5 * 0.42 / count**0.5, np.float32)
    if top == 1 or not reach or least[0] <= 0:
        return belief
    gain, found = belief.gain.copy(), np.zeros(len(least), bool)
    inverse = (level_scale(bits) / belief.gain).astype(np.complex64)
    for size, turn in itertools.product(range(-reach, reach + 1), repeat=2):
        change, total = cmath.exp(step * complex(size, turn)), np.zeros_like(least)
        trial = inverse / change
        _distortion(samples, trial.real.copy(), trial.imag.copy(), top, total)
        better = total < least * count
        gain[better], least[better], found[better] = belief.gain[better] * change, total[better] / count, True
    spread = np.where(found, belief.power * step**2 / 4, belief.real_variance)
    noise = np.where(found, (least + 1e-4) * np.abs(gain / level_scale(bits)) ** 2, belief.noise)
    return belief._replace(gain=gain, real_variance=spread, imaginary_variance=spread, noise=noise)


def fit_constellation(samples: ArrayLike, modulation: str, start: ArrayLike | None = None) -> tuple[Array, Array]:
    """The gain and noise power of ``y = gain · s + noise``, from samples ``(count, ...)`` of unit-power QAM alone.

    Both have the shape of one sample, and its units. A QAM looks the same after a quarter-turn: of the four gains
    that fit, this is the one whose phase is nearest to that of ``start`` (zero).
    """
    samples = checked("samples", samples, ("count", *np.shape(samples)[1:]))
    shape, samples = samples.shape[1:], samples.reshape(len(samples), -1)
    near = 1.0 if start is None else checked("start", start, shape).reshape(-1)
    gain, noise = np.empty_like(samples[:1]), np.empty(samples[:1].shape, np.float32)
    fit = Fit(modulation, np.ones(samples.shape[1]))
    fit.begin(first_guess(samples, modulation, near))
    fit.advance(samples, UNAIDED_PASSES, gain, noise)
    return gain.reshape(shape), noise.reshape(shape)
