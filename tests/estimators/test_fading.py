"""Rician, correlated and ageing channels, against their closed forms."""

import numpy as np
import pytest
from scipy import special, stats

import dsp_blocks as dsp
from dsp_blocks._algorithms.channels.fading import Fading
from dsp_blocks._channels.spreading import ageing_weights
from flowgraphs import run

LINK = {"antennas": 7, "users": 3, "beta_db": (-3, 0, 5), "user_angles": (-50, 0, 20), "subbands": 20_000}
LARGE_SCALE = 10 ** (np.array(LINK["beta_db"]) / 10)


def unit_channel(scenario, position=0):
    return dsp.draw_channel(scenario, 2, position) / LARGE_SCALE[:, None] ** 0.5


@pytest.mark.parametrize("doppler", [0, 0.004])
@pytest.mark.parametrize("k_factor_db", [-3, 10])
def test_the_rician_envelope_follows_the_rice_law(k_factor_db, doppler):
    k = 10 ** (k_factor_db / 10)
    scenario = dsp.Scenario(k_factor_db=k_factor_db, doppler=doppler, **LINK | {"subbands": 5000})
    envelope = np.abs(unit_channel(scenario, 150)[:, :, 4]).ravel()
    assert stats.kstest(envelope, stats.rice((2 * k) ** 0.5, scale=(2 + 2 * k) ** -0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("correlation", [0, 0.7, 1])
@pytest.mark.parametrize(("channel", "direct"), [("rayleigh", 0), ("keyhole", 0), ("rician", 10 / 11)])
def test_the_covariance_is_exponential_about_each_users_bearing(channel, direct, correlation):
    h = unit_channel(dsp.Scenario(channel=channel, correlation=correlation, **LINK))
    lag = np.subtract.outer(np.arange(7), np.arange(7))
    phase = np.exp(1j * np.pi * np.sin(np.radians(LINK["user_angles"]))[:, None, None] * lag)
    expected = phase * (direct + (1 - direct) * float(correlation) ** np.abs(lag))
    np.testing.assert_allclose(np.einsum("skm,skn->kmn", h, h.conj()) / len(h), expected, atol=0.04)


@pytest.mark.parametrize("doppler", [1e-6, 1e-3, 0.01])
def test_the_ageing_weights_give_the_jakes_autocorrelation_between_any_two_symbols(doppler):
    weights = ageing_weights(2 * np.pi * doppler * np.arange(200))
    lag = np.subtract.outer(np.arange(200), np.arange(200))
    np.testing.assert_allclose(weights @ weights.T, special.j0(2 * np.pi * doppler * lag), atol=1e-6)


@pytest.mark.parametrize(
    "channel",
    [{"channel": "rayleigh"}, {}, {"keyhole_gains": (1, 2)}, {"keyholes": 17}, {"k_factor_db": 6, "correlation": 0.5}],
    ids=str,
)
def test_an_ageing_channel_starts_as_the_block_fading_one_and_follows_jakes(channel):
    scenario = dsp.Scenario(doppler=0.004, **LINK | {"subbands": 5000}, **channel)
    fading = Fading(scenario)
    np.testing.assert_allclose(fading.at(2), dsp.draw_channel(scenario.replace(doppler=0), 2), atol=1e-4)
    for first, second in ((0, 40), (50, 146), (199, 199), (30, 190)):
        product = np.mean(fading.at(2, first) * fading.at(2, second).conj() / LARGE_SCALE[:, None])
        assert product == pytest.approx(special.j0(2 * np.pi * 0.004 * (second - first)), abs=0.03)


def test_one_keyhole_keeps_its_direction_as_it_ages():
    fading = Fading(dsp.Scenario(doppler=0.004, **LINK | {"subbands": 5}))
    ratio = fading.at(0, 120) / fading.at(0)
    np.testing.assert_allclose(ratio, np.broadcast_to(ratio[..., :1], ratio.shape), rtol=1e-4)


def test_the_streamed_gain_decays_as_jakes_says():
    """One user, one perfect pilot at symbol 0: α = J₀‖h‖ + CN(0, 1 − J₀²) at the last symbol, while mean stays."""
    scenario = dsp.Scenario(
        antennas=9, users=1, channel="rayleigh", snr_up=60, coherence_symbols=21, doppler=0.01, estimator="mean",
        subbands=1000, frames=10, placement="inline",
    )  # fmt: skip
    kept, norm = special.j0(2 * np.pi * 0.01 * 20), special.poch(9, 0.5)
    error = (1 - kept) ** 2 * norm**2 + kept**2 * (9 - norm**2) + 1 - kept**2
    assert run(scenario)["estimators"]["mean"]["nmse"] == pytest.approx(error / (kept * norm) ** 2, rel=0.04)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"doppler": 0.1}, "doppler: .* at most 0.01"),
        ({"user_angles": (1, 2)}, "user_angles: 2 angles for 10 users"),
        ({"channel": "rice"}, "channel: 'rice' is unknown.*rician.*, or give a file"),
        ({"doppler": 0.01, "subbands": 60_000}, "subbands: .* over the limit"),
    ],
)
def test_bad_channel_parameters_are_refused(parameters, message):
    with pytest.raises(dsp.InputError, match=message):
        dsp.draw_channel(dsp.Scenario(**parameters))
