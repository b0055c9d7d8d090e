"""The tapped delay lines TDL-A to E of 3GPP TR 38.901, section 7.7.2."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._channels.line import Line
from dsp_blocks._channels.rays import DelayLine, Rays
from dsp_blocks._channels.spreading import SINUSOIDS, jakes_shifts
from dsp_blocks._numerics import keyed_generator, random_key

_SPECULAR_SHIFT = 0.7  # of the greatest, as the standard has it


class TappedLine(DelayLine):
    """Each tap is Rayleigh across the array, with Jakes's spectrum. D and E add a plane wave from the bearing."""

    def __init__(self, name: str, antennas: int, user_angles: ArrayLike, correlation: float = 0.0) -> None:
        super().__init__(name)
        direct = self.powers[0] / self.powers[1:].sum()
        self.k_factor_db = 10 * math.log10(direct) if self._table["line_of_sight"] else -math.inf
        self._line = Line(antennas, user_angles, correlation, self.k_factor_db)

    def rays(self, seed: int, drop: int) -> Rays:
        line, taps = self._line, len(self.powers)
        shifts = jakes_shifts(keyed_generator(seed, "channel arrivals", drop), taps, line.shape[0])
        rays = line.scattered(
            np.empty((taps * SINUSOIDS, *line.shape), np.complex64), random_key(seed, "channel", drop)
        )
        rays = np.ascontiguousarray(rays.reshape(taps, SINUSOIDS, *line.shape).swapaxes(1, 2))
        rays *= np.sqrt(self.powers / line.scattered_power / SINUSOIDS, dtype=np.float32)[:, None, None, None]
        if self._table["line_of_sight"]:
            direct = line.direct(1, random_key(seed, "channel direct phase", drop))
            shifts[0], rays[0] = _SPECULAR_SHIFT, direct[0, :, None] / SINUSOIDS
        return Rays(shifts, rays)
