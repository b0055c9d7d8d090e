"""Networks through each job, and what is refused."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import dsp_blocks as dsp
import flowgraphs
from dsp_blocks._parameters import powers_in_words

FILE = Path(__file__).parent / "data" / "cell_free_case.npz"
SMALL = dsp.Scenario(deployment="cell-free", sites=12, antennas=1, users=5, area_side=150, precoder="mr-long-term")


class Floored(dsp.Estimator):
    def estimate(self, seen, gain):
        floor = 1 + self.constants.interference
        gain[:] = np.sqrt(np.maximum(seen.power - floor, 0.05 * floor) / self.constants.power)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"deployment": "cel-free"}, "deployment: 'cel-free' is unknown; choose from"),
        ({"deployment": "absent.npz"}, "deployment: absent.npz is not a file"),
        ({"impairments": "typical"}, "impairments: radios at several sites"),
        ({"beta_db": 3}, "beta_db: a deployment has"),
        ({"precoder": "zf"}, r"users: zf needs fewer users \(\d+\) than antennas \(4\), at site \d+"),
        ({"sites": 4000, "antennas": 5}, "sites: .* limit of 16384"),
        ({"antennas": 100}, "antennas: .* limit of 33554432"),
        ({"sites": 3, "base_station_workers": 4}, "cannot share 3 sites"),
        ({"deployment": "cellular", "sites": 12}, "sites: .* give 9 or 16"),
        ({"deployment": "cellular", "users": 10}, "users: 10 in all"),
        ({"deployment": "cellular", "sites": 36}, "users: cellular has 360, over the limit of 256"),
        ({"deployment": "cellular", "area_side": 300}, "area_side: 16 cells need 320 m"),
        ({"deployment": FILE, "antennas": 4}, "antennas: .* has 2, not 4"),
        ({"deployment": FILE, "pilot_symbols": 2}, "pilot_symbols: .* needs 3"),
        ({"deployment": "one-cell", "sites": 2}, "sites: one cell has one"),
    ],
)
def test_what_a_network_cannot_do_is_refused_by_name(changes, words):
    with pytest.raises(dsp.InputError, match=words):
        dsp.Scenario(**{"deployment": "cell-free"} | changes)


def test_the_stream_and_the_nmse_study_agree_for_every_estimator():
    scenario = SMALL.replace(estimator=("mean", "blind", "bayes", Floored), downlink_symbols=20, modulation="gaussian")
    streamed = flowgraphs.run(scenario.replace(subbands=1000, frames=10))["estimators"]
    for row in flowgraphs.study("nmse", scenario, draws=10_000, workers=1)["rows"]:
        assert streamed[row["estimator"]]["nmse"] == pytest.approx(row["nmse"], rel=0.08)


def test_the_throughput_study_walks_through_drops_and_resumes(tmp_path):
    scenario, options = SMALL.replace(estimator="mean,blind"), {"draws": 4000, "workers": 1}
    done = []
    first = flowgraphs.study("throughput", scenario, drops=2, checkpoint=tmp_path, **options)
    again = flowgraphs.study(
        "throughput", scenario, drops=2, checkpoint=tmp_path, progress=lambda *at: done.append(at), **options
    )
    assert again == first and done == [(2, 2)]
    rates = [
        flowgraphs.study("rate", scenario.replace(drop=scenario.drop + n), **options)["rate"]["blind"] for n in (0, 1)
    ]
    assert first["rows"][1]["mean_mbps"] == pytest.approx(20 * 195 / 200 * np.mean(rates), rel=0.02)
    assert np.allclose(first["network"]["user_positions"], scenario.network.user_positions, atol=0.01)


@pytest.mark.slow
def test_each_user_s_goodput_lies_a_little_under_its_bound_and_the_plots_have_a_map(tmp_path):
    from flowgraphs._studies import kinds

    scenario = dsp.Scenario(deployment=FILE, snr_up=20, snr_down=23, estimator="blind")
    results = {"rate": flowgraphs.study("rate", scenario, draws=5000, workers=1)}
    results["goodput"] = flowgraphs.study("goodput", scenario, packets=120, draws=1000, workers=1)
    users, bound = results["goodput"]["users"]["blind"], np.array(results["rate"]["rate"]["blind"])
    gaps_db = 10 * np.log10((2**bound - 1) / (2 ** np.array(users["goodput"]) - 1))
    assert gaps_db.min() > 1 and gaps_db.max() < 4.5  # QAM, the code and the margin for fading each cost about 1 dB
    assert len(set(users["modulation"])) > 1
    for name, result in results.items():
        figure = kinds.find(name).draw(result)
        assert figure.axes[0].get_ylabel() == "Site" and figure.axes[1].lines[0].get_label() == "blind"


def test_a_changed_file_is_read_again(tmp_path):
    path, rates = tmp_path / "own.npz", []
    for level in (0, -10):
        np.savez(path, beta_db=np.full((3, 2), level + 0.0), power_shares=[[0.5, 0.5], [0, 0], [1, 0]])
        rates.append(dsp.slow_constants(dsp.Scenario(deployment=path, precoder="mr"), 2000).mean_gain)
        path.rename(tmp_path / str(level))
    assert (rates[1] < rates[0] / 3).all()


def test_the_script_runs(capsys):
    runpy.run_module("flowgraphs.cell_free", run_name="__main__")
    rates = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert len(rates) == 6 and min(rates) < 0.05 and max(rates) < 0.7  # guesses would get 15 of 16 wrong


@pytest.mark.slow
def test_the_scope_shows_a_network_and_changes_its_precoder():
    from tests.scope.rig import watching

    with watching(
        SMALL.replace(subbands=5, estimator="blind", placement="inline", symbol_rate=10_000), [Floored]
    ) as page:
        began = page.live()["setup"]["began"]
        assert "zf needs fewer users" in page.change(precoder="zf") and page.change(precoder="lp-mmse") is None
        page.live(after=began)
    assert page.result["scenario"]["precoder"] == "lp-mmse" and set(page.result["estimators"]) == {"blind", "floored"}


def test_headings_call_a_network_s_powers_dbm_and_not_snrs():
    assert powers_in_words(SMALL.to_dict()) == "23 dBm down and 20 dBm up"
    assert powers_in_words(dsp.Scenario().to_dict()) == "SNR 15 dB down and 5 dB up"
