"""The fits of ``em`` and ``track`` on a slot's samples, with no constants, noise floor, receive gain or phase known."""

import cmath
import itertools

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, checked
from dsp_blocks._modulation import bits_of, kurtosis, level_scale
from dsp_blocks._numerics import kernel
from dsp_blocks._ofdm import phasors
from dsp_blocks._receiver.em_kernels import Belief, Fit
from dsp_blocks._receiver.tracking.fit import FINEST, SlotFit, SlotForm
from dsp_blocks._receiver.tracking.likelihood import PHASE

UNAIDED_PASSES = 10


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


def track_phase(samples: ArrayLike, modulation: str, width: int = 1, steep: bool = False) -> Array:
    """One user's slot ``(symbols, subbands)``, turned so that it is its QAM symbols times a positive gain for each
    subband, times one power of j, plus noise. ``width`` consecutive symbols share an OFDM symbol.

    This is the phase of ``track``'s fit. It may turn by an eighth of a turn from one OFDM symbol or subcarrier to the
    next, whatever ``steep`` says.
    """
    samples = checked("samples", samples, ("symbols", "subbands"))
    if not (isinstance(width, int | np.integer) and width > 0):
        raise InputError(f"width: {width!r} is no count of subcarriers; give a whole number from 1")
    scaled = np.where(samples == 0, np.nan, samples / (np.abs(samples.view(float32)).max().astype(float) + 1e-300))
    fit = SlotFit(scaled, SlotForm(modulation, int(width), any_phase=True, reach=1.0, grows=False), FINEST)
    return samples * phasors(-fit.fields()[PHASE])
