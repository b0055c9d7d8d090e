"""The standard set-ups against their definitions, and local scattering against quadrature."""

from pathlib import Path

import numpy as np
import pytest

from dsp_blocks._channels import SiteFading
from dsp_blocks._deployment import cell_free, cellular
from dsp_blocks._deployment.setups import local_scattering, quietest_pilots, root_shares, strongest_links

DATA = Path(__file__).parent / "data"
NOISE_DBM = -93.9897


def wrapped_distances(starts, ends, side=1000):
    """To the nearest of nine images."""
    shifts = side * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
    return np.linalg.norm(ends[None, :, None] + shifts - starts[:, None, None], axis=-1).min(axis=2)


@pytest.mark.parametrize(("antennas", "spread", "elevation"), [(100, 10, None), (7, 15, 0.3), (33, 1, 1.2), (3, 40, 0)])
def test_local_scattering_is_the_integral_that_defines_it(antennas, spread, elevation):
    deviations = np.linspace(-7, 7, 1201 if elevation is None else 141)
    weights = np.exp(-(deviations**2) / 2) / np.exp(-(deviations**2) / 2).sum()
    spread, azimuth, lags = np.radians(spread), -2.1, np.subtract.outer(np.arange(antennas), np.arange(antennas))
    tilts = np.ones(1) if elevation is None else np.cos(elevation + spread * deviations)
    waves = np.outer(np.sin(azimuth + spread * deviations), tilts)
    shares = np.outer(weights, 1 if elevation is None else weights)
    by_lag = np.array([np.sum(shares * np.exp(1j * np.pi * lag * waves)) for lag in range(1 - antennas, antennas)])
    made = local_scattering(antennas, np.array([azimuth]), spread, None if elevation is None else np.array([elevation]))
    np.testing.assert_allclose(made[0], by_lag[lags + antennas - 1], atol=1e-9)


def test_pilots_service_and_shares_follow_the_rules_that_made_the_reference_case():
    case = np.load(DATA / "cell_free_case.npz")
    pilot = quietest_pilots(case["beta_db"], 3)
    serves = strongest_links(case["beta_db"], pilot)
    assert np.array_equal(pilot, case["pilot"]) and np.array_equal(serves, case["serves"])
    np.testing.assert_allclose(root_shares(case["beta_db"], serves), case["power_shares"])


def test_cell_free_gains_have_the_stated_path_loss_and_correlated_shadowing():
    network = cell_free(3000, 1, 11, 5, 60.0, drop=4)
    distance = np.hypot(wrapped_distances(network.site_positions, network.user_positions, 60), 10)
    shadowing = network.beta_db + NOISE_DBM + 30.5 + 36.7 * np.log10(distance)
    apart = wrapped_distances(network.user_positions, network.user_positions, 60)
    np.testing.assert_allclose(shadowing.T @ shadowing / 3000 / 16, 2 ** (-apart / 9), atol=0.1)
    assert np.array_equal(network.user_positions, cell_free(7, 2, 11, 5, 60.0, drop=4).user_positions)


def test_cellular_users_are_in_their_cells_and_hear_home_best():
    network = cellular(9, 3, 252, 28, 1000.0, drop=1)
    home, users = np.arange(252) // 28, np.arange(252)
    distance = wrapped_distances(network.site_positions, network.user_positions)
    assert np.array_equal(distance.argmin(axis=0), home) and np.array_equal(network.beta_db.argmax(axis=0), home)
    assert distance.min() >= 35 and np.array_equal(network.serves.argmax(axis=0), home)
    assert np.array_equal(network.pilot, users % 28) and np.allclose(network.power_shares[home, users], 1 / 28)
    far = (network.beta_db + NOISE_DBM + 35.3 + 37.6 * np.log10(distance))[distance > 5 * distance.min(axis=0)]
    assert abs(far.mean()) < 1.2 and 9 < far.std() < 10.7  # redrawing hardly touches sites this far away


@pytest.mark.parametrize("antennas", [1, 3, 29])
def test_a_site_s_fading_has_its_covariance(antennas):
    site, blocks = cellular(4, antennas, 8, 2, 1000.0, drop=2).sites[3], 6001
    channel = SiteFading(site.large_scale, site.correlation, 3).fill(np.empty((8, antennas, blocks), np.complex64), 5)
    drawn = channel @ channel.conj().swapaxes(1, 2) / blocks / site.large_scale[:, None, None]
    assert np.abs(drawn - (1 if antennas == 1 else site.correlation)).max() < 4.5 / blocks**0.5
