"""The streamed link as a whole."""

import numpy as np
import pytest
from scipy import stats

import dsp_blocks as dsp
from flowgraphs import run
from hw import Loopback
from tests.core.jig import normal


def test_genie_symbol_errors_match_the_closed_form_for_zero_forcing():
    """With a perfect estimate in Rayleigh fading, ZF's |α|² is Gamma(M − K + 1), and there is no interference."""
    scenario = dsp.Scenario(
        antennas=11, users=3, channel="rayleigh", modulation="qpsk", snr_up=70, snr_down=2, estimator="genie",
        subbands=501, frames=40, placement="inline",
    )  # fmt: skip
    expected = stats.gamma(9).expect(lambda gain: stats.norm.sf((10**0.2 / 3 * gain) ** 0.5))
    assert run(scenario)["estimators"]["genie"]["ber"] == pytest.approx(expected, rel=0.02)


SMALL = dsp.Scenario(
    antennas=19, users=3, subbands=5, coherence_symbols=47, downlink_symbols=26, pilot_symbols=4, beta_db=(-4, 0, 2),
    estimator=("mean", "pilot", "blind", "genie", "bayes", "em"), frames=6, placement="inline", chunk=26,
)  # fmt: skip


def figures(scenario):
    result = run(scenario)
    assert result["frames"] == {"sent": 6, "received": 6, "late": 0, "lost": 0}
    users = [user for estimator in result["estimators"].values() for user in estimator["users"]]
    return [[user[key] for key in ("nmse", "evm", "ser", "ber")] for user in users]


@pytest.mark.parametrize("placement", ["inline", "threads", pytest.param("processes", marks=pytest.mark.slow)])
@pytest.mark.parametrize("chunk", [1, 7, 26])
def test_chunks_and_placement_do_not_change_the_result(placement, chunk):
    np.testing.assert_allclose(figures(SMALL.replace(placement=placement, chunk=chunk)), figures(SMALL), rtol=1e-4)


@pytest.mark.parametrize(
    "workers",
    [{"user_workers": "each", "placement": "processes"}, {"base_station_workers": 2, "placement": "threads"}],
    ids=["user-each", "split-base-station"],
)
@pytest.mark.slow
def test_more_workers_do_not_change_the_result(workers):
    whole_slot = SMALL.replace(decide="slot")
    np.testing.assert_allclose(figures(whole_slot.replace(chunk=7, **workers)), figures(whole_slot), rtol=1e-4)


def test_the_seed_changes_the_result():
    assert not np.allclose(figures(SMALL.replace(seed=1)), figures(SMALL), rtol=1e-2)


@pytest.mark.parametrize(
    "size",
    [
        {"antennas": 1024, "subbands": 3},
        {"users": 128, "antennas": 131, "coherence_symbols": 300, "subbands": 3},
        {"subbands": 4096, "antennas": 13, "users": 2},
        {"antennas": 1, "users": 1, "subbands": 1, "coherence_symbols": 2, "precoder": "mr"},
        {"antennas": 4, "users": 3, "snr_up": -60, "snr_down": 100, "beta_db": (-100, 0, 100)},
    ],
    ids=["antennas", "users", "subbands", "smallest", "extreme-levels"],
)
def test_the_stated_sizes_and_levels_give_finite_figures(size):
    result = run(dsp.Scenario(frames=2, **size))
    assert result["frames"]["received"] == 2
    assert all(None not in (scores["nmse"], scores["evm"]) for scores in result["estimators"].values())


@pytest.mark.parametrize(("gains", "excess"), [((1,), 1), ((1, 1, 1), 1 / 3), ((2, 1), 17 / 25)])
def test_keyhole_channels_harden_as_the_closed_form_says(gains, excess):
    """Var‖g‖² / (E‖g‖²)² = (1 + 1/M) Σ|c|⁴ + 1/M, from the paper."""
    scenario = dsp.Scenario(antennas=7, users=2, subbands=60_001, keyhole_gains=gains, beta_db=(0, -10))
    energy = np.sum(np.abs(dsp.draw_channel(scenario)) ** 2, axis=2, dtype=float)
    np.testing.assert_allclose(energy.mean(axis=0), [7, 0.7], rtol=0.02)
    np.testing.assert_allclose(energy.var(axis=0) / energy.mean(axis=0) ** 2, 8 / 7 * excess + 1 / 7, rtol=0.05)


def test_the_loopback_is_reciprocal_with_unit_noise_and_drops_late_bursts():
    scenario = SMALL.replace(subbands=301)
    radios, channel = Loopback(scenario), dsp.draw_channel(scenario, frame=2)
    for sender, receiver, rule in (
        (radios.users, radios.base_station, "tsk,skm->tsm"),
        (radios.base_station, radios.users, "tsm,skm->tsk"),
    ):
        sent, heard = 30 * normal(0, 17, *sender.shape), np.empty((23, *receiver.shape), np.complex64)
        sender.transmit(sent, 2 * 47 + 5)
        assert receiver.receive(heard, 2 * 47 + 1)
        heard[4:21] -= np.einsum(rule, sent, channel)
        assert np.mean(np.abs(heard) ** 2) == pytest.approx(1, rel=0.03)
        sender.transmit(sent, 2 * 47 + 23)
        assert sender.counters.late == 1
