"""The slow constants, against whole channels multiplied out in NumPy and against integrals by SciPy."""

import numpy as np
import pytest
from scipy import special, stats

import dsp_blocks as dsp
from flowgraphs import run
from tests.core.jig import normal

LINK = {"antennas": 11, "users": 3, "beta_db": (-9, 0, 4), "snr_up": -2, "power_control": "max-min"}


@pytest.mark.parametrize("precoder", ["mr", "zf", "mr-long-term", "rzf"])
@pytest.mark.parametrize(
    "channel",
    [{"channel": "rayleigh"}, {}, {"keyhole_gains": (1, 2)}, {"k_factor_db": 3}, {"correlation": 0.8}],
    ids=str,
)
def test_constants_match_explicit_channels(channel, precoder):
    scenario = dsp.Scenario(precoder=precoder, subbands=30_000, **LINK, **channel)
    channels, noise = dsp.draw_channel(scenario), 1 / (3 * scenario.uplink_power)
    large_scale = np.array(scenario.large_scale)[:, None]
    estimate = large_scale / (large_scale + noise) * (channels + noise**0.5 * normal(0, *channels.shape))
    alpha = np.einsum("skm,sjm->skj", channels, dsp.precoding_vectors(estimate, scenario))
    gain, power = np.einsum("skk->sk", alpha), scenario.downlink_power * dsp.power_shares(scenario)
    leak = (np.abs(alpha) ** 2 * (1 - np.eye(3))) @ power

    constants = dsp.slow_constants(scenario, 30_000)
    for constant, values in (
        (constants.interference, leak),
        (constants.mean_gain, gain.real),
        (constants.mean_amplitude, np.abs(gain)),
        (constants.gain_variance, np.abs(gain - gain.mean(axis=0)) ** 2),
    ):
        assert (np.abs(constant - values.mean(axis=0)) < 4 * 2**0.5 * stats.sem(values)).all()


@pytest.mark.parametrize("snr_up", [-30, 0, 60])
def test_zero_forcing_interference_through_one_keyhole_is_an_exponential_integral(snr_up):
    """``σ² (1 − x eˣ E₁(x))`` at ``x = σ²/β``, written as ``σ² x U(2, 2, x)`` so that it does not cancel."""
    scenario = dsp.Scenario(**LINK | {"snr_up": snr_up})
    noise = 1 / (3 * scenario.uplink_power)
    x = noise / np.array(scenario.large_scale)
    expected = scenario.downlink_power * (1 - dsp.power_shares(scenario)) * noise * x * special.hyperu(2, 2, x)
    np.testing.assert_allclose(dsp.mean_interference(scenario), expected, rtol=1e-6)


def test_mean_interference_is_the_papers_closed_form():
    scenario = dsp.Scenario(channel="rayleigh", **LINK)
    large_scale, energy = np.array(scenario.large_scale), 3 * scenario.uplink_power
    others = scenario.downlink_power * (1 - dsp.power_shares(scenario))
    np.testing.assert_allclose(dsp.mean_interference(scenario), others * large_scale / (energy * large_scale + 1))
    scenario = scenario.replace(precoder="mr", channel="keyhole")
    others = scenario.downlink_power * (1 - dsp.power_shares(scenario))
    np.testing.assert_allclose(dsp.mean_interference(scenario), others * large_scale)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [-1, 1])
@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_the_extremes_of_every_range_give_finite_results(level, precoder):
    snr = 100 if level > 0 else -60
    scenario = dsp.Scenario(
        antennas=7, users=3, beta_db=100 * level, snr_down=snr, snr_up=snr, precoder=precoder, subbands=5, frames=2,
        placement="inline",
    )  # fmt: skip
    for figures in run(scenario)["estimators"].values():
        assert figures["nmse"] is not None and figures["evm"] is not None


def test_editing_the_constants_changes_no_later_result():
    scenario = dsp.Scenario(**LINK)
    dsp.slow_constants(scenario, 500).mean_gain[:] = 0
    assert dsp.slow_constants(scenario, 500).mean_gain.all()
