"""What the sampled radios have in common."""

from typing import Any

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from dsp_blocks._numerics import inline, kernel
from hw._radio.interface import Radio

FULL_SCALE = 0.999  # a received I or Q this large has saturated
_RUN = 256  # samples that ``shift`` turns by one table
MOST_LOOP_DELAY = 256  # samples from a burst's time to its arrival at the same radio's receiver
PADDING = 32  # zeros round a burst: an amplifier ramps up at its start, and its last samples stay in the filters


class EndOfSamples(RunError):
    """The radio has no more to give, through no fault: a recording is over."""


class Recorded(Radio):
    """A radio that plays a recording.

    If the array in it was calibrated by a pattern of bursts that is no longer sent, they last until ``soundings_end``.
    """

    soundings_end: int | None = None


def check_shape(radio: Radio, samples: NDArray[Any]) -> None:
    if samples.shape[1:] != radio.shape:
        raise InputError(f"samples: the shape is {samples.shape}; this radio takes (count, {radio.shape[0]})")


def full_scale_copy(radio: Radio, samples: NDArray[Any]) -> NDArray[np.complex64]:
    """A copy with I and Q limited to ±1 and NaN made silent. Each sample so changed counts as clipped."""
    check_shape(radio, samples)
    copy = np.empty(samples.shape, np.complex64)
    radio.counters.clipped += limit(np.ascontiguousarray(samples, np.complex64), copy)
    return copy


def limit(samples: NDArray[np.complex64], out: NDArray[np.complex64]) -> int:
    """``full_scale_copy`` between contiguous arrays. Returns the count of changed samples."""
    return _limit(samples.reshape(-1).view(np.float32), out.reshape(-1).view(np.float32))


@kernel
def peak(samples: NDArray[np.complex64]) -> float:
    """The largest ``|I|`` or ``|Q|`` of contiguous samples, or NaN if there is one: as a whole number it is larger."""
    words, largest = samples.reshape(-1).view(np.uint32), np.uint32(0)
    for n in range(len(words)):
        largest = max(largest, np.uint32(words[n] & np.uint32(0x7FFFFFFF)))
    return float(np.uint32(largest).view(np.float32))


@kernel
def count_saturated(samples: NDArray[np.complex64]) -> int:
    parts, count = samples.reshape(-1).view(np.float32), 0
    for n in range(0, len(parts), 2):
        count += max(abs(parts[n]), abs(parts[n + 1])) >= np.float32(FULL_SCALE)
    return count


@kernel
def shift(source: NDArray[Any], target: NDArray[Any], offset: complex, phasor: complex, step: complex) -> float:
    """``target[n] = (source[n] − offset) · phasor · stepⁿ``, both contiguous and of one port. Returns the energy."""
    given, out = source.reshape(-1).view(np.float32), target.reshape(-1).view(np.float32)
    turns, leap, energy = np.empty((2, _RUN), float32), 1 + 0j, 0.0
    for n in range(_RUN):
        turns[0, n], turns[1, n], leap = leap.real, leap.imag, leap * step
    across, up = float32(offset.real), float32(offset.imag)
    for low in range(0, len(given), 2 * _RUN):
        parts, shifted, power = given[low : low + 2 * _RUN], out[low:], float32(0)
        real, imaginary, phasor = float32(phasor.real), float32(phasor.imag), phasor * leap
        for n in range(len(parts) // 2):
            a, b = parts[2 * n] - across, parts[2 * n + 1] - up
            c, d = real * turns[0, n] - imaginary * turns[1, n], real * turns[1, n] + imaginary * turns[0, n]
            shifted[2 * n], shifted[2 * n + 1] = a * c - b * d, a * d + b * c
        for n in range(len(parts)):  # a loop that also stores would sum in an order that depends on the addresses
            power += shifted[n] * shifted[n]
        energy += float(power)
    return energy


@inline
def _within(part: float32) -> float32:
    return float32(1) if part > 1 else float32(-1) if part < -1 else part if part == part else float32(0)


@kernel
def _limit(parts: NDArray[np.float32], out: NDArray[np.float32]) -> int:
    changed = np.int32(0)
    for n in range(len(parts) // 2):
        real, imaginary = parts[2 * n], parts[2 * n + 1]
        out[2 * n], out[2 * n + 1] = _within(real), _within(imaginary)
        changed = np.int32(changed + np.int32(not ((abs(real) <= 1) & (abs(imaginary) <= 1))))
    return int(changed)
