"""``pilotless study`` and ``pilotless figures``, as a user types them."""

import csv
import json
import re
import subprocess
import sys

import pytest

from dsp_blocks import InputError, Scenario, slow_constants
from flowgraphs import save_study, study
from flowgraphs._cli import main
from flowgraphs._plots.style import save
from flowgraphs._studies import paper
from flowgraphs._studies.run import Plan

SMALL = "--antennas 7 --users 3 --coherence-symbols 24 --draws 200 --workers 1"


@pytest.fixture
def pilotless(capsys, tmp_path, monkeypatch):
    import dsp_blocks._adapters  # noqa: F401  the kernels find their cache before it moves

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_rate_prints_the_functions_result_with_a_list_for_each_estimator(pilotless, tmp_path):
    status, out, _ = pilotless(f"study rate {SMALL} --json")
    result = json.loads(out)
    assert status == 0 and result == study("rate", Scenario(antennas=7, users=3, coherence_symbols=24), draws=200)
    assert {name: len(rates) for name, rates in result["rate"].items()} == dict.fromkeys(
        ["mean", "pilot", "blind", "genie", "bayes", "unf"], 3
    )
    assert list((tmp_path / "cache" / "pilotless" / "studies").iterdir()) == []
    assert list(json.loads(pilotless(f"study rate {SMALL} --estimator genie --json")[1])["rate"]) == ["genie", "unf"]


SWEEP = "--sweep snr-down=-0.1:0.2:0.1 --sweep channel=rayleigh,keyhole"


@pytest.mark.parametrize(
    ("name", "sweep"),
    [("nmse", ""), ("rate", ""), ("hardening", SWEEP), ("throughput --drops 2", ""), ("throughput --drops 2", SWEEP)],
)
def test_table_csv_and_plot(pilotless, tmp_path, name, sweep):
    status, out, _ = pilotless(f"study {name} {SMALL} {sweep} --estimator blind --csv rows.csv --plot p.svg")
    assert status == 0 and "95% interval" in out
    assert "<svg" in (tmp_path / "p.svg").read_text()
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert {row.get("snr_down") for row in rows} == ({"-0.1", "0.0", "0.1", "0.2"} if sweep else {None})


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("rate", []),
        ("rate --modulation gaussian --sweep beta-db=0,3", []),
        ("rate --modulation qpsk", ["modulation"]),
        ("nmse --modulation qpsk --frames 9 --code-rate 1/2", ["frames", "code_rate"]),
        ("nmse --sweep channel=keyhole,rayleigh --keyholes 2", ["keyholes"]),
        ("hardening --snr-up 3 --power-control max-min", ["snr_up", "power_control"]),
    ],
)
def test_just_the_flags_that_a_study_ignores_get_a_note(pilotless, line, fields):
    status, _, error = pilotless(f"study {line} --users 3 --draws 100 --workers 1")
    assert status == 0 and re.findall(r"(\w+) is ignored", error) == fields


def test_sweeps_can_go_together_and_past_the_defaults(pilotless):
    line = "study hardening --users 3 --sweep antennas=1,2 --sweep seed=5,6 --together"
    result = json.loads(pilotless(f"{line} --sweep draws=100,101 --json")[1])
    assert [list(point["at"].values()) for point in result["points"]] == [[1, 5, 100], [2, 6, 101]]
    status, _, _ = pilotless("study nmse --antennas 5 --sweep users=2,3 --draws 100 --estimator mean")
    assert status == 0  # though the default of ten users would not fit


@pytest.mark.parametrize(
    ("field", "line"),
    [
        ("study", "nsme"),
        ("draws", "rate --draws 0"),
        ("draws", "rate --draws nan"),
        ("estimator", "rate --estimator em"),
        ("estimator", "nmse --estimator em --exact-power"),
        ("downlink_symbols", "rate --downlink-symbols 1 --estimator mean"),
        ("doppler", "rate --doppler 0.001"),
        ("waveform", "hardening --waveform ofdm"),
        ("beta_db", "throughput --beta-db 3"),
        ("inner_radius", "throughput --inner-radius 5000"),
        ("'snr-dwn'", "nmse --sweep snr-dwn=1,2"),
        ("sweep", "nmse --sweep snr-down"),
        ("sweep", "nmse --sweep snr-down=0:10"),
        ("sweep", "nmse --sweep snr-down=0:10:0"),
        ("sweep", "nmse --sweep snr-down=0:10:1e-9"),
        ("sweep", "nmse --sweep snr-down=0:1e999999999:1"),
        ("sweep", "nmse --sweep seed=1:99:1 --sweep snr-up=1:99:1"),
        ("sweep", "nmse --sweep seed=1 --sweep seed=2"),
        ("sweep", "nmse --sweep frames=1,2"),
        ("sweep", "rate --sweep modulation=qpsk,16qam"),
        ("seed", "nmse --sweep seed=1 --seed 2"),
        ("users", "nmse --sweep antennas=20,5"),
        ("together", "nmse --sweep seed=1,2 --sweep snr-up=1 --together"),
        ("workers", "nmse --workers 0"),
        ("scheduler", "nmse --workers 2 --scheduler tcp://127.0.0.1:x"),
        ("scheduler", "nmse --scheduler tcp://127.0.0.1:x"),
        ("csv", "nmse --csv missing/rows.csv"),
        ("plot", "nmse --plot rows.txt"),
    ],
)
def test_bad_input_is_one_line_and_status_2(pilotless, field, line):
    status, out, error = pilotless(f"study {line}")
    assert (status, out, error.count("\n")) == (2, "", 1) and error.startswith(f"pilotless: {field}:")


def test_saved_results_round_trip_and_keep_text_as_text(tmp_path):
    result = study("nmse", Scenario(users=2, estimator="mean"), draws=100)
    result["rows"][0]["estimator"] = "=$\\bad$"
    for ending in ("json", "csv", "png"):
        save_study(result, tmp_path / f"result.{ending}")
    assert json.loads((tmp_path / "result.json").read_text()) == result
    (row,) = csv.DictReader((tmp_path / "result.csv").read_text().splitlines())
    assert row["estimator"] == "'=$\\bad$" and float(row["nmse"]) == result["rows"][0]["nmse"]
    with pytest.raises(InputError, match="upgrade"):
        save_study(result | {"version": 2}, tmp_path / "newer.csv")


@pytest.mark.slow
def test_figures_draws_every_figure_from_its_data(pilotless, tmp_path, monkeypatch):
    """The real plans, with the fewest draws, and each numeric sweep that no curve is picked by cut to one value."""

    def tiny(name, scenario, sweep, options):
        sweep = sweep | {key: 20 for key in ("snr_down", "antennas") if key in sweep}
        return Plan(name, scenario, sweep, options | {"draws": 100} | ({"drops": 2} if "drops" in options else {}))

    def save_unarranged(figure, path):
        figure.set_layout_engine("none")  # which would draw it all a second time
        save(figure, path)

    monkeypatch.setattr(paper, "Plan", tiny)
    monkeypatch.setattr(paper, "save", save_unarranged)
    monkeypatch.setattr("dsp_blocks._adapters.rates.slow_constants", lambda scenario: slow_constants(scenario, 200))
    status, out, _ = pilotless("figures new/folder --quick --workers 1")
    folder = tmp_path / "new" / "folder"
    saved = json.loads((folder / "figures.json").read_text())
    assert status == 0 and sorted(saved["files"]) == sorted(path.name for path in folder.iterdir())
    rows = [
        row for row in saved["studies"]["throughput"]["rows"] if (row["channel"], row["precoder"]) == ("keyhole", "mr")
    ]
    fifths = {row["estimator"]: row["p5_mbps"] for row in rows}
    assert f"60% {fifths['blind'] / fifths['mean'] - 1:.0%}" in " ".join(out.split())


def test_help_loads_no_kernels():
    code = "import sys; from flowgraphs._cli import main; main(['study', '-h']); sys.exit('numba' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "throughput" in done.stdout


@pytest.mark.parametrize("name", ["nmse", "rate", "throughput", "goodput"])
def test_a_study_that_draws_refuses_a_base_station_that_learns(name, capsys):
    assert main(["study", name, "--channel-statistics", "learned"]) == 2
    assert "channel_statistics: these draws" in capsys.readouterr().err
