"""Rician fading: a direct path beside the scattered ones."""

import math

import numpy as np

from dsp_blocks._channels.model import mixed
from dsp_blocks._channels.rayleigh import Rayleigh
from dsp_blocks._channels.spreading import term_purposes
from dsp_blocks._core import Array
from dsp_blocks._scenario import Scenario


class Rician(Rayleigh):
    """A plane wave from each user's bearing, with a phase of its own in each block, and Rayleigh fading besides."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.isotropic = False
        self._scattered_power = 1 / (1 + 10 ** (scenario.k_factor_db / 10))
        wave = np.exp(1j * np.outer(self._phase_steps, np.arange(scenario.antennas)))
        self._wave = ((1 + 10 ** (-scenario.k_factor_db / 10)) ** -0.5 * wave).astype(np.complex64)

    def fill_terms(self, out: Array, frame: int) -> None:
        self._add_direct(self._scattered_terms(out, frame), out.shape[1], frame)

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        self._scattered(out, purpose, index, self._scattered_power)
        out += self._direct(len(out), purpose, index)
        return out

    def _wideband_terms(self, terms: int, frequencies: Array, frame: int) -> Array:
        """The direct path has no delay, so it is the same at every frequency."""
        weights = self._tap_weights(frequencies, self._last_tap)
        taps = np.empty((terms, weights.shape[1], *self._wave.shape), np.complex64)
        return self._add_direct(mixed(weights, self._scattered_terms(taps, frame)), 1, frame)

    def _scattered_terms(self, out: Array, frame: int) -> Array:
        for term, purpose in zip(out, term_purposes(len(out)), strict=True):
            self._scattered(term, purpose, frame, self._scattered_power)
        return out

    def _direct(self, blocks: int, purpose: str, index: int) -> Array:
        return np.exp(1j * np.angle(self._user_draws(blocks, 1, f"{purpose} direct phase", index))) * self._wave

    def _add_direct(self, out: Array, blocks: int, frame: int) -> Array:
        """The direct path turns as exp(j x cos ψ) for a random heading ψ: this is its Jacobi-Anger expansion."""
        direct = self._direct(blocks, "channel", frame)
        heading = np.angle(self._user_draws(blocks, 1, "channel heading", frame))
        for order, term in enumerate(out):
            term += direct * (math.sqrt(2) * 1j**order * np.cos(order * heading) if order else 1)
        return out
