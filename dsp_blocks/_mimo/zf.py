"""Zero-forcing precoding, plain and regularised."""

from functools import cached_property

import numpy as np

from dsp_blocks._core import Array, InputError
from dsp_blocks._mimo.bartlett import Bartlett
from dsp_blocks._mimo.beam_kernels import zero_forcing
from dsp_blocks._mimo.moments import GainMoments, IsotropicFading
from dsp_blocks._mimo.regularised import regularised_beams
from dsp_blocks._mimo.rule import CompiledRule
from dsp_blocks._scenario import Scenario


class Zf(CompiledRule):
    """The rows of ``conj((Ĥ Ĥᴴ)⁻¹ Ĥ)``, at unit norm. Users whose estimates are parallel get one beam."""

    cancels_interference = True

    @classmethod
    def check_scenario(cls, scenario: Scenario) -> None:
        if scenario.users >= scenario.antennas:
            raise InputError(
                f"users: zf needs fewer users ({scenario.users}) than antennas ({scenario.antennas}); "
                "lower users, raise antennas, or choose the precoder rzf or mr"
            )

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        if self._distinct is None:
            zero_forcing(estimate, amplitudes, 0.0, out)
            return
        beams = np.empty_like(distinct := estimate.take(self._distinct, axis=1))
        zero_forcing(distinct, np.ones(len(self._distinct), np.float32), 0.0, beams)
        np.multiply(beams[:, self.estimation.training.pilot], amplitudes[:, None], out)

    @cached_property
    def _distinct(self) -> Array | None:
        """One user of each pilot, if some share a pilot and the estimate cannot tell them apart."""
        first = np.unique(self.estimation.training.pilot, return_index=True)[1]
        return first if len(first) < self.scenario.users and self.estimation.shrinkage() is not None else None

    def gain_moments(self, fading: IsotropicFading) -> GainMoments:
        return fading.unit_norm_moments(self.scenario.antennas - self.scenario.users + 1, leak=fading.error_variance)

    def reduced_gains(self, draws: Bartlett) -> Array:
        return draws.along_inverse()


class Rzf(CompiledRule):
    """The rows of ``conj((Ĥ Ĥᴴ + λI)⁻¹ Ĥ)`` with λ = K/ρd, at unit norm."""

    cancels_interference = True

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        regulariser = self.scenario.users / self.scenario.downlink_power
        if estimate.shape[1] > estimate.shape[2]:
            regularised_beams(estimate, regulariser, amplitudes, True, out)  # Ĥ Ĥᴴ is singular
        else:
            zero_forcing(estimate, amplitudes, regulariser, out)
