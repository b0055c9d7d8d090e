"""What a user is told: constants that follow the large-scale fading alone (the paper's Remark 1)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dsp_blocks._core import Array


@dataclass(frozen=True)
class SlowConstants:
    """Arrays are float32 ``(users,)``. Noise has unit power. With Doppler, they are those of the unaged channel."""

    power: Array  # ρd η_k
    interference: Array  # ρd E{Σ_{k' ≠ k} η_k' |α_kk'|²}
    mean_gain: Array  # E{α_kk}, which is real
    mean_amplitude: Array  # E{|α_kk|}
    gain_variance: Array  # Var{α_kk}
    interference_slope: Array  # of the least-squares line of the interference against |α_kk|²
    prior: Array  # the joint law of gain and interference that ``bayes`` uses, in a layout of its own

    def noise_at(self, squared_gain: Array) -> Array:
        """The noise plus the interference to be expected where ``|α|²`` has the given values, ``(..., users)``."""
        mean_square = self.mean_gain**2 + self.gain_variance
        return 1 + np.maximum(self.interference + self.interference_slope * (squared_gain - mean_square), 0)

    def of_users(self, users: range) -> Self:
        """A copy with the constants of some users alone."""
        return type(self)(*(value[users] for value in vars(self).values()))
