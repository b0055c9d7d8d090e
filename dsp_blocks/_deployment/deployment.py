"""The slow statistics of a network, and the part of them that one site knows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp_blocks._core import Array, InputError

MOST_ANTENNAS = 16_384  # over all sites
MOST_CORRELATIONS = 2**25  # entries of all the correlation matrices


@dataclass(frozen=True, eq=False)
class Site:
    """What one site knows beside its own samples. Arrays run over all users, whether it serves them or not."""

    number: int
    antennas: int
    large_scale: Array  # β, linear
    correlation: Array | None  # E{h hᴴ} / β, (users, antennas, antennas); None where antennas are uncorrelated
    pilot: Array  # each user's, from 0
    serves: Array  # bool
    power_shares: Array  # of the site's ρd

    @cached_property
    def served(self) -> Array:
        """The numbers of the users that it serves."""
        return np.flatnonzero(self.serves)


@dataclass(frozen=True, eq=False)
class Deployment:
    """Sites with ``antennas`` each, and single-antenna users. One cell is one site that serves them all."""

    antennas: int
    beta_db: Array  # (sites, users)
    correlation: Array | None  # (sites, users, antennas, antennas) with a unit mean diagonal; None if uncorrelated
    pilot: Array  # (users,), from 0
    serves: Array  # bool (sites, users)
    power_shares: Array  # (sites, users), of a site's ρd
    site_positions: Array | None = None  # (sites, 2), in metres
    user_positions: Array | None = None  # (users, 2)
    bearings: Array | None = None  # (sites, users), in radians from each site's broadside
    stamp: str = ""  # changes with the numbers in its file

    @cached_property
    def sites(self) -> tuple[Site, ...]:
        """What each site knows."""
        correlations = [None] * len(self.beta_db) if self.correlation is None else self.correlation
        levels = np.array([10 ** (level / 10) for level in self.beta_db.ravel().tolist()]).reshape(self.beta_db.shape)
        rows = zip(levels, correlations, self.serves, self.power_shares, strict=True)
        return tuple(
            Site(number, self.antennas, large_scale, correlation, self.pilot, serves, shares)
            for number, (large_scale, correlation, serves, shares) in enumerate(rows)
        )


def check_size(sites: int, users: int, antennas: int) -> None:
    """Refuse a network that is too large, before any of it is made."""
    if sites * antennas > MOST_ANTENNAS:
        raise InputError(
            f"sites: {sites} sites of {antennas} antennas are over the limit of {MOST_ANTENNAS} antennas in all; "
            "lower sites or antennas"
        )
    if (entries := sites * users * antennas**2) > MOST_CORRELATIONS:
        raise InputError(
            f"antennas: sites × users × antennas² is {entries}, over the limit of {MOST_CORRELATIONS} entries of "
            "correlation; lower one of them"
        )
