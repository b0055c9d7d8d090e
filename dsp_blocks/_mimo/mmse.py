"""MMSE precoding, which spares the users of other sites too."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._mimo.estimation import EstimateStatistics
from dsp_blocks._mimo.regularised import regularised_beams
from dsp_blocks._mimo.rule import CompiledRule


class Mmse(CompiledRule):
    """``conj((Σ_i (ĥ_i ĥ_iᴴ + C_i) + I/ρu)⁻¹ ĥ_k)`` at unit norm, over all users. C is the covariance of the error."""

    cancels_interference = True
    uses_all_users = True
    blocks_last = True
    _kept: tuple[EstimateStatistics, Array | float] | None = None

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        regularised_beams(estimate, self._loading(), amplitudes, True, out)

    def _loading(self) -> Array | float:
        if self._kept is None or self._kept[0] is not self.statistics:  # which change, where they are learned
            self._kept = self.statistics, self._find_loading()
        return self._kept[1]

    def _find_loading(self) -> Array | float:
        noise, errors = 1 / self.scenario.uplink_power, self.estimation.error_covariance()
        if errors is None:
            return float(self.statistics.error_variance.sum()) + noise
        rounding = 1e-13 * self.estimation.large_scale.sum() * len(errors)
        return np.ascontiguousarray(errors + (noise + rounding) * np.eye(len(errors)), complex)
