"""A user's samples on their way to equalised symbols."""

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel


@kernel
def listen(received: Array, offset: int, energy: Array, samples: Array, power: Array) -> None:
    """Keep the samples from ``offset`` on, and their running mean power; ``energy`` carries the sum between calls."""
    for step in range(len(received)):
        parts = received[step].reshape(-1).view(np.float32)
        kept, mean = samples[offset + step].reshape(-1).view(np.float32), power[offset + step].reshape(-1)
        weight = float32(1 / (offset + step + 1))
        for n in range(len(parts)):
            kept[n] = parts[n]
        for n in range(len(energy)):
            energy[n] += parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]
            mean[n] = energy[n] * weight


@kernel
def equalise(received: Array, gain: Array, scale: Array, out: Array) -> None:
    """``out = scale · received / gain``, and zero where the gain is."""
    for step in range(len(received)):
        y, g = received[step].reshape(-1).view(np.float32), gain[step].reshape(-1).view(np.float32)
        target = out[step].reshape(-1).view(np.float32)
        for n in range(len(scale)):
            a, b, c, d = y[2 * n], y[2 * n + 1], g[2 * n], g[2 * n + 1]
            factor = scale[n] / (c * c + d * d + float32(1e-30))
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
