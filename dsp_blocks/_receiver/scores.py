"""The sums by which a receiver is scored against what was sent."""

import math

import numpy as np
from numpy import float32, uint32

from dsp_blocks._core import Array
from dsp_blocks._modulation import nearest_label
from dsp_blocks._numerics import inline, kernel

DROPPED_BITS = 18  # of a float32, which leaves 32 bins to the octave


@kernel
def own_gains(channel: Array, weights: Array, scale: Array, out: Array) -> None:
    for subband in range(channel.shape[0]):
        for user in range(channel.shape[1]):
            h, w = channel[subband, user].view(np.float32), weights[subband, user].view(np.float32)
            real, imaginary = float32(0), float32(0)
            for m in range(len(h) // 2):
                real += h[2 * m] * w[2 * m] - h[2 * m + 1] * w[2 * m + 1]
                imaginary += h[2 * m] * w[2 * m + 1] + h[2 * m + 1] * w[2 * m]
            out[subband, user] = complex(real * scale[user], imaginary * scale[user])


@kernel
def add_error_energies(sent: Array, equalised: Array, sums: Array) -> None:
    """Add ``|ŝ − s|²`` to ``sums[0]`` and ``|s|²`` to ``sums[1]``, real and imaginary parts apart."""
    error, energy = sums[0], sums[1]
    for step in range(len(sent)):
        wanted, got = sent[step].reshape(-1).view(np.float32), equalised[step].reshape(-1).view(np.float32)
        for n in range(len(error)):
            error[n] += (got[n] - wanted[n]) * (got[n] - wanted[n])
            energy[n] += wanted[n] * wanted[n]


@inline
def _count_ones(octet: uint32) -> uint32:
    pairs = uint32(octet - (uint32(octet >> uint32(1)) & uint32(0x55)))
    nibbles = uint32((pairs & uint32(0x33)) + (uint32(pairs >> uint32(2)) & uint32(0x33)))
    return uint32(uint32(nibbles + uint32(nibbles >> uint32(4))) & uint32(0x0F))


@kernel
def count_errors(sent: Array, decided: Array, bits: int, scale: float, counts: Array) -> None:
    """Add wrong symbols to ``counts[0]`` and wrong bits to ``counts[1]``."""
    symbols, wrong_bits = counts[0], counts[1]
    for step in range(len(sent)):
        wanted, labels = sent[step].reshape(-1).view(np.float32), decided[step].reshape(-1)
        for n in range(len(labels)):
            label = nearest_label(float32(scale) * wanted[2 * n], float32(scale) * wanted[2 * n + 1], bits)
            difference = uint32(label ^ uint32(labels[n]))
            symbols[n] += uint32(difference != 0)
            wrong_bits[n] += _count_ones(difference)


@kernel
def tally_blocks(energies: Array, histogram: Array) -> None:
    """Count each coherence block under the leading bits of its error power, which makes the bins logarithmic."""
    error, energy = energies[0], energies[1]
    for n in range(len(error) // 2):
        power = float32((error[2 * n] + error[2 * n + 1]) / (energy[2 * n] + energy[2 * n + 1]))
        histogram[n % len(histogram), (power.view(np.uint32) & 0x7FFFFFFF) >> DROPPED_BITS] += 1


def median_evm(histogram: Array) -> float | None:
    """The median EVM of the coherence blocks that an ``ErrorProbe`` counted in ``block_errors``, good to 1%."""
    counts = np.cumsum(histogram)
    if not counts[-1]:
        return None
    middle = int(np.searchsorted(counts, counts[-1] / 2))
    position = middle + 1 - (counts[middle] - counts[-1] / 2) / histogram[middle]
    power = float(np.uint32(position * 2**DROPPED_BITS).view(np.float32))
    return math.sqrt(power) if math.isfinite(power) else None


@kernel
def sum_noise(noise: Array, totals: Array) -> None:
    """Each port's sum, and its least."""
    for port in range(noise.shape[1]):
        total, least = totals[0, port], totals[1, port]
        for n in range(len(noise)):
            total, least = total + noise[n, port], min(least, noise[n, port])
        totals[0, port], totals[1, port] = total, least


@kernel
def compare_with_sent(heard: Array, labels: Array, port: int, points: Array, sums: Array) -> tuple[float, float, float]:
    """``Σ|z − s|²``, ``Σ|s|²``, and the mean over the subbands of ``Σ|e|² / ((n − 1) |c|²)``."""
    count, subbands = labels.shape[:2]
    for subband in range(subbands):
        sums[0, subband] = sums[1, subband] = sums[2, subband] = sums[3, subband] = 0
    for time in range(count):
        for subband in range(subbands):
            sent = points[labels[time, subband, port]]
            miss = heard[time, subband, port] - sent
            sums[0, subband] += miss.real * miss.real + miss.imag * miss.imag
            sums[1, subband] += sent.real * sent.real + sent.imag * sent.imag
            sums[2, subband] += miss.real * sent.real + miss.imag * sent.imag
            sums[3, subband] += miss.imag * sent.real - miss.real * sent.imag
    errors = energies = disturbance = 0.0
    for subband in range(subbands):
        error, energy = sums[0, subband], sums[1, subband]
        real, imaginary = sums[2, subband] / energy, sums[3, subband] / energy  # of c − 1
        residue = max(error - energy * (real * real + imaginary * imaginary), 0.0)
        disturbance += residue / ((1 + real) * (1 + real) + imaginary * imaginary + 1e-30)
        errors, energies = errors + error, energies + energy
    return errors, energies, disturbance / (subbands * (count - 1)) if count > 1 else 0.0
