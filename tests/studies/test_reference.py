"""The stream and the studies against tests/reference.py, at a small size. benchmarks/reference.py has the paper's."""

import ast
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from dsp_blocks import Cell, Scenario
from flowgraphs import run, study
from tests import reference

SIZE, SYMBOLS, BLOCKS = {"antennas": 19, "users": 3}, 31, 24_000


def test_the_reference_imports_numpy_alone():
    nodes = list(ast.walk(ast.parse(Path(reference.__file__).read_text(encoding="utf-8"))))
    imported = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert imported | {node.module for node in nodes if isinstance(node, ast.ImportFrom)} == {"numpy", "dataclasses"}


@pytest.mark.parametrize(
    ("channel", "precoder", "modulation", "down", "up"),
    [
        ("rayleigh", "mr", "gaussian", 5, 0),
        ("rayleigh", "zf", "gaussian", 5, 0),
        ("keyhole", "mr", "gaussian", 5, 0),
        ("keyhole", "zf", "gaussian", 5, 0),
        ("rayleigh", "zf", "qpsk", 5, 0),
        ("keyhole", "mr", "qpsk", 5, 0),
        ("keyhole", "zf", "16qam", 15, 10),
    ],
)
def test_nmse(channel, precoder, modulation, down, up):
    """Within four standard errors of the difference. The reference's em has no prior, so ours must be no worse."""
    link = SIZE | {"channel": channel, "precoder": precoder, "modulation": modulation, "snr_down": down, "snr_up": up}
    expected = reference.Link(**link, symbols=SYMBOLS).nmse(BLOCKS)
    scenario = Scenario(**link, estimator=list(expected), downlink_symbols=SYMBOLS, coherence_symbols=40)
    framed = scenario.replace(downlink_symbols=SYMBOLS + 3, decide="slot", chunk=40, placement="inline")
    streamed = run(framed.replace(subbands=BLOCKS // 12, frames=12))["estimators"]
    drawn = {row["estimator"]: row for row in study("nmse", scenario, draws=BLOCKS, workers=1)["rows"]}
    for name, (value, error) in expected.items():
        for figures in (streamed, drawn):
            if name == "em":
                assert figures[name]["nmse"] < value + 4 * error
            else:
                assert error < 0.025 * value
                assert figures[name]["nmse"] == pytest.approx(value, abs=4 * 2**0.5 * error), name


@pytest.mark.parametrize(("channel", "precoder"), [("rayleigh", "mr"), ("keyhole", "mr"), ("keyhole", "zf")])
def test_rates_with_unequal_users_and_max_min_power(channel, precoder):
    link = SIZE | {"channel": channel, "precoder": precoder, "snr_down": 5, "snr_up": -5}
    link |= {"beta_db": (-2, 5, 14), "power_control": "max-min"}
    expected = reference.Link(**link, symbols=SYMBOLS).rates(40_000)
    scenario = Scenario(**link, estimator=list(expected), downlink_symbols=SYMBOLS)
    rates = study("rate", scenario, draws=40_000, workers=1)["rate"]
    for name, value in expected.items():
        np.testing.assert_allclose(rates[name], value, rtol=0.03, err_msg=name)


def test_the_cells_drops():
    random, scenario = np.random.default_rng(0), Scenario(**SIZE)
    ours = np.sort([Cell().drop(scenario, number).beta_db for number in range(1000)])
    theirs = np.array([reference.drop(random, 3) for _ in range(4000)])
    assert (stats.ks_2samp(ours, theirs).pvalue > 1e-3).all()


def test_throughput_on_the_same_drops():
    """20 MHz, half of the frame downlink, and K of those 100 symbols for any pilots."""
    link = SIZE | {"channel": "keyhole", "precoder": "zf", "snr_down": 5, "snr_up": -5, "power_control": "max-min"}
    scenario = Scenario(**link, estimator="mean,pilot,blind,genie")
    drops = [reference.Link(**link, beta_db=Cell().drop(scenario, n).beta_db).rates(5000, n) for n in range(6)]
    result = study("throughput", scenario, drops=6, draws=5000, workers=1)
    for row in (row for row in result["rows"] if row["estimator"] != "unf"):
        mbps = 20 * (97 if row["estimator"] == "pilot" else 100) / 200 * np.array([d[row["estimator"]] for d in drops])
        assert row["mean_mbps"] == pytest.approx(mbps.mean(), rel=0.02)
        assert row["p5_mbps"] == pytest.approx(np.quantile(mbps, 0.05), rel=0.05)
    fifths = {row["estimator"]: row["p5_mbps"] for row in result["rows"]}
    assert fifths["blind"] == pytest.approx(result["quantiles_mbps"]["blind"][10])
    assert result["p5_gains"]["blind"]["over_pilot"]["gain"] == pytest.approx(fifths["blind"] / fifths["pilot"] - 1)
