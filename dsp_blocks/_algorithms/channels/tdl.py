"""The tapped delay lines TDL-A to E of 3GPP TR 38.901, section 7.7.2."""

import math

import numpy as np

from dsp_blocks._algorithms.channels.rays import RayModel
from dsp_blocks._algorithms.channels.rician import Rician
from dsp_blocks._channels import SINUSOIDS, jakes_shifts, tables
from dsp_blocks._core import Array

_SPECULAR_SHIFT = 0.7  # of the greatest, as the standard has it


class Tdl(RayModel, Rician):
    """Each tap is Rayleigh across the array, with Jakes's spectrum. D and E add a plane wave from the bearing."""

    reads: tuple[str, ...] = ("delay_spread_ns", "correlation")

    def _k_factor_db(self) -> float:
        table = tables()[self.name]
        first, *others = (power for _, power in table["rows"])
        return (
            first - 10 * math.log10(sum(10 ** (each / 10) for each in others)) if table["line_of_sight"] else -math.inf
        )

    def _rays(self, drop: int) -> tuple[Array, Array]:
        taps, users, antennas = len(self.path_delays), self.scenario.users, self.scenario.antennas
        shifts = jakes_shifts(self._random("channel arrivals", drop), taps, users)
        rays = self._scattered(np.empty((taps * SINUSOIDS, users, antennas), np.complex64), "channel", drop)
        rays = np.ascontiguousarray(rays.reshape(taps, SINUSOIDS, users, antennas).swapaxes(1, 2))
        rays *= np.sqrt(self._cluster_powers / self._scattered_power / SINUSOIDS, dtype=np.float32)[:, None, None, None]
        if self._table["line_of_sight"]:
            shifts[0], rays[0] = _SPECULAR_SHIFT, self._direct(1, "channel", drop)[0, :, None] / SINUSOIDS
        return shifts, rays


class TdlA(Tdl):
    name = "tdl-a"


class TdlB(Tdl):
    name = "tdl-b"


class TdlC(Tdl):
    name = "tdl-c"


class TdlD(Tdl):
    name = "tdl-d"
    reads = (*Tdl.reads, "user_angles")


class TdlE(Tdl):
    name = "tdl-e"
    reads = TdlD.reads
