"""One cell, and the two standard networks, each in a square whose edges wrap round.

There β is the gain over the noise of 20 MHz with a noise figure of 7 dB, in mW. An SNR is therefore a power in dBm.
"""

import math

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._deployment.assignment import quietest_pilots, root_shares, strongest_links
from dsp_blocks._deployment.deployment import Deployment
from dsp_blocks._deployment.scattering import local_scattering

_NOISE_DBM = -174 + 10 * math.log10(20e6) + 7
_HEIGHT = 10.0  # of a cell-free site above the users, in metres
_NEAREST = 35.0  # that a cellular user comes to its site


def one_cell(antennas: int, beta_db: tuple[float, ...], pilots: int) -> Deployment:
    """One site, whose users take the pilots in turn. Its channel model has the correlation."""
    serves = np.ones((1, len(beta_db)), bool)
    return Deployment(
        antennas, np.array([beta_db]), None, np.arange(serves.size) % pilots, serves, serves / serves.size
    )


def cell_free(sites: int, antennas: int, users: int, pilots: int, side: float, drop: int) -> Deployment:
    """Sites and users at random, as in Demir, Björnson and Sanguinetti, *Foundations of User-Centric Cell-Free Massive
    MIMO*. Users stand in the same places whatever the number of sites."""
    for_users, for_sites, for_shadows = np.random.default_rng(drop).spawn(3)
    user_places, site_places = _uniform(for_users, users, side), _uniform(for_sites, sites, side)
    offsets = _offsets(site_places, user_places, side)
    distance = np.hypot(np.abs(offsets), _HEIGHT)
    values, vectors = np.linalg.eigh(2 ** (-np.abs(_offsets(user_places, user_places, side)) / 9))
    shadowing = 4 * for_shadows.standard_normal((sites, users)) @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
    beta_db = -30.5 - 36.7 * np.log10(distance) + shadowing - _NOISE_DBM
    elevation = np.arcsin(_HEIGHT / distance)
    correlation = local_scattering(antennas, np.angle(offsets), math.radians(15), elevation) if antennas > 1 else None
    pilot = quietest_pilots(beta_db, pilots)
    serves = strongest_links(beta_db, pilot)
    shares = root_shares(beta_db, serves)
    return Deployment(
        antennas, beta_db, correlation, pilot, serves, shares, _xy(site_places), _xy(user_places), np.angle(offsets)
    )


def cellular(sites: int, antennas: int, users: int, pilots: int, side: float, drop: int) -> Deployment:
    """A grid of square cells with equally many users, as in Björnson, Hoydis and Sanguinetti, *Massive MIMO Networks*.

    Users are numbered cell by cell, and take the pilots in turn.
    """
    generator, across = np.random.default_rng(drop), math.isqrt(sites)
    width, home = side / across, np.arange(users) // (users // sites)
    rows, columns = np.divmod(np.arange(sites), across)
    site_places = width * (columns + 0.5 + 1j * (rows + 0.5))
    from_home = np.zeros(users, complex)
    while (near := np.abs(from_home) < _NEAREST).any():
        from_home[near] = _uniform(generator, near.sum(), width) - width * (0.5 + 0.5j)
    user_places = site_places[home] + from_home
    offsets = _offsets(site_places, user_places, side)
    median_db = -35.3 - 37.6 * np.log10(np.abs(offsets)) - _NOISE_DBM
    beta_db, again = np.empty((sites, users)), np.ones(users, bool)
    while again.any():
        beta_db[:, again] = median_db[:, again] + 10 * generator.standard_normal((sites, again.sum()))
        again = beta_db.argmax(axis=0) != home
    correlation = local_scattering(antennas, np.angle(offsets), math.radians(10)) if antennas > 1 else None
    pilot, serves = np.arange(users) % pilots, home == np.arange(sites)[:, None]
    shares = serves * (sites / users)
    return Deployment(
        antennas, beta_db, correlation, pilot, serves, shares, _xy(site_places), _xy(user_places), np.angle(offsets)
    )


def _uniform(generator: np.random.Generator, count: int, side: float) -> Array:
    """Places in a square, as complex numbers."""
    return generator.uniform(0, side, (count, 2)).view(complex)[:, 0]


def _offsets(starts: Array, ends: Array, side: float) -> Array:
    """The shortest way from each start to each end, ``(starts, ends)``."""
    direct = ends - starts[:, None]
    return direct - side * np.round(direct / side)


def _xy(places: Array) -> Array:
    return np.column_stack([places.real, places.imag])
