"""What the 3GPP models share."""

from abc import abstractmethod

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._channels import sum_rays, tables
from dsp_blocks._core import Array
from dsp_blocks._parameters import Parameters


class RayModel(ChannelModel):
    """``h(t, f) = Σ_c exp(−j2π f τ_c) Σ_r exp(j2π ν_cr t) s_cr``: a closed form in t, so no past is kept."""

    wideband = True
    path_delays: Array

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        self._table = tables()[self.name]
        self._rows = np.array(self._table["rows"])
        self.path_delays = self._rows[:, 0] * scenario.delay_spread_ns * 1e-9  # of each cluster, in seconds
        powers = 10 ** (self._rows[:, 1] / 10)
        self._cluster_powers = powers / powers.sum()

    @property
    def notes(self) -> list[str]:
        prefix = self.scenario.prefix / self.scenario.sample_rate
        if (late := self._cluster_powers[self.path_delays > prefix].sum()) < 1e-3:
            return []
        return [f"{late:.1%} of the channel's power comes after the prefix of {prefix * 1e9:.0f} ns"]

    def response(self, random: np.random.Generator, times: Array, frequencies: Array) -> Array:
        return self._from_paths(int(random.integers(2**62)), times, frequencies)

    def path_gains(self, drop: int, times: Array) -> Array:
        if not self._terms or self._terms[0] != drop:
            self._terms = drop, *self._rays(drop)
        _, shifts, signatures = self._terms
        out = np.empty((len(times), *shifts.shape[:2], signatures.shape[3]), np.complex64)
        sum_rays(self.doppler_shift * np.asarray(times, float), shifts, signatures, out)
        return out

    @abstractmethod
    def _rays(self, drop: int) -> tuple[Array, Array]:
        """Each ray's share of the greatest Doppler shift, ``(clusters, users, rays)``, and its complex64 signature."""
