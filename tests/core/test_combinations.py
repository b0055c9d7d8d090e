"""Every pair of the main choices runs, but for those that the docs' table refuses."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from dsp_blocks import InputError, Scenario
from flowgraphs import run

ROOT = Path(__file__).parents[2]
# Each question's answers, apart from the default.
QUESTIONS = [
    ["--waveform symbols", "--waveform ofdm"],
    ["--medium grid", "--medium radios"],
    ["--impairments typical"],
    ["--channel-statistics told", "--channel-statistics learned"],
    ["--deployment cell-free", "--deployment cellular"],
    ["--channel keyhole", "--channel rician", "--channel tdl-a", "--channel cdl-d", "--channel FILE"],
    ["--speed-kmh 20"],
    ["--power-control max-min"],
    ["--precoder mr", "--precoder lp-mmse"],
    ["--channel-estimator correlated-lmmse"],
    ["--pilot-symbols 2"],
    ["--estimator pilot", "--estimator track", "--estimator blind"],
    ["--code-rate 0.3"],
    ["--uplink true"],
    ["--modulation gaussian"],
]
PAIRS = [pair for questions in itertools.combinations(QUESTIONS, 2) for pair in itertools.product(*questions)]
SMALL = {"antennas": 6, "users": 4, "subbands": 8, "coherence_symbols": 60, "frames": 2, "placement": "inline"}
SMALL |= {"modulation": "qpsk", "estimator": "genie", "snr_down": 25, "snr_up": 20}
NETWORK = {"sites": 4, "area_side": 200, "antennas": 2}


def refused_by_the_docs(pair):
    section = (ROOT / "docs" / "run.md").read_text().split("## What combines")[1].split("\n## ")[0]
    for row in re.findall(r"^\| (`.*?) \| (.*?) \| .+ \|$", section, re.MULTILINE):
        sides = [re.findall("`(.*?)`", cell) for cell in row]
        for choices in (pair, pair[::-1]):
            if all(choice.startswith(tuple(side)) for choice, side in zip(choices, sides, strict=True)):
                return True
    return False


@pytest.fixture(scope="module")
def snapshots(tmp_path_factory):

    np.save(path := tmp_path_factory.mktemp("own") / "h.npy", np.random.default_rng(0).normal(size=(99, 12)).view("D"))
    return path


@pytest.mark.parametrize("pair", PAIRS, ids=" ".join)
def test_a_pair_runs_or_is_refused_with_its_reason(pair, snapshots):
    chosen = {flag[2:]: snapshots if value == "FILE" else value for flag, value in map(str.split, pair)}
    chosen = {flag.replace("-", "_"): value for flag, value in chosen.items()}
    values = SMALL | (NETWORK if "deployment" in chosen else {}) | chosen
    if refused_by_the_docs(pair):
        with pytest.raises(InputError):
            Scenario(**values)
        return
    result = run(Scenario(**values))
    assert result["frames"]["received"] == 2
    # Zeros have an EVM of one, and guesses get half of the bits wrong. Users on one pilot get each other's beams.
    for figures in (*result["estimators"].values(), *filter(None, [result.get("uplink")])):
        assert figures["evm_median"] < 1 or "pilot_symbols" in chosen
        assert (figures["ber"] or 0) < 0.35
