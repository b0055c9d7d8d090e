"""The latency test, on stalls of a known length. Only lower bounds are asserted, as the machine may add its own."""

import json
import time

import numpy as np
import pytest
from hypothesis import given, strategies as st

import dsp_blocks as dsp
from flowgraphs import find_rate, measure_latency
from flowgraphs._cli import main
from flowgraphs._jobs.latency import broken_limits, search_rates
from flowgraphs._runtime.histogram import Histogram
from tests.runtime.toys import chain, expected_rows, scenario

SMALL_LINK = {"antennas": 8, "users": 2, "subbands": 3, "estimator": "blind"}
SMALL_FLAGS = [f"--{name}={value}" for name, value in SMALL_LINK.items()]


@given(st.lists(st.integers(1, 10**12), min_size=1, max_size=300), st.integers(1, 9))
def test_percentiles_are_numpy_s_rounded_up_by_a_bin(delays, repeats):
    first, merged = Histogram(), Histogram()
    first.fresh += delays
    for _ in range(repeats):
        merged.add_report(first.to_report())
    found = merged.percentiles_us()
    for name, share in (("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1)):
        exact = np.quantile(delays * repeats, share, method="inverted_cdf") / 1000
        assert exact * (1 - 1e-7) <= found[name] <= exact * 1.002


def test_chunks_are_stamped_on_the_symbol_grid_and_never_come_early():
    arrivals = []
    toy = chain(scenario(symbol_rate=200, frames=6), event=lambda: arrivals.append(time.perf_counter_ns()))
    stamps = toy.graph.run().report(toy.sink)["stamps"]
    assert stamps[:9] == [0] * 9
    frames = [frame - 3 for frame in toy.source.begun[3:]]
    grid = [5_000_000 * (20 * frame + offset) for frame in frames for offset in (0, 4, 8)]
    assert np.diff(stamps[9:]).tolist() == np.diff(grid).tolist()
    assert all(came >= stamp + 3 * 5_000_000 for came, stamp in zip(arrivals[3:], stamps[9::3], strict=True))


@pytest.mark.parametrize("placement", ["inline", "threads"])
def test_overload_drops_whole_frames_with_bounded_delay(placement):
    """Frames fall due every 4 ms, and each takes 20."""
    toy = chain(scenario(placement=placement, symbol_rate=5000, frames=200), event=lambda: time.sleep(0.02))
    toy.graph.measure()
    outcome = toy.graph.run()
    report = outcome.report(toy.sink)
    assert report["rows"].tolist() == expected_rows(report["frames"])
    assert outcome.frames_sent == 200 == len(report["frames"]) + outcome.frames_late
    assert outcome.frames_late >= 150  # queued instead, they would be seconds late
    assert outcome.figures()["Doubler"]["queue"] < 9


def stalling_at(stalled_frame, seconds):
    class Stalling(dsp.Estimator):
        frame = 0

        def estimate(self, seen, gain):
            gain[:] = 1
            if self.frame == stalled_frame:
                time.sleep(seconds)
                self.frame += 1

        def reset(self):
            self.frame += 1

    return Stalling


@pytest.mark.parametrize("placement", ["inline", "threads"])
def test_a_stall_shows_and_the_run_recovers(placement):
    link = dsp.Scenario(**SMALL_LINK, placement=placement, symbol_rate=10_000, frames=60)
    result = measure_latency(link, max_late=0, max_p99_us=1e9, own_estimators=[stalling_at(5, 0.3)])
    frames, timeline = result["frames"], result["timeline"]
    assert result["latency_us"]["max"] >= 300_000 + 2400 and result["fill_us"] == 2400
    assert frames["late"] >= 15 - 4 and frames["sent"] == 60 == frames["received"] + frames["late"]
    assert sum(timeline["missing"]) == frames["late"]
    assert any(worst and worst < 300_000 for worst in timeline["worst_us"][35:])
    assert result["deadline"]["us"] == 20_000 and result["deadline"]["missed_frames"] >= 1
    assert [failure.split(":")[0] for failure in result["failures"]] == ["max_late", "max_p99_us"]
    assert sum(result["distribution"]["chunks"]) == 4 * (frames["received"] - 3)


@pytest.mark.parametrize(
    ("slow_chunks", "dropped", "fails"), [(10, 0, 0), (11, 0, 1), (0, 10, 0), (0, 11, 1), (6, 6, 1)]
)
def test_dropped_frames_count_against_the_p99(slow_chunks, dropped, fails):
    """A thousand timed frames of one chunk each may have ten that are not in time."""
    result = {
        "frames": {"sent": 1003, "late": dropped, "lost": 0},
        "deadline": {"missed_frames": 0},
        "distribution": {"latency_us": [50.0, 200.0], "chunks": [1000 - dropped - slow_chunks, slow_chunks]},
    }
    assert len(broken_limits(result, 100, None)) == fails


@given(st.floats(100, 1990))
def test_the_search_ends_within_three_percent_below_the_limit(limit):
    held = []
    search_rates(lambda rate: limit / 2 < rate <= limit and not held.append(rate), 1000, 0)
    assert limit / 1.03 <= max(held) <= limit


def test_find_rate_returns_the_best_trial():
    link = dsp.Scenario(**SMALL_LINK, placement="inline", frames=6)
    result = find_rate(link, max_late=2, deadline_us=1e9)
    assert result["symbol_rate"] == max(trial["symbol_rate"] for trial in result["search"] if not trial["failures"])
    assert result["bandwidth_hz"] == 3 * result["symbol_rate"]
    assert find_rate(link, max_p99_us=0.01)["failures"]


def test_the_command_sets_its_status_by_the_limits(tmp_path, capsys):
    common = ["latency", *SMALL_FLAGS, "--frames=7", "--placement=inline"]
    assert main([*common, "--json", "--max-late=4", f"--plot={tmp_path / 'latency.png'}"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result["latency_us"]) == ["p50", "p99", "p999", "max"]
    assert {"Precoder", "Receiver blind"} <= {block["name"] for block in result["blocks"]}
    assert (tmp_path / "latency.png").read_bytes().startswith(b"\x89PNG")
    assert main([*common, "--max-p99-us=1"]) == 1
    printed = capsys.readouterr()
    assert "End to end" in printed.out and "max_p99_us: 0.00%" in printed.err


@pytest.mark.parametrize("flag", ["--frames=3", "--max-late=-1", "--max-p99-us=nan", "--deadline-us=0"])
def test_bad_limits_are_refused_by_name(flag, capsys):
    assert main(["latency", *SMALL_FLAGS, flag]) == 2
    assert flag[2:].split("=")[0].replace("-", "_") + ":" in capsys.readouterr().err
