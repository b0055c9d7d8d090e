"""The K-coordinate shortcut, against whole channels in double-precision NumPy and against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from dsp_blocks import InputError, Scenario, draw_gains, power_shares
from dsp_blocks._algorithms.gains import draw_gain_matrices, explicit_gains
from dsp_blocks._mimo.isotropic import from_lanes


def plain_gains(scenario, draws):
    """α from the paper's equations (1), (2), (9), (10) and its keyhole sum, with nothing shared with the product."""
    generator = np.random.default_rng(5)
    users, antennas, beta = scenario.users, scenario.antennas, np.array(scenario.large_scale)

    def normal(*shape):
        return generator.standard_normal((draws, *shape, 2)).view(complex)[..., 0] / 2**0.5

    if scenario.channel == "rayleigh":
        g = normal(antennas, users)
    else:
        weights = np.array(scenario.keyhole_gains) / np.linalg.norm(scenario.keyhole_gains)
        g = sum(weight * normal(1, users) * normal(antennas, users) for weight in weights)
    g, energy = g * beta**0.5, scenario.pilot_symbols * scenario.uplink_power
    a = (energy * beta * g + energy**0.5 * beta * normal(antennas, users)) / (energy * beta + 1)
    if scenario.precoder in ("zf", "rzf"):
        ridge = users / scenario.downlink_power if scenario.precoder == "rzf" else 0
        a = a @ np.linalg.inv(a.conj().swapaxes(1, 2) @ a + ridge * np.eye(users))
    long_term = np.sqrt(antennas * energy * beta**2 / (energy * beta + 1))
    a /= long_term if scenario.precoder == "mr-long-term" else np.linalg.norm(a, axis=1, keepdims=True)
    return g.conj().swapaxes(1, 2) @ a


def assert_same_distribution(ours, plain):
    """Each entry, and two figures of each row that depend on how its entries go together."""

    def features(alpha):
        own, power = np.diagonal(alpha, axis1=1, axis2=2), np.abs(alpha) ** 2
        leak = power.sum(axis=2) - np.abs(own) ** 2
        return np.hstack([power.reshape(len(alpha), -1), own.real, own.imag, leak, leak / (1 + np.abs(own) ** 2)])

    assert stats.ks_2samp(features(ours), features(plain), method="asymp").pvalue.min() > 2e-5


CHANNELS = [{"channel": "rayleigh"}, {"channel": "keyhole", "keyhole_gains": (1, 0.4)}]
UNEVEN = {"users": 3, "beta_db": (-6, 0, 5), "snr_up": -2, "snr_down": 1, "power_control": "max-min"}


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize(
    ("precoder", "antennas"), [("mr", 7), ("zf", 4), ("zf", 7), ("rzf", 5), ("mr-long-term", 7), ("mr", 1), ("rzf", 2)]
)
def test_shortcut_has_the_distribution_of_whole_channels(channel, precoder, antennas):
    scenario = Scenario(antennas=antennas, precoder=precoder, **channel, **UNEVEN)
    assert_same_distribution(draw_gain_matrices(scenario, 9001, "test")[1], plain_gains(scenario, 9001))


def test_explicit_path_has_it_too():
    scenario = Scenario(antennas=7, **CHANNELS[1], **UNEVEN)
    batches = explicit_gains(scenario, "test")
    assert_same_distribution(np.vstack([from_lanes(next(batches)) for _ in range(3)]), plain_gains(scenario, 9001))


def test_gain_and_interference_come_from_the_matrix():
    scenario = Scenario(antennas=7, **UNEVEN)
    _, alpha = draw_gain_matrices(scenario, 301, "study")
    draws = draw_gains(scenario, 301)
    leak = (np.abs(alpha) ** 2 * (1 - np.eye(3))) @ (scenario.downlink_power * power_shares(scenario))
    np.testing.assert_array_equal(draws.gain, np.diagonal(alpha, axis1=1, axis2=2))
    np.testing.assert_allclose(draws.interference, leak, rtol=1e-5)
    assert not np.isin(draw_gains(scenario, 301, "other").gain, draws.gain).any()


@pytest.mark.parametrize(("antennas", "users"), [(4096, 13), (41, 37)])
def test_zf_moments_in_rayleigh_fading_match_closed_forms(antennas, users):
    scenario = Scenario(channel="rayleigh", antennas=antennas, users=users, snr_up=-5)
    draws, gamma = draw_gains(scenario, 3000), 1 / (1 + 1 / (users * scenario.uplink_power))
    assert draws.gain.mean().real == pytest.approx(gamma**0.5 * special.poch(antennas - users + 1, 0.5), rel=0.01)
    assert draws.interference.mean() == pytest.approx(scenario.downlink_power * (1 - 1 / users) * (1 - gamma), rel=0.01)


@pytest.mark.parametrize("precoder", ["mr", "zf", "rzf", "mr-long-term"])
@pytest.mark.parametrize("snr", [-60, 100])
def test_extreme_scenarios_stay_finite(precoder, snr):
    scenario = Scenario(antennas=3, users=2, beta_db=(-100, 100), snr_up=snr, snr_down=snr, precoder=precoder)
    draws = draw_gains(scenario, 3000)
    assert np.isfinite(draws.gain).all() and np.isfinite(draws.interference).all()


def test_no_draws_is_refused():
    with pytest.raises(InputError, match="draws"):
        draw_gains(Scenario(), 0)
