"""What the 3GPP models share: delayed clusters of rays, each ray with a Doppler shift and a signature on the array."""

import functools
import tomllib
from importlib import resources
from typing import Any

import numpy as np
from numpy import uint32

from dsp_blocks._core import Array
from dsp_blocks._numerics import inline, kernel, product, sin_cos


@functools.cache
def tables() -> dict[str, Any]:
    """The figures of TR 38.901, by model."""
    return tomllib.loads(resources.files(__package__).joinpath("tr38901.toml").read_text(encoding="utf-8"))


@inline
def phasor(turns: float) -> np.complex64:
    """``exp(j2π · turns)``, from the sine and cosine of half the angle."""
    sine, cosine = sin_cos(uint32(np.int32((turns - np.floor(turns) - 0.5) * (2.0**32 - 2)) & ~1))
    return np.complex64(complex(sine * sine - cosine * cosine, np.float32(-2) * sine * cosine))


@kernel
def sum_rays(cycles: Array, shifts: Array, signatures: Array, out: Array) -> None:
    turned = np.empty((len(cycles), shifts.shape[2]), np.complex64)
    for cluster in range(shifts.shape[0]):
        for user in range(shifts.shape[1]):
            for time in range(len(cycles)):
                for ray in range(shifts.shape[2]):
                    turned[time, ray] = phasor(cycles[time] * shifts[cluster, user, ray])
            product(turned, signatures[cluster, user], out[:, cluster, user])
