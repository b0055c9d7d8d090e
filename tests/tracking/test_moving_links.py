"""The receivers on whole links that move, in runs and in studies."""

import numpy as np
import pytest
from scipy.special import j0

import flowgraphs
from dsp_blocks import Estimator, InputError, Scenario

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


@pytest.mark.parametrize("changes", [{}, {"channel": "rayleigh", "speed_kmh": 0, "waveform": "ofdm"}])
def test_a_run_on_the_grid_gives_each_row_exactly(changes):
    scenario = MOVING.replace(estimator="mean,pilot,track,genie", snr_down=6, subbands=9, **changes)
    result = flowgraphs.study("goodput", scenario, modulations="16qam", packets=35, trial_packets=6, workers=1)
    stored = Scenario.from_dict(result["scenario"]).replace(frames=12)
    assert stored.medium == "grid" and sum(0 < row["block_error_rate"] < 1 for row in result["rows"]) >= 3
    for row in result["rows"]:
        name = row["estimator"].removeprefix("one-")
        code = {key: row[key] for key in ("modulation", "code_rate", "llr_scale")}
        alone = stored.replace(estimator=name, **code, pilot_positions=None if name == row["estimator"] else 2)
        own = flowgraphs.run(alone)["estimators"][name]
        assert (own["goodput_bits_per_symbol"], own["block_error_rate"]) == (row["goodput"], row["block_error_rate"])


@pytest.mark.parametrize(
    "changes", [{"impairments": "typical"}, {"channel": "rayleigh", "speed_kmh": 0, "doppler": 1e-3}]
)
def test_behind_radios_and_on_moving_bare_symbols_a_row_is_a_run_less_the_trial_s_frames(changes):
    scenario = MOVING.replace(estimator="blind", snr_down=6, subbands=9, **changes)
    result = flowgraphs.study("goodput", scenario, modulations="16qam", packets=36, trial_packets=9, workers=1)
    (row,) = result["rows"]
    coded = Scenario.from_dict(result["scenario"]).replace(code_rate=row["code_rate"], llr_scale=row.get("llr_scale"))
    trial, whole = (flowgraphs.run(coded.replace(frames=frames))["estimators"]["blind"] for frames in (3, 15))
    failed = round(45 * whole["block_error_rate"] - 9 * trial["block_error_rate"])
    assert 0 < failed / 36 == row["block_error_rate"] < 1


def test_a_checkpoint_tells_a_set_rate_from_the_equal_one_that_ofdm_assumes(tmp_path):
    free = MOVING.replace(estimator="genie", subbands=9)
    half = free.replace(code_rate=0.5)
    assert free == half
    few = {"modulations": "qpsk", "packets": 3, "trial_packets": 3, "workers": 1, "checkpoint": tmp_path}
    chosen, fixed = (flowgraphs.study("goodput", each, **few)["rows"][0]["code_rate"] for each in (free, half))
    assert chosen > 0.8 and fixed == 0.5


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


NETWORK = Scenario(deployment="cell-free", sites=5, antennas=2, users=3, subbands=9, coherence_symbols=44)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"doppler": 1e-3},
        {"channel": "tdl-a", "speed_kmh": 30, "pilot_symbols": 2},
    ],
)
def test_moving_users_of_a_network_get_with_their_own_codes_what_coded_runs_give_them(changes):
    """The bits differ, and so does the fate of up to one packet in 9: the shares of 100 differ by 0.033 RMS."""
    scenario = NETWORK.replace(estimator="track", **changes)
    result = flowgraphs.study("goodput", scenario, modulations="qpsk,16qam", packets=300, trial_packets=30, workers=1)
    users, stored = result["users"]["track"], Scenario.from_dict(result["scenario"]).replace(frames=100)
    stored = stored.replace(llr_scale=result["rows"][0].get("llr_scale"))
    assert len(set(users["code_rate"])) > 1 and min(users["goodput"]) > 0
    for user, (modulation, rate, goodput) in enumerate(zip(*users.values(), strict=True)):
        run = flowgraphs.run(stored.replace(modulation=modulation, code_rate=rate))["estimators"]["track"]["users"][
            user
        ]
        share = 1 - run["block_error_rate"]
        assert share * goodput / run["goodput_bits_per_symbol"] == pytest.approx(share, abs=0.1)


CELLULAR = Scenario(deployment="cellular", sites=4, antennas=6, users=8, subbands=9, coherence_symbols=58)


def test_a_cellular_network_on_cdl_is_streamed_on_the_grid_where_track_errs_less_at_a_lower_speed():
    scenario = CELLULAR.replace(channel="cdl-c", estimator="track", modulation="qpsk", precoder="mr")
    result = flowgraphs.study("nmse", scenario, sweep={"speed_kmh": [3, 300]}, draws=100, workers=1)
    slow, fast = (row["nmse"] for row in result["rows"])
    assert result["scenario"]["medium"] == "grid" and 0 < slow < fast / 2


def test_a_network_s_bound_on_snapshots_of_tdl_is_that_on_rayleigh_and_pays_for_the_reused_pilots():
    """The taps of TDL-A are Gaussian, so their sum is."""
    scenario = CELLULAR.replace(estimator="pilot", medium="grid", coherence_symbols=12)
    (rate, _), (on_tdl, _) = (
        flowgraphs.study("rate", scenario.replace(channel=channel), draws=2000, workers=1)["rows"]
        for channel in ("rayleigh", "tdl-a")
    )
    assert on_tdl["rate"] == pytest.approx(rate["rate"], rel=0.03)
    few = {"modulations": "qpsk", "packets": 8, "draws": 2000, "workers": 1}
    (row,) = flowgraphs.study("goodput", scenario.replace(code_rate=0.5), **few)["rows"]
    assert row["bound"] == pytest.approx(rate["rate"] * (10 - 2) / 10, rel=0.03)
