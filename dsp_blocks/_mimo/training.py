"""Orthogonal pilots, what one site expects of them from slow statistics alone, and draws of what it hears."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from dsp_blocks._channels import SiteFading
from dsp_blocks._core import Array, InputError
from dsp_blocks._deployment import Site
from dsp_blocks._numerics import kernel, next_normals, random_key, start_run


def orthogonal_pilots(pilot_symbols: int, users: int) -> Array:
    """Columns of the DFT matrix, ``(pilot_symbols, users)``: unit modulus, and ``Φᴴ Φ = pilot_symbols · I``."""
    if not 0 < users <= pilot_symbols:
        raise InputError(
            f"pilot_symbols: {pilot_symbols} cannot be orthogonal for {users} users; give at least as many"
        )
    turns = np.outer(np.arange(pilot_symbols), np.arange(users)) / pilot_symbols
    return np.exp(2j * np.pi * turns).astype(np.complex64)


@kernel
def _hear(channel: Array, places: Array, pilot: Array, state: Array, deviation: float, out: Array) -> None:
    """Give each row of ``out`` its ``pilot``: noise, and the channels of all users who have that place."""
    for row in range(len(out)):
        target, first = out[row].reshape(-1).view(np.float32), 0
        while pilot[first] != pilot[row]:
            first += 1
        if first < row:
            source = out[first].reshape(-1).view(np.float32)
            for n in range(len(target)):
                target[n] = source[n]
            continue
        next_normals(state, deviation, out[row].reshape(-1))
        for user in range(len(channel)):
            if places[user] == pilot[row]:
                source = channel[user].reshape(-1).view(np.float32)
                for n in range(len(target)):
                    target[n] += source[n]


class ChannelLaw(Protocol):
    """Of the channels between one site and all users."""

    white: bool  # whether ``correlation`` is None, without working it out
    gaussian: bool
    costly: bool  # whether a snapshot takes much more than its random numbers

    @property
    def correlation(self) -> Array | None:
        """``E{h hᴴ} / β`` of every user, or None where it is the identity."""

    def fill(self, out: Array, purpose: str, index: int, seed: int) -> None:
        """Draw channels, with β, into ``(users, antennas, blocks)``."""


class Powers(NamedTuple):
    """Linear, over the noise."""

    uplink: float  # ρu, of each user
    downlink: float  # ρd, of each site


class Training:
    """The ``users`` whose channels a site estimates: those that it serves, then with ``all_users`` the others.

    A despread pilot is the sum of the channels of all users on that pilot, in white noise. It is one of ``sites``.
    """

    def __init__(
        self, site: Site, sites: int, law: ChannelLaw, powers: Powers, pilot_symbols: int, all_users: bool
    ) -> None:
        self.site, self.sites, self.law, self.powers = site, sites, law, powers
        others = np.flatnonzero(~site.serves & all_users)
        self.users = np.concatenate([site.served, others])
        self.noise_variance = 1 / (pilot_symbols * powers.uplink)
        # The pilots of those users, the place of each one's among them, and that of every user's, or −1.
        self._pilots, self.pilot = np.unique(site.pilot[self.users], return_inverse=True)
        places = np.full(site.pilot.max() + 1, -1)
        places[self._pilots] = np.arange(len(self._pilots))
        self._places = places[site.pilot]

    @property
    def contamination(self) -> Array:
        """For each of the users, the summed β of the others on its pilot."""
        sharing = self.pilot[:, None] == self._places
        sharing[np.arange(len(self.users)), self.users] = False
        return sharing @ self.site.large_scale

    def covariance(self, users: Array) -> Array:
        """``R_k = E{h_k h_kᴴ}`` of some users, by their numbers in the network: ``(users, antennas, antennas)``."""
        correlation = np.eye(self.site.antennas) if self.law.correlation is None else self.law.correlation[users]
        return self.site.large_scale[users, None, None] * correlation

    def pilot_covariance(self) -> Array:
        """That of each despread pilot, ``(pilots, antennas, antennas)``; ``pilot`` says whose is which."""
        shares = (self._places == np.arange(len(self._pilots))[:, None]) * self.site.large_scale
        if self.law.correlation is None:
            return (shares.sum(axis=1) + self.noise_variance)[:, None, None] * np.eye(self.site.antennas)
        return np.tensordot(shares, self.law.correlation, 1) + self.noise_variance * np.eye(self.site.antennas)

    def draw(self, channel: Array, purpose: str, index: int, seed: int = 0) -> Array:
        """Draw every user's ``channel``, ``(all users, antennas, blocks)``, and return the despread pilots of the
        ``users``. Those are ``(blocks, users, antennas)``, with blocks last in memory."""
        site, blocks = self.site, channel.shape[2]
        self.law.fill(channel, purpose, index, seed)
        heard = np.empty((len(self.users), site.antennas, blocks), np.complex64)
        state = start_run(random_key(seed, f"{purpose} noise", index), site.number)
        _hear(channel, self._places, self.pilot, state, self.noise_variance**0.5, heard)
        return heard.transpose(2, 0, 1)

    def draw_pilots(self, blocks: int, purpose: str, index: int) -> Array:
        """The despread pilots alone. Gaussian ones can be drawn without the channels."""
        if not self.law.gaussian:
            return self.draw(np.empty((len(self.site.pilot), self.site.antennas, blocks), np.complex64), purpose, index)
        heard = np.empty((len(self._pilots), self.site.antennas, blocks), np.complex64)
        return self._pilot_fading.fill(heard, random_key(0, purpose, index)).take(self.pilot, axis=0).transpose(2, 0, 1)

    @cached_property
    def _pilot_fading(self) -> SiteFading:
        noise = np.full(len(self._pilots), self.noise_variance)
        return SiteFading(noise, self.pilot_covariance() / self.noise_variance, self.site.number)
