"""The benchmarks' NumPy link is an independent implementation: it and the stream must compute the same thing."""

import numpy as np
import pytest

from benchmarks.numpy_link import NumpyLink
from dsp_blocks import Scenario
from flowgraphs import run


def test_the_numpy_baseline_has_the_streams_bit_error_rate():
    scenario = Scenario(estimator="blind", subbands=128, frames=40, placement="inline")
    baseline = NumpyLink(scenario)
    expected = np.mean([baseline.whole_link()[2] for _ in range(scenario.frames)])
    assert run(scenario)["estimators"]["blind"]["ber"] == pytest.approx(expected, rel=0.08)
