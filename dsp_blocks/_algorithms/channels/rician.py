"""Rician fading: a direct path beside the scattered ones."""

import math

import numpy as np

from dsp_blocks._algorithms.channels.rayleigh import Rayleigh
from dsp_blocks._channels import term_purposes
from dsp_blocks._core import Array
from dsp_blocks._parameters import Parameters


class Rician(Rayleigh):
    """A plane wave from each user's bearing, with a phase of its own in each block, and Rayleigh fading besides."""

    reads: tuple[str, ...] = ("k_factor_db", "correlation", "user_angles")

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        k_factor_db = self._k_factor_db()
        self._scattered_power = 1 / (1 + 10 ** (k_factor_db / 10))
        self.isotropic &= self._scattered_power == 1
        wave = np.exp(1j * np.outer(self._phase_steps, np.arange(scenario.antennas)))
        self._wave = ((1 + 10 ** (-k_factor_db / 10)) ** -0.5 * wave).astype(np.complex64)

    def fill_terms(self, out: Array, frame: int) -> None:
        """The direct path turns as exp(j x cos ψ) for a random heading ψ: this is its Jacobi-Anger expansion."""
        direct, heading = self._direct(out.shape[1], "channel", frame), self._heading(out.shape[1], frame)
        for order, (term, purpose) in enumerate(zip(out, term_purposes(len(out)), strict=True)):
            self._scattered(term, purpose, frame)
            term += direct * (math.sqrt(2) * 1j**order * np.cos(order * heading) if order else 1)

    def path_gains(self, drop: int, times: Array) -> Array:
        """The direct path is on the first tap alone."""
        gains = self._aged(drop, times, lambda purpose: self._taps(self._scattered, self._last_tap, purpose, drop))
        turns = self.doppler_shift * times[:, None, None] * np.cos(self._heading(1, drop))
        gains[:, 0] += self._direct(1, "channel", drop) * np.exp(2j * np.pi * turns)
        return gains

    def _k_factor_db(self) -> float:
        return self.scenario.k_factor_db

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        self._scattered(out, purpose, index)
        out += self._direct(len(out), purpose, index)
        return out

    def _direct(self, blocks: int, purpose: str, index: int) -> Array:
        return np.exp(1j * np.angle(self._user_draws(blocks, 1, f"{purpose} direct phase", index))) * self._wave

    def _heading(self, blocks: int, index: int) -> Array:
        return np.angle(self._user_draws(blocks, 1, "channel heading", index))
