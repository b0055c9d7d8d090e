"""How like a frame's pilots are to their forecast, and to the pilots before."""

import cmath

import numpy as np

from dsp_blocks._core import Array, aligned_zeros, fft_size
from dsp_blocks._numerics import Fft, kernel


@kernel
def _overlap(observed: Array, forecast: Array, last: Array, products: Array, energies: Array) -> None:
    """The channels have real and imaginary parts in turn."""
    users = observed.shape[1]
    for subband in range(len(observed)):
        for user in range(users):
            own = observed[subband, user]
            for which, other in enumerate((forecast[subband, user], last[subband, user])):
                along = across = own_energy = energy = np.float32(0)
                for n in range(len(own) // 2):
                    a, b, c, d = own[2 * n], own[2 * n + 1], other[2 * n], other[2 * n + 1]
                    along, across = along + a * c + b * d, across + b * c - a * d
                    own_energy, energy = own_energy + a * a + b * b, energy + c * c + d * d
                products[subband, which * users + user] = complex(along, across)
                energies[0, user] += own_energy / 2
                energies[1 + which, user] += energy


@kernel
def _fit_turns(products: Array, peaks: Array, step: float, turns: Array, overlaps: Array) -> None:
    """For each column, the phase and the slope that fit best: Newton's steps from the peak of its transform."""
    for column in range(products.shape[1]):
        slope, total = peaks[column] * step, 0j
        for last in (False, False, True):
            total = first = second = 0j
            back, phasor = cmath.exp(-1j * slope), 1 + 0j
            for n in range(len(products)):
                term = products[n, column] * phasor
                total, first, second, phasor = total + term, first + n * term, second + n * n * term, phasor * back
            curvature = (second * total.conjugate() - first * first.conjugate()).real
            if curvature > 0 and not last:
                slope += min(max((first * total.conjugate()).imag / curvature, -step / 2), step / 2)
        overlaps[column] = abs(total)
        onwards, phasor = cmath.exp(1j * slope), cmath.exp(1j * cmath.phase(total))
        for n in range(len(products)):
            turns[n, column], phasor = phasor, phasor * onwards


@kernel
def turned(channels: Array, turns: Array) -> Array:
    """Each of some ``channels``, ``(any, subbands, users, antennas)``, times the ``turns`` ``(subbands, users)``."""
    out = np.empty_like(channels)
    rows, targets, factors = channels.reshape(-1, channels.shape[3]), out.reshape(-1, channels.shape[3]), turns.ravel()
    for row in range(len(rows)):
        factor = factors[row % len(factors)]
        for antenna in range(rows.shape[1]):
            targets[row, antenna] = rows[row, antenna] * factor
    return out


class Likeness:
    """For channels ``(subbands, users, antennas)``. Unless they are ``coherent``, each user has any phase and delay."""

    def __init__(self, subbands: int, users: int, coherent: bool) -> None:
        size = max(32, fft_size(2 * subbands))
        self._products, self._by_delay = aligned_zeros((subbands, 2 * users)), aligned_zeros((size, 2 * users))
        self._to_delays = None if coherent else Fft(size)

    def __call__(self, observed: Array, forecast: Array, last: Array) -> tuple[Array, Array, Array | None]:
        """The energies of all three, ``(3, users)``. Then the first's real inner products with the second, the third,
        and the third at its best phase. Then any phasors ``(2, subbands, users)`` that turn the others into it."""
        products, energies = self._products, np.zeros((3, observed.shape[1]))
        _overlap(observed.view(np.float32), forecast.view(np.float32), last.view(np.float32), products, energies)
        if self._to_delays is None:
            sums = products.sum(axis=0, dtype=complex).reshape(2, -1)
            return energies, np.array([*sums.real, np.abs(sums[1])]), None
        self._to_delays(products, self._by_delay)
        turns, overlaps = np.empty_like(products), np.empty(products.shape[1])
        _fit_turns(products, np.abs(self._by_delay).argmax(axis=0), 2 * np.pi / len(self._by_delay), turns, overlaps)
        return energies, overlaps.reshape(2, -1)[[0, 1, 1]], turns.reshape(len(turns), 2, -1).swapaxes(0, 1).copy()
