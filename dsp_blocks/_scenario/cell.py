"""Large-scale fading in an annular cell."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp_blocks._core import InputError, parameter
from dsp_blocks._parameters import PARAMETERS
from dsp_blocks._scenario.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Cell:
    """A ring around the base station, with path loss and log-normal shadowing. The defaults are the paper's."""

    inner_radius: float = parameter(100.0, float, "Least distance of a user, in metres.", low=1e-3, high=1e6)
    outer_radius: float = parameter(1000.0, float, "Radius of the cell, in metres.", low=1e-3, high=1e6)
    path_loss_exponent: float = parameter(3.8, float, "Exponent of the path loss.", low=0, high=10)
    shadowing_db: float = parameter(8.0, float, "Standard deviation of the shadowing, in dB.", low=0, high=16)
    uniform_in: str = parameter("area", str, "How users are spread.", choices=("area", "distance"))

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            declared: Any = field.metadata["parameter"]
            object.__setattr__(self, field.name, declared.convert(field.name, getattr(self, field.name)))
        if self.inner_radius > self.outer_radius:
            raise InputError(f"inner_radius: {self.inner_radius:g} m is beyond outer_radius; give a smaller one")
        span = 10 * self.path_loss_exponent * math.log10(self.outer_radius / self.inner_radius) + 4 * self.shadowing_db
        if span > PARAMETERS["beta_db"].high:
            raise InputError(
                f"inner_radius: users near it would be up to {span:.0f} dB above the cell edge, past the limit of "
                f"{PARAMETERS['beta_db'].high} dB; raise it, or lower path_loss_exponent or shadowing_db"
            )

    def drop(self, scenario: Scenario, number: int = 0) -> Scenario:
        """The scenario with the ``beta_db`` of one random drop: K + 1 users are placed, and the weakest is left out.

        ``β = (d / outer_radius)^(−exponent) · 10^(shadowing_db · N(0, 1) / 10)``. Its median at the edge is one, so
        ``snr_down`` and ``snr_up`` are the median SNRs at the cell edge. The drop follows from the seed and ``number``.
        """
        generator = np.random.default_rng([scenario.seed, number])
        order = 2 if self.uniform_in == "area" else 1
        nearest = (self.inner_radius / self.outer_radius) ** order
        distance_db = 10 / order * np.log10(generator.uniform(nearest, 1, scenario.users + 1))
        levels = self.shadowing_db * generator.standard_normal(scenario.users + 1)
        levels -= self.path_loss_exponent * distance_db
        limits = PARAMETERS["beta_db"]
        return scenario.replace(beta_db=np.delete(levels, levels.argmin()).clip(limits.low, limits.high).tolist())
