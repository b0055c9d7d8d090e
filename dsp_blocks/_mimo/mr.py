"""Maximum-ratio precoding."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._mimo.bartlett import Bartlett
from dsp_blocks._mimo.beam_kernels import maximum_ratio
from dsp_blocks._mimo.moments import GainMoments, IsotropicFading
from dsp_blocks._mimo.rule import CompiledRule


class Mr(CompiledRule):
    """``conj(ĥ_k)``, at unit norm."""

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        maximum_ratio(estimate, amplitudes, True, out)

    def gain_moments(self, fading: IsotropicFading) -> GainMoments:
        return fading.unit_norm_moments(self.scenario.antennas, leak=fading.large_scale)

    def reduced_gains(self, draws: Bartlett) -> Array:
        return draws.along_rows()


class MrLongTerm(CompiledRule):
    """``conj(ĥ_k) / √(M γ_k)``, of unit norm on average."""

    name = "mr-long-term"

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        maximum_ratio(estimate, (amplitudes / self._norms()).astype(np.float32), False, out)

    def gain_moments(self, fading: IsotropicFading) -> GainMoments:
        antennas, known = self.scenario.antennas, self.statistics.known_variance
        variance = fading.large_scale + (antennas + 1) * fading.spread * known
        return GainMoments(fading.large_scale, np.sqrt(antennas * known), variance)

    def reduced_gains(self, draws: Bartlett) -> Array:
        return draws.along_rows(self._norms()[:, None] / draws.scale)

    def _norms(self) -> Array:
        return np.sqrt(self.scenario.antennas * self.statistics.variance)
