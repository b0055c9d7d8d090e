"""A user's samples on their way to equalised symbols."""

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel, own_lanes, shared


@shared
def listen(part: int, parts: int, received: Array, offset: int, energy: Array, samples: Array, power: Array) -> None:
    """Keep the samples from ``offset`` on, and their running mean power; ``energy`` carries the sum between calls."""
    own = own_lanes(len(energy), part, parts)
    sums = energy[own]
    for step in range(len(received)):
        y = received[step].reshape(-1)[own].view(np.float32)
        kept, mean = samples[offset + step].reshape(-1)[own].view(np.float32), power[offset + step].reshape(-1)[own]
        weight = float32(1 / (offset + step + 1))
        for n in range(len(y)):
            kept[n] = y[n]
        for n in range(len(sums)):
            sums[n] += y[2 * n] * y[2 * n] + y[2 * n + 1] * y[2 * n + 1]
            mean[n] = sums[n] * weight


@shared
def equalise(part: int, parts: int, received: Array, gain: Array, scale: Array, out: Array) -> None:
    """``out = scale · received / gain``, and zero where the gain is."""
    own = own_lanes(len(scale), part, parts)
    scales = scale[own]
    for step in range(len(received)):
        y, g = received[step].reshape(-1)[own].view(np.float32), gain[step].reshape(-1)[own].view(np.float32)
        target = out[step].reshape(-1)[own].view(np.float32)
        for n in range(len(scales)):
            a, b, c, d = y[2 * n], y[2 * n + 1], g[2 * n], g[2 * n + 1]
            factor = scales[n] / (c * c + d * d + float32(1e-30))
            target[2 * n], target[2 * n + 1] = (a * c + b * d) * factor, (b * c - a * d) * factor


@kernel
def equalise_noise(gain: Array, scale: Array, noise: Array) -> None:
    for step in range(len(gain)):
        g, target = gain[step].reshape(-1).view(np.float32), noise[step].reshape(-1)
        for n in range(len(scale)):
            squared = g[2 * n] * g[2 * n] + g[2 * n + 1] * g[2 * n + 1] + float32(1e-30)
            target[n] = min(target[n] * scale[n] * scale[n] / squared, float32(1e30))


@kernel
def derotate(samples: Array, gain: Array, out: Array) -> None:
    y, g = samples.reshape(-1).view(np.float32), gain.reshape(-1).view(np.float32)
    target = out.reshape(-1).view(np.float32)
    for n in range(len(y) // 2):
        a, b, c, d = y[2 * n], y[2 * n + 1], g[2 * n], g[2 * n + 1]
        factor = float32(1) / np.sqrt(c * c + d * d + float32(1e-36))
        target[2 * n], target[2 * n + 1] = (a * c + b * d) * factor, (b * c - a * d) * factor
