"""What the 3GPP models share: delayed clusters of rays, each ray with a Doppler shift and a signature on the array."""

import functools
import tomllib
from abc import ABC, abstractmethod
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from numpy import uint32

from dsp_blocks._core import Array
from dsp_blocks._numerics import inline, kernel, product, sin_cos


@functools.cache
def tables() -> dict[str, Any]:
    """The figures of TR 38.901, by model."""
    return tomllib.loads(resources.files(__package__).joinpath("tr38901.toml").read_text(encoding="utf-8"))


class Rays(NamedTuple):
    """One realisation: ``h(t, f) = Σ_c exp(−j2π f τ_c) Σ_r exp(j2π ν_cr t) s_cr``, a closed form in t."""

    shifts: Array  # ν over the greatest Doppler shift, (clusters, users, rays)
    signatures: Array  # s, complex64 (clusters, users, rays, antennas)

    def at(self, cycles: Array) -> Array:
        """Each cluster's gain after so many cycles of the greatest shift, ``(times, clusters, users, antennas)``."""
        out = np.empty((len(cycles), *self.shifts.shape[:2], self.signatures.shape[3]), np.complex64)
        _sum_rays(np.asarray(cycles, float), self.shifts, self.signatures, out)
        return out


class DelayLine(ABC):
    """The model of that ``name``: its table, and the delay over the RMS spread and the power of each cluster."""

    def __init__(self, name: str) -> None:
        self._table = tables()[name]
        self._rows = np.array(self._table["rows"])
        powers = 10 ** (self._rows[:, 1] / 10)
        self.delays, self.powers = self._rows[:, 0], powers / powers.sum()

    @abstractmethod
    def rays(self, seed: int, drop: int) -> Rays:
        """The realisation of that number."""


def delay_phasors(frequencies: Array, delays: Array) -> Array:
    """What each delay multiplies each frequency by, complex64 ``(frequencies, paths)``."""
    return np.exp(-2j * np.pi * np.multiply.outer(frequencies, delays)).astype(np.complex64)


def sum_paths(phasors: Array, gains: Array) -> Array:
    """From the paths' ``gains`` ``(times, paths, users, antennas)`` to the response, with frequencies for paths."""
    return (phasors @ gains.reshape(*gains.shape[:2], -1)).reshape(len(gains), -1, *gains.shape[2:])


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
