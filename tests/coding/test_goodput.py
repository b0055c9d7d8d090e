"""``pilotless study goodput``."""

import bisect
import json

import matplotlib.image
import numpy as np
import pytest

import flowgraphs
from dsp_blocks import Estimator, Scenario
from dsp_blocks._probes.rate_probe import count_borne
from flowgraphs._cli import main
from flowgraphs._studies.code_search import counted, predicted, smoothed
from flowgraphs._studies.slot_scores import rates_borne

SMALL = Scenario(antennas=21, users=3, subbands=11, coherence_symbols=60, snr_down=10, snr_up=10, placement="inline")
FEW = {"packets": 90, "trial_packets": 30, "draws": 4000, "workers": 1}


class OwnPilot(Estimator):
    """The pilots' least-squares estimate."""

    needs_pilots = True

    def estimate(self, seen, gain):
        gain[:] = seen.pilot / np.sqrt(self.scenario.users * self.constants.power)


@pytest.fixture(scope="module")
def result():
    scenario = SMALL.replace(estimator="mean,pilot,blind")
    return flowgraphs.study("goodput", scenario, [OwnPilot], modulations="16qam,64qam", **FEW)


def test_goodput_lies_under_the_rate_studys_bound_less_pilots(result):
    rows = {row["estimator"]: row for row in result["rows"]}
    rates = flowgraphs.study("rate", SMALL, draws=4000, workers=1)["rate"]
    for name, data_share in (("mean", 1), ("pilot", 27 / 30), ("blind", 1)):
        assert rows[name]["bound"] == pytest.approx(data_share * np.mean(rates[name]), rel=0.03)
        assert 0.4 * rows[name]["bound"] < rows[name]["goodput"] < rows[name]["bound"]
    assert rows["mean"]["goodput_high"] < rows["blind"]["goodput_low"]
    assert rows["ownpilot"]["goodput"] == pytest.approx(rows["pilot"]["goodput"], rel=0.06)


def test_a_row_is_what_run_gives_at_its_modulation_and_rate(result):
    row = result["rows"][1]
    chosen = {key: row[key] for key in ("estimator", "modulation", "code_rate")}
    figures = flowgraphs.run(SMALL.replace(frames=30, decide="slot", **chosen))["estimators"]["pilot"]
    assert (row["goodput"], row["block_error_rate"]) == (
        figures["goodput_bits_per_symbol"],
        figures["block_error_rate"],
    )


NETWORK = Scenario(
    deployment="cell-free", sites=5, antennas=2, users=4, subbands=9, coherence_symbols=40, pilot_symbols=2
)


@pytest.mark.parametrize(
    ("scenario", "codes", "figures"),
    [
        (SMALL.replace(snr_down=12), ("64qam", 0.575), [3.224242, 2.921356, 3.358533]),
        (SMALL.replace(snr_down=12, doppler=1e-3), ("64qam", 0.435), [2.163636, 1.869024, 2.403806]),
        (NETWORK, (["16qam", "qpsk", "qpsk", "qpsk"], [0.41, 0.06, 0.375, 0.06]), [0.480312, 0.38153, 0.579094]),
    ],
    ids=["still", "moving", "network"],
)
def test_seeded_rows_on_bare_symbols_are_those_of_the_release(scenario, codes, figures):
    """The values are from release a4680bd."""
    scenario = scenario.replace(estimator="blind", seed=2)
    result = flowgraphs.study("goodput", scenario, packets=60, trial_packets=60, draws=300, workers=1)
    (row,) = result["rows"]
    chosen = result["users"]["blind"] if scenario.networked else row
    assert (chosen["modulation"], chosen["code_rate"]) == codes
    assert [row["goodput"], row["goodput_low"], row["goodput_high"]] == pytest.approx(figures, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "rates"),
    [
        ({"estimator": "blind", "modulation": "64qam"}, (0.3, 0.7, 0.9)),
        ({"estimator": "track", "channel": "tdl-a", "medium": "grid", "snr_down": 3}, (0.2, 0.75, 0.93)),
    ],
)
def test_the_uncoded_trial_foresees_the_errors_of_coded_runs(changes, rates):
    """At rates where none, some and nearly all of the packets fail. The two differ in their bits alone."""
    scenario = SMALL.replace(frames=60, decide="slot", **changes)
    foreseen = 1 - counted(rates, rates_borne(scenario, [rates] * 3, range(60)).ravel()) / 180
    runs = (flowgraphs.run(scenario.replace(code_rate=rate))["estimators"][changes["estimator"]] for rate in rates)
    errors = [run["block_error_rate"] for run in runs]
    assert errors[0] < 0.02 < 0.1 < errors[1] < 0.8 < errors[2]
    np.testing.assert_allclose(foreseen, errors, atol=0.04)


def test_the_probe_decodes_each_user_at_its_own_rates_and_finds_nothing_in_noise():
    scenario = SMALL.replace(estimator="blind", modulation="qpsk", channel="rayleigh", beta_db=(10, 10, -60))
    assert rates_borne(scenario, [(0.1, 0.2), (), (0.1,)], range(5, 9)).tolist() == [[2, 0, 0]] * 4


def test_the_search_for_the_highest_rate_finds_it_from_any_guess_and_with_none_bisects():
    for borne in range(24):
        assert {count_borne(borne.__gt__, 23, guess) for guess in (None, *range(25))} == {borne}
    for bears in np.random.default_rng(0).random((50, 23)) < 0.5:
        assert count_borne(bears.__getitem__, 23) == bisect.bisect_left(~bears, True)


@pytest.mark.parametrize("successes", [smoothed, predicted])
def test_estimated_successes_keep_the_law_of_many_slots(successes):
    rates, borne = np.arange(4, 187) / 200, np.rint(np.random.default_rng(0).normal(90, 15, 4000)).astype(int)
    np.testing.assert_allclose(successes(rates, borne), counted(rates, borne), atol=60)
    np.testing.assert_array_equal(smoothed(rates, np.array([0, 183, 183, 183])), 3)


def test_a_set_code_is_swept_and_drawn_down_to_a_dead_link(tmp_path, capsys, result):
    flags = "--antennas 8 --users 2 --subbands 4 --channel rayleigh --estimator em --packets 10 --draws 200 --workers 1"
    flags += " --modulations qpsk --code-rate 1/2 --sweep snr-down=-30,20 --json"
    places = ["--plot", str(tmp_path / "sweep.png"), "--checkpoint", str(tmp_path)]
    assert main(["study", "goodput", *flags.split(), *places]) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [(row["goodput"], row["bound"]) for row in rows] == [(0, None), ((400 - 16) / 400, None)]
    flowgraphs.save_study(result, tmp_path / "bars.png")
    assert all(matplotlib.image.imread(tmp_path / name).std() > 0.05 for name in ("sweep.png", "bars.png"))


@pytest.mark.parametrize(
    ("flags", "field"),
    [("--uplink", "uplink"), ("--modulations gaussian", "modulations"), ("--subbands 1 --code-rate 0.02", "code_rate")],
)
def test_bad_input_names_its_field(capsys, flags, field):
    assert main(["study", "goodput", *flags.split()]) == 2
    assert capsys.readouterr().err.splitlines()[-1].startswith(f"pilotless: {field}: ")
