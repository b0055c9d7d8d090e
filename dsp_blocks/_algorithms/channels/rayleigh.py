"""Rayleigh fading, white or correlated along a line of antennas half a wavelength apart."""

import math
from collections.abc import Hashable

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._channels import correlate
from dsp_blocks._core import Array
from dsp_blocks._numerics import fill_normal, random_key
from dsp_blocks._parameters import Parameters


class Rayleigh(ChannelModel):
    """Gaussian entries with ``E{h[m] conj(h[n])} = r^|m − n| exp(jπ (m − n) sin θ)``, for a user at the bearing θ."""

    reads: tuple[str, ...] = ("correlation",)
    _scattered_power = 1.0  # less where a subclass adds a direct path

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        self.isotropic = not scenario.correlation
        self._phase_steps = np.pi * np.sin(np.radians(scenario.user_angles))  # from one antenna to the next

    @property
    def laws(self) -> list[Hashable]:
        return super().laws if self.isotropic else list(self.scenario.user_angles)

    def covariance(self) -> Array | None:
        if self.isotropic:
            return None
        lags = np.subtract.outer(*[np.arange(self.scenario.antennas)] * 2)
        alike = 1 - self._scattered_power * (1 - self.scenario.correlation ** np.abs(lags))
        return alike * np.exp(1j * np.multiply.outer(self._phase_steps, lags))

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        return self._scattered(out, purpose, index)

    def _scattered(self, out: Array, purpose: str, index: int) -> Array:
        fill_normal(out, random_key(self.scenario.seed, purpose, index), 0, math.sqrt(self._scattered_power))
        if correlation := self.scenario.correlation:
            correlate(out, correlation * np.exp(1j * self._phase_steps), math.sqrt(1 - correlation**2))
        return out

    def _user_draws(self, blocks: int, each: int, purpose: str, index: int) -> Array:
        """CN(0, 1) numbers, ``(blocks, users, each)``."""
        draws = np.empty((1, blocks * self.scenario.users, each), np.complex64)
        return fill_normal(draws, random_key(self.scenario.seed, purpose, index)).reshape(blocks, -1, each)
