"""Zero-forcing precoding, plain and regularised."""

import numpy as np

from dsp_blocks._core import Array, InputError
from dsp_blocks._mimo.bartlett import Bartlett
from dsp_blocks._mimo.beam_kernels import maximum_ratio, zero_forcing
from dsp_blocks._mimo.moments import GainMoments, IsotropicFading
from dsp_blocks._mimo.rule import CompiledRule
from dsp_blocks._scenario import Scenario


class Zf(CompiledRule):
    """The rows of ``conj((Ĥ Ĥᴴ)⁻¹ Ĥ)``, at unit norm."""

    cancels_interference = True

    @classmethod
    def check_scenario(cls, scenario: Scenario) -> None:
        if scenario.users >= scenario.antennas:
            raise InputError(
                f"users: zf needs fewer users ({scenario.users}) than antennas ({scenario.antennas}); "
                "lower users, raise antennas, or choose the precoder rzf or mr"
            )

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        zero_forcing(estimate, amplitudes, 0.0, out)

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
            maximum_ratio(_overloaded_rows(estimate, regulariser), amplitudes, True, out)
        else:
            zero_forcing(estimate, amplitudes, regulariser, out)


def _overloaded_rows(estimate: Array, regulariser: float) -> Array:
    """With more users than antennas ``Ĥ Ĥᴴ`` is singular, so take the equal ``Ĥ (Ĥᴴ Ĥ + λI)⁻¹``, rows rescaled."""
    channel = estimate.astype(complex)
    gram = channel.conj().swapaxes(1, 2) @ channel
    diagonal = np.einsum("smm->sm", gram)
    diagonal += regulariser + 1e-14 * diagonal  # never lost in rounding
    rows = channel @ np.linalg.inv(gram)
    return (rows / (np.abs(rows).max(axis=2, keepdims=True) + 1e-300)).astype(np.complex64)
