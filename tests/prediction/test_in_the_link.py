"""``--channel-estimator predict``, and predictors of one's own, wherever a channel estimate is used."""

import numpy as np
import pytest

import dsp_blocks as dsp
import flowgraphs
from dsp_blocks._algorithms import channel_model
from dsp_blocks._algorithms.channels.fading import Fading
from dsp_blocks._parts import horizons_of
from flowgraphs._jobs import ScoredLink
from flowgraphs._studies.run import Plan
from flowgraphs._studies.slot_scores import ScoredStream
from flowgraphs._studies.streaming import on_one_worker, with_baselines
from hw._modem.calibrator import Calibrator
from tests.adapters.stations import air, on_the_air

LINK = dsp.Scenario(
    antennas=14, users=3, subbands=11, coherence_symbols=92, downlink_symbols=54, channel="cdl-c", frequency=3.5e9,
    speed_kmh=70, snr_down=25, snr_up=15, medium="grid", estimator="genie", modulation="qpsk", frames=40,
    placement="inline", channel_estimator="predict",
)  # fmt: skip
NETWORK = {"deployment": "cell-free", "sites": 3, "antennas": 4, "users": 5, "pilot_symbols": 3, "area_side": 200}
NETWORK |= {"snr_down": None, "snr_up": None, "channel": "tdl-a", "speed_kmh": 50}


class Line(dsp.ChannelPredictor):
    learning_frames = 8

    def predict(self, history, horizons):
        return history[-1] + horizons[:, None, None, None] * (history[-1] - history[-2])


def evm(scenario):
    return flowgraphs.run(scenario)["estimators"][scenario.estimator[0]]["evm_median"]


def with_weights(scenario):
    """A run's result, and the weights of its last frame."""
    link = ScoredLink(scenario)
    (port,) = link.link.base_station.weights
    link.graph.connect(port, capture := dsp.Capture(port, scenario.frames))
    outcome = link.graph.run()
    kept = outcome.report(capture)
    return link.result(outcome), kept["samples"][-kept["counts"][-1] :]


def test_the_horizons_are_the_times_at_which_the_grid_meets_the_channel():
    fading = Fading(LINK)
    pilots, rows = fading.grid.times[0], fading.grid.times[LINK.frame.start(dsp.Slot.DOWNLINK_DATA) :]
    expected = (np.array([rows[:28].mean(), rows[28:].mean()]) - pilots) / fading.model.frame_seconds
    np.testing.assert_allclose(horizons_of(LINK), expected)
    np.testing.assert_allclose(horizons_of(LINK.replace(uplink=True)), [0, *expected])


@pytest.mark.parametrize("precoder", ["zf", "mmse", "lp-mmse", "mr-long-term"])
def test_a_precoder_gains_and_spends_no_more_power(precoder):
    scenario = LINK.replace(precoder=precoder, power_control="max-min", beta_db=(0, -4, 3))
    result, weights = with_weights(scenario)
    np.testing.assert_allclose(np.square(np.abs(weights)).sum(axis=(2, 3)).mean(axis=1), scenario.downlink_power, 1e-3)
    gain = 1 if precoder == "mr-long-term" else 0.7  # which interferes however good its estimate is
    assert result["estimators"]["genie"]["evm_median"] < gain * evm(scenario.replace(channel_estimator="lmmse"))


def test_the_precoder_is_told_the_error_that_the_estimates_have():
    told = []

    class Told(dsp.PrecodingRule):
        def vectors(self, estimate):
            told.append(self.statistics.error_variance)
            return estimate.conj()

    result = flowgraphs.run(LINK.replace(precoder=Told, speed_kmh=110, channel_statistics="told", frames=60))
    plain = 1 / (1 + LINK.pilot_symbols * LINK.uplink_power)
    np.testing.assert_allclose(told[0], plain)
    assert told[-1].mean() == pytest.approx(np.mean(result["prediction"]["error"]), rel=0.5)
    assert told[-1].mean() > 5 * plain


@pytest.mark.parametrize(("speed", "least", "most"), [(2, 1, 1.1), (80, 1.7, 2)])
def test_beams_are_renewed_where_that_pays(speed, least, most):
    assert least <= flowgraphs.run(LINK.replace(speed_kmh=speed))["prediction"]["beams_per_slot"] <= most


@pytest.mark.parametrize("changes", [{"chunk": 7}, {"waveform": "symbols", "estimator": "genie,pilot", "chunk": 5}])
def test_the_genie_is_told_the_beams_that_each_symbol_had(changes):
    """One user and no noise to speak of leave no error, unless a symbol is taken for another part's."""
    scenario = LINK.replace(users=1, snr_down=70, speed_kmh=60, frames=20, decide="running", **changes)
    result = flowgraphs.run(scenario)
    assert result["prediction"]["beams_per_slot"] > 1.3
    assert result["estimators"]["genie"]["evm"] < 1e-3


def test_the_uplink_gets_an_estimate_of_its_own_time_with_less_noise():
    scenario = LINK.replace(uplink=True, speed_kmh=5, snr_up=-3)
    predicted, plain = (flowgraphs.run(scenario.replace(channel_estimator=each)) for each in ("predict", "lmmse"))
    assert predicted["uplink"]["evm_median"] < 0.95 * plain["uplink"]["evm_median"]


def test_a_network_with_shared_pilots_gains():
    scenario = LINK.replace(**NETWORK)
    assert evm(scenario) < 0.9 * evm(scenario.replace(channel_estimator="correlated-lmmse"))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [NETWORK, {"waveform": "symbols"}, {"medium": "radios"}])
def test_workers_and_chunks_change_nothing(changes):
    scenario = LINK.replace(frames=20, **changes)
    one, two = map(flowgraphs.run, (scenario, scenario.replace(placement="processes", base_station_workers=2, chunk=9)))
    assert two["estimators"]["genie"]["evm"] == pytest.approx(one["estimators"]["genie"]["evm"], rel=1e-3)
    np.testing.assert_allclose(two["prediction"]["error"], one["prediction"]["error"], rtol=1e-3)


def test_a_trace_is_predicted(tmp_path):
    times, frequencies = np.arange(200) * 3e-4, np.arange(-24, 24) * 30e3
    np.save(tmp_path / "h.npy", dsp.channel_response("cdl-c", times, frequencies, 3, 14, doppler_hz=220))
    played = LINK.replace(
        channel=tmp_path / "h.npy", channel_axes="times,subcarriers,users,antennas", channel_interval=3e-4, speed_kmh=0
    )
    assert evm(played) < 0.7 * evm(played.replace(channel_estimator="lmmse"))


def test_a_predictor_of_ones_own_is_used_where_it_gains_and_passed_over_where_it_does_not():
    slow = LINK.replace(channel_estimator=Line, speed_kmh=20, snr_up=30)
    fast = slow.replace(redraw_every=1)
    assert evm(slow) < 0.8 * evm(slow.replace(channel_estimator="lmmse"))
    assert evm(fast) == pytest.approx(evm(fast.replace(channel_estimator="lmmse")), rel=0.02)


def test_a_wrong_predictor_is_named():
    class Short(dsp.ChannelPredictor):
        def predict(self, history, horizons):
            return history[-1]

    with pytest.raises(dsp.RunError, match=r"Short.predict returned the shape \(11, 3, 14\)"):
        flowgraphs.run(LINK.replace(channel_estimator=Short))
    with pytest.raises(dsp.InputError, match=r"Forgetful\.memory is 0"):
        LINK.replace(channel_estimator=type("Forgetful", (Line,), {"memory": 0}))


def test_an_estimation_that_happens_to_have_those_names_does_not_predict():
    class Wrapper(dsp.ChannelEstimation):
        memory = 3

        def predict(self, values):
            return 2 * values

        def estimate(self, observed):
            return self.predict(observed)

    assert evm(LINK.replace(channel_estimator=Wrapper, frames=2)) == evm(LINK.replace(channel_estimator="ls", frames=2))


@pytest.mark.parametrize(
    ("redraw_every", "expected", "said"),
    [(None, [20, 21, 30, 31], "8 frames of each drop, and the next 3"), (5, [12, 13, 14, 15], "the first 8 frames")],
)
def test_a_study_scores_only_frames_after_the_time_to_learn_and_says_so(redraw_every, expected, said):
    scenario = LINK.replace(channel_estimator=Line, redraw_every=redraw_every)
    stream = ScoredStream(on_one_worker(with_baselines(scenario)), None, range(4, 8))
    stream.graph.connect(stream.reception.equalised, capture := dsp.Capture(stream.reception.equalised, 99))
    assert len(stream.run(capture)[0]["samples"]) == 4 * LINK.downlink_symbols
    assert stream.link.warm_up.scored == expected
    assert any(said in note for note in Plan("goodput", scenario, {}, {}).notes)


@pytest.mark.slow
def test_behind_radios_a_study_counts_from_the_airs_own_drops():
    scenario = on_one_worker(with_baselines(LINK.replace(channel_estimator=Line, medium="radios")))
    stream = ScoredStream(scenario, None, range(12))
    frames = stream.link.medium.frames
    stream.graph.connect(frames, capture := dsp.Capture(frames, 99))
    report, places = stream.run(capture)
    array = stream.link.medium._link.array
    on_the_air = [array.layout.frame_at(array.start(frame)) for frame in report["samples"][places, 0]]
    assert min(frame % channel_model(scenario).drop_frames for frame in on_the_air) == 8


@pytest.mark.slow
def test_it_survives_radios_and_new_calibrations(monkeypatch):
    due, checks = Calibrator.due, []

    def often(self, time):
        checks.append(due(self, time))
        if len(checks) % 60 == 0:
            self._check = 0
        return checks[-1]

    monkeypatch.setattr(Calibrator, "due", often)
    scenario = LINK.replace(medium="radios", impairments="typical", subbands=24, speed_kmh=50, frames=150)
    assert evm(scenario) < 0.75 * evm(scenario.replace(channel_estimator="lmmse"))
    assert sum(checks) > 2


@pytest.mark.slow
def test_a_base_station_predicts_for_a_user_who_stays_while_another_comes_and_goes():
    scenario = LINK.replace(medium="radios", users=2, speed_kmh=40, estimator="track", frames=None, subbands=24)
    with air(scenario) as radio:
        array = flowgraphs.BaseStationProgram(scenario, radio)
        stays, leaves = (flowgraphs.UserProgram(scenario.replace(frames=n), radio, k) for k, n in enumerate((120, 30)))
        with on_the_air(array, stays, leaves) as (_, *runs):
            results = [run.result() for run in runs]
    assert [result["receivers"]["track"][0]["crc_failures"] for result in results] == [0, 0]
    figures = array.result()["modem"]["prediction"]
    assert all(own < stale / 2 for own, stale in zip(figures["error"], figures["stale_error"], strict=True)), figures


@pytest.mark.slow
def test_the_headline():
    """The docs have about 2.4 for this ratio. Each goodput is good to a tenth here."""
    link = LINK.replace(antennas=32, users=4, subbands=72, downlink_symbols=56, speed_kmh=120, snr_down=10, snr_up=5)
    options = {"packets": 160, "trial_packets": 48, "modulations": "16qam,64qam"}
    sweep = {"channel_estimator": ["lmmse", "predict"]}
    result = flowgraphs.study("goodput", link.replace(estimator="track", llr_scale=1.2), sweep=sweep, **options)
    stale, predicted = (row["goodput"] for row in result["rows"])
    assert 2 < predicted / stale < 2.9
    assert [point.get("learning_frames") for point in result["points"]] == [None, 48]


def test_a_study_of_snapshots_says_that_it_predicts_nothing():
    plan = Plan("rate", dsp.Scenario(channel="cdl-c", antennas=8, users=2, channel_estimator="predict"), {}, {})
    assert plan.notes == ["predict has no past frames in this study, and gives its plain estimate"]
