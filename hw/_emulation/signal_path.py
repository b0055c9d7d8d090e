"""The kernels that an emulated radio's samples pass. Arrays are contiguous complex64 ``(count, channels)``."""

import functools

import numpy as np
from numpy import float32, int64, uint32

from dsp_blocks._core import Array
from dsp_blocks._numerics import cores_in_use, inline, own_lanes, own_part, shared, sin_cos

TAPS, _PHASES = 16, 1024  # of the resampler
DRIFT_BLOCK = 4096  # samples for which a drifting chain holds its phase


@inline
def _rounded(part: float32, levels: float32) -> float32:
    part = part if part < float32(1) else float32(1)
    return float32(np.rint((part if part > float32(-1) else float32(-1)) * levels)) * (float32(1) / levels)


def quantise(values: Array, top: float, out: Array) -> bool:
    """Flat parts, clipped and rounded to steps of ``1 / top``. Tells whether any was beyond ±1, or no number."""
    _quantise(values, top, out, beyond := np.empty(cores_in_use(), bool))
    return 1 in beyond.tobytes()


@shared
def _quantise(part: int, parts: int, values: Array, top: float, out: Array, beyond: Array) -> None:
    own = own_lanes(len(out), part, parts)
    source, target = values[own], out[own]
    words, largest = source.view(np.uint32), uint32(0)
    for n in range(len(target)):
        largest = max(largest, uint32(words[n] & uint32(0x7FFFFFFF)))
        target[n] = _rounded(source[n], float32(top))
    beyond[part] = largest > 0x3F800000


@shared
def digitise(part: int, parts: int, values: Array, noise: Array, scale: float, top: float) -> None:
    """In place, ``scale · (values + noise)``, which is then quantised unless ``top`` is 0."""
    own = own_lanes(len(values), part, parts)
    values, noise = values[own], noise[own]
    if top:
        for n in range(len(values)):
            values[n] = _rounded((values[n] + noise[n]) * float32(scale), float32(top))
    else:
        for n in range(len(values)):
            values[n] = (values[n] + noise[n]) * float32(scale)


@shared
def oscillate(
    part: int, parts: int, samples: Array, time: int, frequency: float, knot: float, first_knot: int, walk: Array
) -> None:
    """Turn samples in place by ``frequency`` cycles a sample, and by ``walk``, in cycles every ``knot`` samples."""
    count, channels = samples.shape
    values, turns = samples.reshape(-1).view(np.float32), np.empty((2, 1024), np.float32)
    start, own = 0, own_part(count, part, parts)
    while start < own.stop:
        index = int64(np.floor((time + start) / knot))
        length: int = min(max(int(np.ceil((index + 1) * knot)) - time - start, 1), count - start, 1024)
        if start < own.start:  # a run is turned whole, by the part in which it begins
            start += length
            continue
        before, after = walk[index - first_knot], walk[index - first_knot + 1]
        phase = frequency * (time + start) + before + (after - before) * ((time + start) / knot - index)
        word = uint32(int64((phase - np.floor(phase)) * 2.0**32))
        step = uint32(int64(np.rint((frequency + (after - before) / knot) * 2.0**32)))
        for n in range(length):
            sine, cosine = sin_cos(uint32(uint32(word + uint32(uint32(n) * step)) & uint32(0xFFFFFFFE)))  # of half
            turns[0, n], turns[1, n] = cosine * cosine - sine * sine, float32(2) * sine * cosine
        run = values[2 * start * channels : 2 * (start + length) * channels]
        if channels == 1:
            for n in range(length):
                real, imaginary = run[2 * n], run[2 * n + 1]
                run[2 * n] = real * turns[0, n] - imaginary * turns[1, n]
                run[2 * n + 1] = real * turns[1, n] + imaginary * turns[0, n]
        else:
            for n in range(length):
                row, cosine, sine = run[2 * n * channels : 2 * (n + 1) * channels], turns[0, n], turns[1, n]
                for m in range(channels):
                    real, imaginary = row[2 * m], row[2 * m + 1]
                    row[2 * m], row[2 * m + 1] = real * cosine - imaginary * sine, real * sine + imaginary * cosine
        start += length


@shared
def distort(
    part: int, parts: int, samples: Array, place: int, image: Array, offset: Array, compression: float, drift: Array
) -> None:
    """In place, ``y = x + image · x* + offset``, and then ``drift · y / √(1 + compression · |y|²)``.

    Each channel has its own. ``drift`` has a row for each block, and the first sample is number ``place`` of the first.
    """
    for n in own_part(len(samples), part, parts):
        row, turn = samples[n], drift[(place + n) // DRIFT_BLOCK]
        for m in range(len(row)):
            y = row[m] + image[m] * np.conj(row[m]) + offset[m]
            gain = float32(1) / np.sqrt(float32(1) + float32(compression) * (y.real * y.real + y.imag * y.imag))
            y *= turn[m]
            row[m] = complex(y.real * gain, y.imag * gain)


def resample(samples: Array, first: float, step: float, count: int) -> Array:
    """One channel at the places ``first + n · step + TAPS / 2 − 1``. Each needs ``TAPS`` samples from its floor on."""
    out = np.empty((count, 1), np.complex64)
    _interpolate(samples.reshape(-1).view(np.float32), first, step, _sinc_table(), out.reshape(-1).view(np.float32))
    return out


@functools.cache
def _sinc_table() -> Array:
    distance = np.arange(TAPS) - (TAPS / 2 - 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = np.i0(6 * np.sqrt(1 - (2 * distance / TAPS) ** 2)) / np.i0(6)  # Kaiser: flat to 3/8 of the rate
    return (np.sinc(distance) * window).astype(np.float32)


@shared
def _interpolate(part: int, parts: int, values: Array, first: float, step: float, table: Array, out: Array) -> None:
    for n in own_part(len(out) // 2, part, parts):
        place = first + n * step
        whole = int64(place)
        taps, near = table[int64((place - whole) * _PHASES + 0.5)], values[2 * whole : 2 * (whole + TAPS)]
        real = imaginary = float32(0)
        for k in range(TAPS):
            real += taps[k] * near[2 * k]
            imaginary += taps[k] * near[2 * k + 1]
        out[2 * n], out[2 * n + 1] = real, imaginary
