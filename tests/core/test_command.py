"""``pilotless run`` and the scripts, as a user starts them."""

import json
import runpy
import subprocess
import sys

import matplotlib.image
import pytest

from flowgraphs._cli import main

# A child's peak starts at its parent's size, so the parent must be a small one, and not the test process.
PEAK_MEMORY = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"""


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--users 100", "zf needs fewer users"),
        ("--pilot-symbols 9 --channel-statistics learned", "channel_statistics"),
        ("--downlink-symbols 195", "overrun the frame"),
        ("--snr-down nan", "snr_down"),
        ("--antenas 4", "--antennas"),
        ("--precoder best", "choose from"),
        ("--beta-db 1,2", "2 values for 10 users"),
        ("--modulation gaussian --estimator em", "em needs a constellation"),
        ("--antennas 4096 --subbands 65536", "GiB of memory"),
        ("--plot nowhere/run.png", "nowhere"),
        ("missing.toml", "missing.toml"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, flags, words):
    assert main(["run", *flags.split()]) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and words in err


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["run", "--downlink-symbols", "195"]])
def test_help_and_refusals_load_no_heavy_library(arguments):
    script = f"import sys; from flowgraphs._cli import main; main({arguments}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "click" in loaded and not {"numba", "scipy", "matplotlib"} & set(loaded)


def test_numpy_loads_only_once_its_threads_are_set_and_signals_handled():
    script = "import sys, flowgraphs._cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_json_holds_the_promised_keys_and_nothing_else_is_printed(capsys):
    assert main(["run", "--frames", "5", "--subbands", "9", "--modulation", "gaussian", "--json"]) == 0
    result = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert result["scenario"]["antennas"] == 100 and result["scenario"]["placement"] != "inline"
    assert result["frames"] == {"sent": 5, "received": 5, "late": 0, "lost": 0}
    latency = result["latency_us"]
    assert 0 < latency["p50"] <= latency["p99"] <= latency["p999"] <= latency["max"]
    assert result["blocks_per_second"] > 0
    for figures in result["estimators"].values():
        assert figures["nmse"] >= 0 and figures["evm"] > 0 and figures["ser"] is figures["ber"] is None
        assert len(figures["users"]) == 10


def test_the_table_names_every_estimator_and_the_plot_is_drawn(capsys, tmp_path):
    assert main(["run", "--frames", "4", "--estimator", "blind,pilot", "--plot", str(tmp_path / "run.png")]) == 0
    table = capsys.readouterr().out
    assert "blind" in table and "pilot" in table and "genie" not in table
    assert matplotlib.image.imread(tmp_path / "run.png").std() > 0.05


@pytest.mark.slow
def test_the_default_link_favours_blind_in_under_500_mb_however_long_it_runs():
    def measure(frames):
        command = [sys.executable, "-m", "flowgraphs", "run", "--json", "--frames", str(frames)]
        done = subprocess.run([sys.executable, "-c", PEAK_MEMORY, *command], capture_output=True, check=True)
        return json.loads(done.stdout)["estimators"], 1024 * int(done.stderr.split()[-1])

    assert main(["run", "--frames", "1"]) == 0  # compiles, which takes memory of its own
    (_, short), (estimators, long) = measure(20), measure(200)
    assert estimators["blind"]["nmse"] < estimators["mean"]["nmse"] / 10
    assert long < 500e6 and long < short + 10e6


def script_figures(capsys, name):
    runpy.run_module(f"flowgraphs.{name}", run_name="__main__")
    lines = [line for line in capsys.readouterr().out.splitlines() if ":" in line]
    return {line.split(":")[0]: float(line.split()[-1]) for line in lines}


def test_the_downlink_script_serves_ten_users(capsys):
    rates = script_figures(capsys, "downlink")
    assert len(rates) == 10 and all(0 < rate < 0.15 for rate in rates.values())


@pytest.mark.slow
def test_the_own_block_script_runs_in_processes(capsys):
    rates = script_figures(capsys, "own_block")
    assert 0 < rates["blind"] < rates["mean"]


def test_the_own_estimator_script_beats_blind(capsys):
    nmse = script_figures(capsys, "own_estimator")
    assert nmse["floored"] < nmse["blind"] < nmse["mean"]
