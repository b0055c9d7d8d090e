"""MMSE precoding, which spares the users of other sites too."""

from functools import cached_property

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._mimo.regularised import regularised_beams
from dsp_blocks._mimo.rule import CompiledRule


class Mmse(CompiledRule):
    """``conj((Σ_i (ĥ_i ĥ_iᴴ + C_i) + I/ρu)⁻¹ ĥ_k)`` at unit norm, over all users. C is the covariance of the error."""

    cancels_interference = True
    uses_all_users = True

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        regularised_beams(estimate, self._loading(), amplitudes, True, out)

    def _loading(self) -> Array | float:
        if self._correlated_loading is not None:
            return self._correlated_loading
        return float(self.statistics.error_variance.sum()) + 1 / self.scenario.uplink_power  # these may be learned

    @cached_property
    def _correlated_loading(self) -> Array | None:
        errors = self.estimation.error_covariance()
        if errors is None:
            return None
        floor = 1 / self.scenario.uplink_power + 1e-13 * self.estimation.large_scale.sum() * len(errors)
        return errors + floor * np.eye(len(errors))
