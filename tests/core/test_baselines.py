"""The benchmarks' baselines must compute what the stream does."""

import importlib.util

import numpy as np
import pytest

from benchmarks.numpy_link import NumpyLink
from dsp_blocks import Scenario
from flowgraphs import run
from tests.peers import require

SCENARIO = Scenario(estimator="blind", subbands=128, frames=40, placement="inline")


def error_rate(baseline):
    return np.mean([baseline.whole_link()[2] for _ in range(SCENARIO.frames)])


def test_the_numpy_baseline_has_the_streams_bit_error_rate():
    assert run(SCENARIO)["estimators"]["blind"]["ber"] == pytest.approx(error_rate(NumpyLink(SCENARIO)), rel=0.08)


@pytest.mark.slow
def test_the_torch_and_sionna_baselines_have_the_streams_symbol_error_rate():
    require(importlib.util.find_spec("sionna"), "Sionna")
    from sionna.phy import config

    from benchmarks.torch_link import SionnaLink, TorchLink

    config.seed = 0
    ours = run(SCENARIO)["estimators"]["blind"]["ser"]
    assert [error_rate(kind(SCENARIO)) for kind in (TorchLink, SionnaLink)] == pytest.approx([ours] * 2, rel=0.08)
