"""The channel estimates that scale the despread pilots."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._mimo.estimation import ChannelEstimation


class Lmmse(ChannelEstimation):
    """The linear MMSE estimate of entries that are uncorrelated: the paper's."""

    def shrinkage(self) -> Array | None:
        return self.large_scale / (self.large_scale + self.contamination + self.noise_variance)

    def estimate(self, observed: Array) -> Array:
        return np.asarray(self.shrinkage()).astype(np.float32)[:, None] * observed


class Ls(Lmmse):
    """The least-squares estimate."""

    def shrinkage(self) -> Array:
        return np.ones_like(self.large_scale)
