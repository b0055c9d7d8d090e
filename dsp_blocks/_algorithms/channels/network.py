"""A channel model at each site of a network, with the deployment's β, and its correlation or its bearings."""

import functools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._channels import SiteFading
from dsp_blocks._core import Array, Own
from dsp_blocks._deployment import Site
from dsp_blocks._numerics import random_key
from dsp_blocks._parameters import PLAIN_SITE, Parameters


def channel_model(scenario: Parameters) -> ChannelModel:
    """The channel between all sites and all users."""
    return NetworkChannel(scenario) if scenario.networked else scenario.algorithms.channel(scenario)


def _site_model(scenario: Parameters, site: int, seed: int) -> ChannelModel:
    """In a network it has unit power, and draws of the site's own."""
    if not scenario.networked:
        return channel_model(scenario if seed == scenario.seed else scenario.replace(seed=seed))
    users, seed = list(range(scenario.users)), random_key(seed, "site", site) % 2**53
    return channel_model(scenario.at_site(site, users, seed=seed, **PLAIN_SITE))


def site_channel(scenario: Parameters, site: int) -> "SiteChannel":
    """A site's estimator and its precoder share one, for its correlation may take a while to find."""
    if isinstance(scenario.channel, Own):  # which may have changed since
        return SiteChannel(scenario, scenario.network.sites[site], _site_model(scenario, site, scenario.seed))
    return _kept(scenario, scenario.channel_stamp)[site]


@functools.lru_cache(maxsize=1)
def _kept(scenario: Parameters, _stamp: str) -> "list[SiteChannel]":
    return _site_channels(scenario)


def _site_channels(scenario: Parameters) -> "list[SiteChannel]":
    typical = _site_model(scenario, 0, scenario.seed)
    return [SiteChannel(scenario, site, typical) for site in scenario.network.sites]


class SiteChannel:
    """The law of the channels between one site and all users.

    A model that is white across the array gets the deployment's correlation. Any other has its own, from the bearings.
    """

    def __init__(self, scenario: Parameters, site: Site, typical: ChannelModel) -> None:
        self._scenario, self.site, self._models = scenario, site, dict[int, ChannelModel]()
        self.typical = typical  # for what the models of all sites have in common
        self._given = site.correlation if typical.isotropic else None
        self.white, self.costly = typical.isotropic and self._given is None, typical.snapshot_work > 0
        self.gaussian = scenario.networked and typical.isotropic and typical.keyhole_shares is None

    @cached_property
    def correlation(self) -> Array | None:
        return self._given if self.typical.isotropic else self.model(self._scenario.seed).covariance()

    @cached_property
    def fading(self) -> SiteFading:
        return SiteFading(self.site.large_scale, self._given, self.site.number)

    def model(self, seed: int) -> ChannelModel:
        if seed not in self._models:
            self._models[seed] = _site_model(self._scenario, self.site.number, seed)
        return self._models[seed]

    def fill(self, out: Array, purpose: str, index: int, seed: int) -> None:
        if self.gaussian:
            self.fading.fill(out, random_key(seed, f"{purpose} at a site", index))
            return
        drawn = self.model(seed).fill(np.empty((out.shape[2], *out.shape[:2]), np.complex64), purpose, index)
        out[:] = (self.fading.shaped(drawn) if self._scenario.networked else drawn).transpose(1, 2, 0)


class NetworkChannel(ChannelModel):
    """The sites' channels side by side. They fade independently, and every site's first path comes at the same time."""

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        self._sites = _site_channels(scenario)
        self._typical = self._sites[0].typical

    has_response = property(lambda self: self._typical.has_response)
    block_fading = property(lambda self: self._typical.block_fading)
    path_delays = property(lambda self: self._typical.path_delays)
    longest_delay = property(lambda self: self._typical.longest_delay)
    snapshot_work = property(lambda self: self._typical.snapshot_work * self.scenario.sites)

    @property
    def notes(self) -> list[str]:
        unused = self.scenario.network.correlation is not None and not self._typical.isotropic
        unused &= bool(self.scenario.network.stamp or self.scenario.correlation)  # a set-up's follows from its bearings
        return self._typical.notes + ["the deployment's correlation is not used: this channel has its own"] * unused

    def fill(self, out: Array, purpose: str, index: int) -> Array:
        if self._sites[0].gaussian:
            return self._snapshots(out, purpose, index)
        return self._at_sites(lambda model: model.fill(self._for_one(out), purpose, index), out)

    def fill_terms(self, out: Array, frame: int) -> None:
        def terms(model: ChannelModel) -> Array:
            model.fill_terms(own := self._for_one(out), frame)
            return own

        if self._sites[0].gaussian:
            super().fill_terms(out, frame)
        else:
            self._at_sites(terms, out)

    def path_gains(self, drop: int, times: Array) -> Array:
        return self._at_sites(lambda model: model.path_gains(drop, times))

    def realisation(self, drop: int, times: Array, frequencies: Array) -> Array:
        if self.path_delays is not None:
            return super().realisation(drop, times, frequencies)
        return self._at_sites(lambda model: model.realisation(drop, times, frequencies))

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        """Gaussian ones, which need no model."""
        key, antennas = random_key(self.scenario.seed, purpose, index), self.scenario.antennas
        drawn = np.empty((self.scenario.users, antennas, len(out)), np.complex64)
        for number, site in enumerate(self._sites):
            out[:, :, number * antennas : (number + 1) * antennas] = site.fading.fill(drawn, key).transpose(2, 0, 1)
        return out

    def _for_one(self, like: Array) -> Array:
        return np.empty((*like.shape[:-1], self.scenario.antennas), np.complex64)

    def _at_sites(self, draw: Callable[[ChannelModel], Array], out: Array | None = None) -> Array:
        return np.concatenate(
            [site.fading.shaped(draw(site.model(self.scenario.seed))) for site in self._sites], -1, out
        )
