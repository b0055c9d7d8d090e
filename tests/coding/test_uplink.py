"""Uplink combining against closed forms for Rayleigh fading."""

import numpy as np
import pytest

import dsp_blocks as dsp
import flowgraphs
from tests.core.jig import normal

SCENARIO = dsp.Scenario(antennas=23, users=3, beta_db=(0, -3, 4), snr_up=-2, channel="rayleigh", uplink=True)
POWER, BETA = SCENARIO.uplink_power, np.array(SCENARIO.large_scale)
GAMMA = 3 * POWER * BETA**2 / (3 * POWER * BETA + 1)


def error_power(combiner):
    """The mean of 1/SINR given the estimate, from the mean of an inverse Wishart matrix, or of an inverse χ²."""
    floor = 1 + POWER * (BETA - GAMMA).sum()
    if combiner == "zf":
        return floor / ((23 - 3) * POWER * GAMMA)
    return (floor + POWER * (GAMMA.sum() - GAMMA)) / ((23 - 1) * POWER * GAMMA)


@pytest.mark.parametrize("combiner", ["mr", "zf"])
def test_vectors_match_numpy_and_variances_the_closed_form(combiner):
    estimate = normal(0, 3001, 3, 23) * GAMMA[:, None] ** 0.5
    vectors, variance = dsp.combining_vectors(estimate, SCENARIO.replace(combiner=combiner))
    if combiner == "zf":
        expected = np.linalg.pinv(estimate).swapaxes(1, 2)
    else:
        expected = estimate.conj() / (abs(estimate) ** 2).sum(axis=2, keepdims=True)
    np.testing.assert_allclose(vectors, expected / POWER**0.5, atol=2e-5)
    np.testing.assert_allclose(variance.mean(axis=0), error_power(combiner), rtol=0.03)


@pytest.mark.parametrize("combiner", ["mr", "zf"])
def test_streamed_errors_match_the_closed_form(combiner):
    scenario = SCENARIO.replace(
        combiner=combiner, coherence_symbols=24, subbands=301, frames=20, chunk=7, estimator="mean", placement="inline"
    )
    users = flowgraphs.run(scenario)["uplink"]["users"]
    np.testing.assert_allclose([user["evm"] ** 2 for user in users], error_power(combiner), rtol=0.03)


@pytest.mark.parametrize("combiner", ["mr", "zf"])
def test_a_silent_user_and_twin_users_give_no_nan(combiner):
    estimate = normal(0, 2, 3, 23)
    estimate[0, 1], estimate[1, 2] = 0, estimate[1, 0]
    vectors, variance = dsp.combining_vectors(estimate, SCENARIO.replace(combiner=combiner))
    assert np.isfinite(vectors).all() and np.isfinite(variance).all()
    assert variance[0, 1] > 1e6 and variance[1, [0, 2]].min() > 0.9 and variance[0, 0] < 1
