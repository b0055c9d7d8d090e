"""What the 3GPP models share: delayed clusters of rays, each ray with a Doppler shift and a signature on the array."""

import functools
import tomllib
from abc import abstractmethod
from importlib import resources
from typing import Any

import numpy as np
from numpy import uint32

from dsp_blocks._channels.model import ChannelModel
from dsp_blocks._core import Array
from dsp_blocks._numerics import inline, kernel, product, sin_cos
from dsp_blocks._scenario import Scenario


@functools.cache
def tables() -> dict[str, Any]:
    """The figures of TR 38.901, by model."""
    return tomllib.loads(resources.files(__package__).joinpath("tr38901.toml").read_text(encoding="utf-8"))


class RayModel(ChannelModel):
    """``h(t, f) = Σ_c exp(−j2π f τ_c) Σ_r exp(j2π ν_cr t) s_cr``: a closed form in t, so no past is kept."""

    wideband = True
    path_delays: Array

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._table = tables()[self.name]
        self._rows = np.array(self._table["rows"])
        self.path_delays = self._rows[:, 0] * scenario.delay_spread_ns * 1e-9  # of each cluster, in seconds
        powers = 10 ** (self._rows[:, 1] / 10)
        self._cluster_powers = powers / powers.sum()

    @property
    def notes(self) -> list[str]:
        prefix = self.scenario.prefix / self.scenario.sample_rate
        if (late := self._cluster_powers[self.path_delays > prefix].sum()) < 1e-3:
            return []
        return [f"{late:.1%} of the channel's power comes after the prefix of {prefix * 1e9:.0f} ns"]

    def response(self, random: np.random.Generator, times: Array, frequencies: Array) -> Array:
        return self._from_paths(int(random.integers(2**62)), times, frequencies)

    def path_gains(self, drop: int, times: Array) -> Array:
        if not self._terms or self._terms[0] != drop:
            self._terms = drop, *self._rays(drop)
        _, shifts, signatures = self._terms
        out = np.empty((len(times), *shifts.shape[:2], signatures.shape[3]), np.complex64)
        _sum_rays(self.doppler_shift * np.asarray(times, float), shifts, signatures, out)
        return out

    @abstractmethod
    def _rays(self, drop: int) -> tuple[Array, Array]:
        """Each ray's share of the greatest Doppler shift, ``(clusters, users, rays)``, and its complex64 signature."""


@inline
def phasor(turns: float) -> np.complex64:
    """``exp(j2π · turns)``, from the sine and cosine of half the angle."""
    sine, cosine = sin_cos(uint32(np.int32((turns - np.floor(turns) - 0.5) * (2.0**32 - 2)) & ~1))
    return np.complex64(complex(sine * sine - cosine * cosine, np.float32(-2) * sine * cosine))


@kernel
def _sum_rays(cycles: Array, shifts: Array, signatures: Array, out: Array) -> None:
    turned = np.empty((len(cycles), shifts.shape[2]), np.complex64)
    for cluster in range(shifts.shape[0]):
        for user in range(shifts.shape[1]):
            for time in range(len(cycles)):
                for ray in range(shifts.shape[2]):
                    turned[time, ray] = phasor(cycles[time] * shifts[cluster, user, ray])
            product(turned, signatures[cluster, user], out[:, cluster, user])
