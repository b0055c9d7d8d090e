"""``pilotless study goodput``."""

import json

import matplotlib.image
import numpy as np
import pytest

import flowgraphs
from dsp_blocks import Estimator, Scenario
from flowgraphs._cli import main
from flowgraphs._studies import best_code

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
    assert row["goodput"] == pytest.approx(figures["goodput_bits_per_symbol"])
    assert row["block_error_rate"] == pytest.approx(figures["block_error_rate"])


def test_the_uncoded_trial_foresees_the_goodput_of_coded_runs():
    """At rates where none, some and nearly all of the packets fail."""
    scenario, rates = SMALL.replace(estimator="blind", modulation="64qam", frames=80, decide="slot"), (0.3, 0.7, 0.9)
    foreseen = [goodput for goodput, _ in best_code._trial(scenario.replace(estimator="blind"), rates)]
    runs = [flowgraphs.run(scenario.replace(code_rate=rate))["estimators"]["blind"] for rate in rates]
    assert runs[0]["block_error_rate"] < 0.02 < 0.1 < runs[1]["block_error_rate"] < 0.8 < runs[2]["block_error_rate"]
    np.testing.assert_allclose(foreseen, [run["goodput_bits_per_symbol"] for run in runs], atol=0.25)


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
