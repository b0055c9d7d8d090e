"""The receivers on whole links that move, in runs and in studies."""

import numpy as np
import pytest
from scipy.special import j0

import flowgraphs
from dsp_blocks import Estimator, InputError, Scenario
from flowgraphs._studies.slot_trial import _count_borne, success_shares

MOVING = Scenario(
    channel="cdl-c", speed_kmh=60, antennas=12, users=3, subbands=19, coherence_symbols=70, downlink_symbols=56,
    snr_down=22, snr_up=20, frames=3, placement="inline", modulation="qpsk",
)  # fmt: skip


class Nearest(Estimator):
    """Takes the despread pilots as they are."""

    needs_pilots, uses_constants = True, False

    def estimate(self, seen, gain):
        gain[:] = seen.pilot / np.sqrt(self.scenario.users * self.constants.power)

    def estimate_noise(self, seen, gain, noise):
        noise[:] = 30


@pytest.mark.parametrize("decide", ["slot", "running"])
def test_every_estimator_delivers_behind_impaired_radios_and_em_is_track(decide):
    scenario = MOVING.replace(impairments="typical", decide=decide, estimator="blind,pilot,track,em,genie")
    scores = flowgraphs.run(scenario)["estimators"]
    assert [name for name, own in scores.items() if own["block_error_rate"]] == []
    assert scores["em"]["evm"] == pytest.approx(scores["track"]["evm"])
    assert scores["track"]["evm_median"] < 1.15 * scores["genie"]["evm_median"]  # a fit also takes in some noise


def test_goodput_on_the_grid_charges_pilots_their_symbols_and_everyone_the_beacon():
    scenario = MOVING.replace(estimator=("pilot", "track", "genie", Nearest), code_rate=0.5)
    rows = flowgraphs.study("goodput", scenario, modulations="qpsk", packets=30, workers=1)["rows"]
    data_rows = {"one-pilot": 13, "pilot": 12, "track": 14, "genie": 14, "one-nearest": 13, "nearest": 12}
    assert [row["estimator"] for row in rows] == list(data_rows)
    for row in rows:  # a bit a symbol less the CRC, in a downlink with four symbols of beacon and a quiet one
        ceiling = (data_rows[row["estimator"]] * 76 // 8 * 8 - 16) / (19 * 76)
        assert row["goodput"] == pytest.approx(ceiling * (1 - row["block_error_rate"]))
        assert row["block_error_rate"] < 0.2
    assert rows[2]["of_genie_low"] < rows[2]["of_genie"] == 1 < rows[2]["of_genie_high"]


def test_the_error_of_the_mean_gain_on_an_ageing_channel_follows_jakes():
    """On a large array the gain is ``E{α} J₀(2π f t)``, for the t symbols since the pilots."""
    scenario = Scenario(
        channel="rayleigh", antennas=400, users=1, doppler=1e-3, snr_up=30, estimator="mean,track,genie"
    )
    mean, track, genie = flowgraphs.study("nmse", scenario.replace(subbands=13), draws=130, workers=1)["rows"]
    aged = j0(2 * np.pi * 1e-3 * np.arange(100, 200))
    assert mean["nmse"] == pytest.approx(np.mean((1 - aged) ** 2) / np.mean(aged**2), rel=0.1)
    assert genie["nmse"] == 0 < track["nmse"] < mean["nmse"] / 100
    with pytest.raises(InputError, match="exact_power"):
        flowgraphs.study("nmse", scenario, exact_power=True)


@pytest.mark.parametrize("kind", ["rate", "throughput"])
@pytest.mark.parametrize("name, value", [("waveform", "ofdm"), ("impairments", "typical")])
def test_studies_of_the_bound_refuse_ofdm_by_the_setting_that_asked_for_it(kind, name, value):
    with pytest.raises(InputError, match=f"^{name}: .* use the study goodput"):
        flowgraphs.study(kind, Scenario(**{name: value}))


def test_the_search_for_the_highest_rate_finds_it_from_any_guess():
    for borne in range(24):
        assert {_count_borne(lambda index, borne=borne: index < borne, guess, 23) for guess in range(23)} == {borne}


def test_smoothed_shares_of_success_keep_the_law_of_the_slots():
    borne = np.rint(np.random.default_rng(0).normal(90, 15, 4000))
    np.testing.assert_allclose(success_shares(borne, 183), (borne[:, None] > np.arange(183)).mean(axis=0), atol=0.015)
    np.testing.assert_array_equal(success_shares([0, 183, 183, 183], 183), 0.75)


@pytest.mark.slow
def test_with_its_own_best_code_track_is_near_the_genie_and_ahead_of_pilots():
    sizes = {"antennas": 32, "users": 4, "subbands": 72, "coherence_symbols": 92, "downlink_symbols": 56}
    scenario = Scenario(
        **sizes, channel="cdl-c", frequency=3.5e9, speed_kmh=30, snr_down=20, estimator="pilot,track,genie"
    )
    rows = flowgraphs.study("goodput", scenario, packets=300, trial_packets=64, workers=1)["rows"]
    one, two, track, genie = (row["goodput"] for row in rows)
    assert track > 0.94 * genie and track > 1.06 * max(one, two) > 1.06 * 0.85 * genie


@pytest.mark.slow
def test_the_truth_behind_ideal_radios_is_that_on_the_grid_and_own_estimators_resume(tmp_path):
    """But for its fitted phase and delay, which take in the noise of one of an OFDM symbol's 76 samples."""
    scenario = MOVING.replace(estimator=("pilot", Nearest), speed_kmh=3, snr_down=10, pilot_positions="2,11")
    on_grid, sampled = (
        flowgraphs.study("nmse", each, draws=19 * 150, workers=1, checkpoint=tmp_path)["rows"]
        for each in (scenario, scenario.replace(converter_bits=16))
    )
    fitted = 3 * on_grid[1]["nmse"] / 76  # a pilot has three times the power of a sample
    assert [row["nmse"] for row in sampled] == pytest.approx([row["nmse"] + fitted for row in on_grid], rel=0.25)
