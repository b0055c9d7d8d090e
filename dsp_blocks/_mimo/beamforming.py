"""Precoding vectors from a channel estimate: MR, ZF, regularised ZF and long-term MR.

The channel ``h[k, m]`` is physically reciprocal: the uplink gives ``Σ_k h[k, m] u[k]`` and the downlink
``Σ_m h[k, m] x[m]``. The paper's ``g_k`` is therefore ``conj(h[k])``.
"""

import math

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, Block, Chunk, Input, Output, aligned_zeros, checked
from dsp_blocks._mimo.estimation import estimate_variance
from dsp_blocks._mimo.power_control import power_shares
from dsp_blocks._numerics import inline, inner_products, kernel, product
from dsp_blocks._scenario import Scenario

_BATCH = 32  # subbands inverted side by side, one in each vector lane
_SMALLEST_PIVOT = 1e-6  # of the diagonal entry: below it, single precision sees the user as a mix of the others


@kernel
def _invert(real: Array, imaginary: Array, count: int) -> None:
    """Invert ``count`` Hermitian positive matrices ``(row, column, matrix)`` in place, by Gauss-Jordan elimination.

    A row that depends on earlier rows is left out: its row and column of the result are zero.
    """
    size = real.shape[0]
    floor = np.empty((size, _BATCH), np.float32)
    factor = np.empty((2, _BATCH), np.float32)
    for k in range(size):
        for n in range(count):
            floor[k, n] = float32(_SMALLEST_PIVOT) * real[k, k, n] + float32(1e-36)
    for k in range(size):
        for n in range(count):
            factor[0, n] = float32(1) / real[k, k, n] if real[k, k, n] > floor[k, n] else float32(0)
            real[k, k, n], imaginary[k, k, n] = 1, 0
        for column in range(size):
            for n in range(count):
                real[k, column, n] *= factor[0, n]
                imaginary[k, column, n] *= factor[0, n]
        for row in range(size):
            if row == k:
                continue
            for n in range(count):
                factor[0, n], factor[1, n] = real[row, k, n], imaginary[row, k, n]
                real[row, k, n], imaginary[row, k, n] = 0, 0
            _subtract_row(real, imaginary, row, k, factor, count)


@inline
def _subtract_row(real: Array, imaginary: Array, row: int, k: int, by: Array, count: int) -> None:
    for column in range(real.shape[0]):
        for n in range(count):
            a, b = real[k, column, n], imaginary[k, column, n]
            real[row, column, n] -= by[0, n] * a - by[1, n] * b
            imaginary[row, column, n] -= by[0, n] * b + by[1, n] * a


@inline
def _energy(parts: Array, k: int) -> float32:
    """Of row k; 0 if single precision cannot hold it."""
    total = float32(0)
    for n in range(parts.shape[1]):
        total += parts[k, n] * parts[k, n]
    return total if 1e-36 < total < math.inf else float32(0)


@inline
def _conjugate_rows(parts: Array, amplitudes: Array, energies: Array, out: Array) -> None:
    """``out[k] = conj(row k) · amplitudes[k] / √energies[k]``, on real and imaginary parts; zero without energy."""
    for k in range(len(parts)):
        if energies[k]:
            scale = amplitudes[k] / np.sqrt(energies[k])
            for n in range(parts.shape[1]):
                out[k, n] = parts[k, n] * (-scale if n & 1 else scale)
        else:
            for n in range(parts.shape[1]):
                out[k, n] = 0


@kernel
def maximum_ratio(estimate: Array, amplitudes: Array, normalise: bool, out: Array) -> None:
    """The conjugate of each user's estimate, at unit norm if asked, times its amplitude."""
    parts, out_parts, energies = estimate.view(np.float32), out.view(np.float32), np.empty_like(amplitudes)
    for subband in range(len(estimate)):
        for k in range(len(energies)):
            energies[k] = _energy(parts[subband], k) if normalise else float32(1)
        _conjugate_rows(parts[subband], amplitudes, energies, out_parts[subband])


@kernel
def zero_forcing(estimate: Array, amplitudes: Array, regulariser: float, out: Array) -> None:
    """The rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)``, each scaled to its amplitude. A user that cannot be told apart gets MR."""
    subbands, users, antennas = estimate.shape
    real, imaginary = np.empty((users, users, _BATCH), np.float32), np.empty((users, users, _BATCH), np.float32)
    square, rows = np.empty((users, users), np.complex64), np.empty((users, antennas), np.complex64)
    parts, out_parts, energies = rows.view(np.float32), out.view(np.float32), np.empty_like(amplitudes)
    for first in range(0, subbands, _BATCH):
        count = min(_BATCH, subbands - first)
        for n in range(count):
            channel = estimate[first + n]
            for top in range(0, users, 5):  # the Gram matrix is Hermitian: its lower triangle is enough
                inner_products(channel[top : top + 5], channel[: top + 5], True, square[top : top + 5])
            for row in range(users):
                for column in range(row):
                    real[row, column, n] = real[column, row, n] = square[row, column].real
                    imaginary[row, column, n] = square[row, column].imag
                    imaginary[column, row, n] = -square[row, column].imag
                real[row, row, n], imaginary[row, row, n] = square[row, row].real + float32(regulariser), 0
        _invert(real, imaginary, count)
        for n in range(count):
            for row in range(users):
                for column in range(users):
                    square[row, column] = complex(real[row, column, n], imaginary[row, column, n])
            product(square, estimate[first + n], rows)
            for k in range(users):
                energies[k] = _energy(parts, k)
                if not energies[k]:
                    for m in range(antennas):
                        rows[k, m] = estimate[first + n, k, m]
                    energies[k] = _energy(parts, k)
            _conjugate_rows(parts, amplitudes, energies, out_parts[first + n])


def _overloaded_rows(estimate: Array, regulariser: float) -> Array:
    """With more users than antennas ``Ĥ Ĥᴴ`` is singular, so take the equal ``Ĥ (Ĥᴴ Ĥ + λI)⁻¹``, rows rescaled."""
    channel = estimate.astype(complex)
    gram = channel.conj().swapaxes(1, 2) @ channel
    diagonal = np.einsum("smm->sm", gram)
    diagonal += regulariser + 1e-14 * diagonal  # never lost in rounding
    rows = channel @ np.linalg.inv(gram)
    return (rows / (np.abs(rows).max(axis=2, keepdims=True) + 1e-300)).astype(np.complex64)


class _Rule:
    """A scenario's precoder, with the given amplitude for each user."""

    def __init__(self, scenario: Scenario, amplitudes: Array) -> None:
        self._precoder = scenario.precoder
        self._regulariser = scenario.users / scenario.downlink_power if scenario.precoder == "rzf" else 0.0
        if scenario.precoder == "mr-long-term":
            amplitudes = amplitudes / np.sqrt(scenario.antennas * estimate_variance(scenario))
        self._amplitudes = amplitudes.astype(np.float32)

    def __call__(self, estimate: Array, out: Array) -> None:
        if self._precoder == "rzf" and estimate.shape[1] > estimate.shape[2]:
            maximum_ratio(_overloaded_rows(estimate, self._regulariser), self._amplitudes, True, out)
        elif self._precoder in ("zf", "rzf"):
            zero_forcing(estimate, self._amplitudes, self._regulariser, out)
        else:
            maximum_ratio(estimate, self._amplitudes, self._precoder == "mr", out)


def precoding_vectors(estimate: ArrayLike, scenario: Scenario) -> Array:
    """The vectors ``a_k`` of the scenario's precoder. Both arrays are ``(subbands, users, antennas)``.

    ``mr`` is ``conj(ĥ_k)``; ``zf`` and ``rzf`` are the rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)``, with λ = 0 and λ = K/ρd. All
    three have unit norm. ``mr-long-term`` is ``conj(ĥ_k) / √(M γ_k)``, of unit norm on average.
    """
    estimate = checked("estimate", estimate, ("subbands", scenario.users, "antennas"))
    out = aligned_zeros(estimate.shape)
    _Rule(scenario, np.ones(scenario.users))(estimate, out)
    return out


class Beamformer(Block):
    """Once a frame: the channel estimate in, the weights ``√(ρd η_k) · a_k`` out, ``(subbands, users, antennas)``."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self.output = Output(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self._rule = _Rule(scenario, np.sqrt(scenario.downlink_power * power_shares(scenario)))

    def work(self, estimate: Chunk) -> None:
        out = self.output.buffer(1)
        self._rule(estimate.samples[0], out[0])
        self.output.send(out, estimate)
