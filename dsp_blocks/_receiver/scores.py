"""The sums by which a receiver is scored against what was sent."""

import math

import numpy as np
from numpy import float32, uint32

from dsp_blocks._core import Array
from dsp_blocks._modulation import nearest_label
from dsp_blocks._numerics import inline, kernel, own_lanes, own_part, shared

DROPPED_BITS = 18  # of a float32, which leaves 32 bins to the octave
_ABSENT = 1e12  # a combiner expects more noise than this of a user whose pilots it did not hear
_RUN = 64  # subbands and ports that are compared side by side


@shared
def own_gains(part: int, parts: int, channel: Array, weights: Array, scale: Array, out: Array) -> None:
    for subband in own_part(channel.shape[0], part, parts):
        for user in range(channel.shape[1]):
            h, w = channel[subband, user].view(np.float32), weights[subband, user].view(np.float32)
            real, imaginary = float32(0), float32(0)
            for m in range(len(h) // 2):
                real += h[2 * m] * w[2 * m] - h[2 * m + 1] * w[2 * m + 1]
                imaginary += h[2 * m] * w[2 * m + 1] + h[2 * m + 1] * w[2 * m]
            out[subband, user] = complex(real * scale[user], imaginary * scale[user])


@shared
def add_error_energies(part: int, parts: int, sent: Array, equalised: Array, sums: Array) -> None:
    """Add ``|ŝ − s|²`` to ``sums[0]`` and ``|s|²`` to ``sums[1]``, real and imaginary parts apart."""
    own = own_lanes(sums.shape[1], part, parts)
    error, energy = sums[0, own], sums[1, own]
    for step in range(len(sent)):
        wanted, got = sent[step].reshape(-1).view(np.float32)[own], equalised[step].reshape(-1).view(np.float32)[own]
        for n in range(len(error)):
            error[n] += (got[n] - wanted[n]) * (got[n] - wanted[n])
            energy[n] += wanted[n] * wanted[n]


@inline
def _count_ones(octet: uint32) -> uint32:
    pairs = uint32(octet - (uint32(octet >> uint32(1)) & uint32(0x55)))
    nibbles = uint32((pairs & uint32(0x33)) + (uint32(pairs >> uint32(2)) & uint32(0x33)))
    return uint32(uint32(nibbles + uint32(nibbles >> uint32(4))) & uint32(0x0F))


@shared
def count_errors(part: int, parts: int, sent: Array, decided: Array, bits: int, scale: float, counts: Array) -> None:
    """Add wrong symbols to ``counts[0]`` and wrong bits to ``counts[1]``."""
    own = own_lanes(counts.shape[1], part, parts)
    symbols, wrong_bits = counts[0, own], counts[1, own]
    for step in range(len(sent)):
        wanted, labels = sent[step].reshape(-1)[own].view(np.float32), decided[step].reshape(-1)[own]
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


@shared
def compare_with_sent(
    part: int, parts: int, heard: Array, noise: Array, labels: Array, points: Array, turns: Array, sums: Array
) -> None:
    """Add symbols z ``(count, subbands, ports)`` to the ``sums`` for each subband and port. Each s that was sent is
    ``points[turns[port], label]``. The sums are of ``|z − s|²``, ``|s|²``, both parts of ``(z − s) s*``, the ``noise``,
    and the count of symbols whose noise says that the user is there."""
    count, size, ports = len(heard), sums.shape[1], heard.shape[2]
    symbols, variances, known = heard.reshape(count, size), noise.reshape(count, size), labels.reshape(count, size)
    table, first, sent = points.reshape(-1), np.empty(_RUN, uint32), np.empty(_RUN, np.complex64)
    own = np.empty((6, _RUN))
    for run in own_part(-(-size // _RUN), part, parts):
        low, length = run * _RUN, min(_RUN, size - run * _RUN)
        for n in range(length):
            first[n] = (turns[uint32(low + n) % uint32(ports)] & 3) * points.shape[1]
        own.fill(0)
        for time in range(count):
            z, variance, label = symbols[time, low:], variances[time, low:], known[time, low:]
            for n in range(length):
                sent[n] = table[first[n] + label[n]]
            for n in range(length):
                a, b = sent[n].real, sent[n].imag
                c, d = z[n].real - a, z[n].imag - b
                own[0, n] += c * c + d * d
                own[1, n] += a * a + b * b
                own[2, n] += c * a + d * b
                own[3, n] += d * a - c * b
                own[4, n] += variance[n]
                own[5, n] += 1.0 if variance[n] < float32(_ABSENT) else 0.0
        for row in range(len(own)):
            total = sums[row, low:]
            for n in range(length):
                total[n] += own[row, n]


@kernel
def tally_slot(sums: Array, count: float, valid: Array, totals: Array) -> None:
    """Add a slot of ``count`` symbols to the ``totals`` of each port that is there: a slot, and its mean noise; and if
    it is ``valid``, a packet, ``Σ|z − s|²``, ``Σ|s|²``, and the mean over subbands of ``Σ|e|² / ((n − 1) |c|²)``."""
    ports = len(valid)
    subbands = sums.shape[1] // ports
    for port in range(ports):
        errors = energies = disturbance = noise = present = 0.0
        for n in range(port, sums.shape[1], ports):
            error, energy = sums[0, n], sums[1, n]
            real, imaginary = sums[2, n] / energy, sums[3, n] / energy  # of c − 1
            residue = max(error - energy * (real * real + imaginary * imaginary), 0.0)
            disturbance += residue / ((1 + real) * (1 + real) + imaginary * imaginary + 1e-30)
            errors, energies, noise, present = (
                errors + error,
                energies + energy,
                noise + sums[4, n],
                present + sums[5, n],
            )
        if present:
            totals[port, 0] += 1
            totals[port, 1] += noise / (count * subbands)
        if present and valid[port]:
            totals[port, 2] += 1
            totals[port, 3] += errors
            totals[port, 4] += energies
            totals[port, 5] += disturbance / (subbands * (count - 1)) if count > 1 else 0.0
