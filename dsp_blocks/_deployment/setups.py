"""One cell, and the two standard networks, each in a square whose edges wrap round.

There β is the gain over the noise of 20 MHz with a noise figure of 7 dB, in mW. An SNR is therefore a power in dBm. Who
gets which pilot, who serves whom, and with what power follow the rules of user-centric cell-free networks, and the
correlation follows the Gaussian local scattering model of a half-wavelength line of antennas. ``beta_db`` is
``(sites, users)`` throughout.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp_blocks._core import Array
from dsp_blocks._deployment.deployment import Deployment

_NOISE_DBM = -174 + 10 * math.log10(20e6) + 7
_HEIGHT = 10.0  # of a cell-free site above the users, in metres
_NEAREST = 35.0  # that a cellular user comes to its site


def quietest_pilots(beta_db: Array, pilots: int) -> Array:
    """The first users get a pilot each. Each later one takes the pilot with least power at its strongest site."""
    pilot = np.arange(beta_db.shape[1])
    for user in range(pilots, len(pilot)):
        heard = 10 ** (beta_db[beta_db[:, user].argmax(), :user] / 10)
        pilot[user] = np.bincount(pilot[:user], heard).argmin()
    return pilot


def strongest_links(beta_db: Array, pilot: Array) -> Array:
    """A user is served by its strongest site, and each site serves its strongest user on each pilot."""
    sites, users = map(np.arange, beta_db.shape)
    serves = np.zeros(beta_db.shape, bool)
    serves[beta_db.argmax(axis=0), users] = True
    for number in np.unique(pilot):
        sharing = users[pilot == number]
        serves[sites, sharing[beta_db[:, sharing].argmax(axis=1)]] = True
    return serves


def root_shares(beta_db: Array, serves: Array) -> Array:
    """Each site shares its power among those it serves in proportion to √β."""
    weights = serves * 10 ** (beta_db / 20)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def local_scattering(antennas: int, azimuth: Array, spread: float, elevation: Array | None = None) -> Array:
    """``R[m, n] = E{exp(jπ (m − n) sin φ cos θ)}``, as ``(*azimuth.shape, antennas, antennas)``.

    The angles are independent Gaussians round ``azimuth`` and ``elevation``, each with the deviation ``spread``, all in
    radians. Without an elevation, θ is zero. The result is a read-only view of each Toeplitz matrix's diagonals.
    """
    phases = np.pi * np.arange(antennas)
    if elevation is None:
        column = _mean_wave(phases, azimuth, spread)
    else:  # 2 sin φ cos θ = sin(φ + θ) + sin(φ − θ), and at equal spreads the sum and the difference are independent
        above, below = (_mean_wave(phases / 2, azimuth + sign * elevation, 2**0.5 * spread) for sign in (1, -1))
        column = above * below
    diagonals = np.concatenate([column[..., :0:-1].conj(), column], axis=-1)
    return sliding_window_view(diagonals, antennas, axis=-1)[..., ::-1]


def _mean_wave(phases: Array, angle: Array, spread: float) -> Array:
    """``E{exp(j x sin φ)} = Σ_n J_n(x) exp(j n angle − n² spread² / 2)`` for each x, by the Jacobi-Anger expansion."""
    from scipy.special import jv

    most = math.ceil(min(8.5 / spread, 1.4 * phases[-1] + 30))  # past either, the terms are lost in rounding
    orders = np.arange(-most, most + 1)
    weights = jv(orders[:, None], phases) * np.exp(-((orders * spread) ** 2) / 2)[:, None]
    return np.exp(1j * angle[..., None] * orders) @ weights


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
