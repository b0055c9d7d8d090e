"""The fading of a network."""

from functools import cached_property

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._channels import SiteFading
from dsp_blocks._core import Array
from dsp_blocks._numerics import random_key
from dsp_blocks._parameters import Parameters


class Deployed(ChannelModel):
    """Rayleigh fading with the deployment's β and correlation, independent from site to site."""

    @cached_property
    def _sites(self) -> list[SiteFading]:
        return [SiteFading(site.large_scale, site.correlation, site.number) for site in self.scenario.network.sites]

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        key, antennas = random_key(self.scenario.seed, purpose, index), self.scenario.antennas
        drawn = np.empty((self.scenario.users, antennas, len(out)), np.complex64)
        for number, site in enumerate(self._sites):
            out[:, :, number * antennas : (number + 1) * antennas] = site.fill(drawn, key).transpose(2, 0, 1)
        return out


def channel_model(scenario: Parameters) -> ChannelModel:
    """The scenario's channel model."""
    return Deployed(scenario) if scenario.networked else scenario.algorithms.channel(scenario)
