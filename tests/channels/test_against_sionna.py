"""The 3GPP models against Sionna's, and Sionna's arrays as channel files."""

import importlib.util

import numpy as np
import pytest

from dsp_blocks import Scenario
from dsp_blocks._algorithms import channel_model
from tests.peers import require

pytestmark = pytest.mark.slow
CARRIER, SPREAD, SPEED, STEP, DRAWS = 3.5e9, 1e-7, 120 / 3.6, 4e-4, 2400
TIMES, FREQUENCIES = STEP * np.arange(4), np.array([0, 5e5, -1.5e6, 4e6])
LINK = {"users": 1, "precoder": "mr", "frequency": CARRIER, "speed_kmh": 120, "redraw_every": 1}


@pytest.fixture(scope="module")
def phy():
    require(importlib.util.find_spec("sionna"), "Sionna")
    import sionna.phy

    sionna.phy.config.seed = 1
    return sionna.phy


def their_cdl(phy, letter, rows=2, columns=3, dual=True, pattern="38.901", bearing=0.0, direction="downlink"):
    """Users head in any horizontal direction. Turning the array one way turns the departures the other."""
    import torch

    models, headings = phy.channel.tr38901, np.linspace(0, 2 * np.pi, 200, endpoint=False)
    array = models.AntennaArray(rows, columns, *(("dual", "cross") if dual else ("single", "V")), pattern, CARRIER)
    user = models.AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    velocity = SPEED * np.stack([np.cos(headings), np.sin(headings), 0 * headings], axis=1)
    turned = torch.tensor([-np.radians(bearing), 0, 0])
    return models.CDL(letter, SPREAD, CARRIER, user, array, direction, bs_orientation=turned, ut_velocity=velocity)


def statistics(gains, delays):
    """From ``(draws, times, paths, antennas)``: the power up to each delay, the correlation and the covariance."""
    gains = gains / np.sqrt(np.square(np.abs(gains)).sum(axis=2).mean())
    powers = np.square(np.abs(gains)).mean(axis=(0, 1, 3))
    profile = np.bincount(np.unique(np.round(delays / SPREAD, 3), return_inverse=True)[1], powers)
    h = np.exp(-2j * np.pi * np.outer(FREQUENCIES, delays)) @ gains
    flat = h.reshape(-1, h.shape[3])
    return profile, (h * h[:, :1, :1].conj()).mean(axis=(0, 3)), flat.T @ flat.conj() / len(flat)


def compare(theirs, scenario):
    """Sampling error is at most 1/√DRAWS = 0.02 on each side, and 0.09 dB on a path's power."""
    batches = [theirs(200, len(TIMES), 1 / STEP) for _ in range(DRAWS // 200)]
    gains = np.concatenate([a.numpy()[:, 0, 0, 0].transpose(0, 3, 2, 1) for a, _ in batches])
    expected = statistics(gains, batches[0][1].numpy()[0, 0, 0].astype(float))
    model = channel_model(scenario)
    ours = np.stack([model.path_gains(drop, TIMES)[:, :, 0] for drop in range(DRAWS)])
    profile, correlation, covariance = statistics(ours, model.path_delays)
    np.testing.assert_allclose(10 * np.log10(profile / expected[0]), 0, atol=0.4)
    np.testing.assert_allclose(correlation, expected[1], atol=0.06)
    for measured in (covariance, np.eye(len(covariance)) if model.isotropic else model.covariance()[0]):
        np.testing.assert_allclose(measured, expected[2], atol=0.06)


@pytest.mark.parametrize(
    ("letter", "rows", "dual", "element", "bearing"),
    [
        ("A", 2, True, "38.901", 0),
        ("B", 1, False, "isotropic", -20),
        ("C", 1, True, "38.901", 40),
        ("D", 2, True, "38.901", -55),
        ("E", 3, False, "38.901", 25),
    ],
)
def test_cdl_has_sionnas_delay_profile_correlations_and_covariance(phy, letter, rows, dual, element, bearing):
    theirs = their_cdl(phy, letter, rows, 3, dual, element.replace("isotropic", "omni"), bearing)
    array = {"array_rows": rows, "polarisation": "dual" if dual else "single", "element": element}
    compare(
        theirs, Scenario(channel=f"cdl-{letter}", antennas=3 * rows * (1 + dual), user_angles=bearing, **array, **LINK)
    )


@pytest.mark.parametrize("letter", "ABCDE")
def test_tdl_has_sionnas_delay_profile_correlations_and_covariance(phy, letter):
    theirs = phy.channel.tr38901.TDL(letter, SPREAD, CARRIER, min_speed=SPEED, max_speed=SPEED, num_tx_ant=3)
    compare(theirs, Scenario(channel=f"tdl-{letter}", antennas=3, **LINK))


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_sionnas_arrays_open_as_they_are_saved_and_play_its_response(phy, tmp_path, direction):
    a, tau = their_cdl(phy, "C", direction=direction)(200, 9, 1 / STEP)
    a, tau, frequencies = a[:3], tau[:3], phy.channel.subcarrier_frequencies(300, 30e3)
    response = phy.channel.cir_to_ofdm_channel(frequencies, a, tau).numpy()
    np.savez(tmp_path / "paths.npz", a, tau)
    np.savez(tmp_path / "response.npz", h_freq=response)
    expected = response.reshape(3, 12, 9, 300).transpose(2, 3, 0, 1)
    for name in ("paths.npz", "response.npz"):
        model = channel_model(Scenario(channel=tmp_path / name, channel_interval=STEP))
        played = model.sample(0, STEP * np.arange(9), frequencies.numpy())
        scale = np.linalg.norm(played) / np.linalg.norm(expected)
        np.testing.assert_allclose(played, scale * expected, atol=1e-4)
