"""Pilots, the LMMSE estimate, the precoders and power control, against NumPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import dsp_blocks as dsp
from tests.core.jig import chunks, listen, normal

UNEQUAL = dsp.Scenario(antennas=19, users=3, pilot_symbols=5, subbands=7, beta_db=(-9, 0, 4), snr_up=-3, snr_down=7)


def received_pilots(scenario, channel):
    pilots = dsp.orthogonal_pilots(scenario.pilot_symbols, scenario.users) * scenario.uplink_power**0.5
    clean = np.einsum("tk,skm->tsm", pilots, channel)
    return (clean + normal(1, *clean.shape)).astype(np.complex64), pilots


def test_the_estimate_is_the_textbook_matrix_lmmse():
    received, pilots = received_pilots(UNEQUAL, normal(0, 7, 3, 19))
    cross = np.diag(UNEQUAL.large_scale) @ pilots.conj().T
    wiener = cross @ np.linalg.inv(pilots @ cross + np.eye(5))
    np.testing.assert_allclose(dsp.estimate_channel(received, UNEQUAL), wiener @ received.swapaxes(0, 1), atol=1e-5)


@pytest.mark.parametrize("channel", ["rayleigh", "keyhole"])
def test_the_estimates_error_has_the_closed_form_variance(channel):
    scenario = UNEQUAL.replace(subbands=30_001, channel=channel)
    truth = dsp.draw_channel(scenario)
    error = dsp.estimate_channel(received_pilots(scenario, truth)[0], scenario) - truth
    beta = np.array(scenario.large_scale)
    expected = beta / (5 * scenario.uplink_power * beta + 1)
    np.testing.assert_allclose(np.mean(np.abs(error) ** 2, axis=(0, 2)), expected, rtol=0.02)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_estimator_block_gives_the_functions_result_in_any_chunks(size):
    received, block = normal(2, 5, 7, 19), dsp.ChannelEstimator(UNEQUAL)
    heard = listen(block.output)
    block.start()
    for chunk in chunks(received, size, dsp.Slot.UPLINK_PILOTS):
        block.work(chunk)
    np.testing.assert_array_equal(heard, [[dsp.estimate_channel(received, UNEQUAL)]])


@given(st.integers(1, 13), st.integers(3, 40), st.integers(1, 70), st.sampled_from(["mr", "zf", "rzf"]))
def test_precoders_match_numpy_in_double_precision(users, spare, subbands, precoder):
    scenario = dsp.Scenario(users=users, antennas=users + spare, precoder=precoder, snr_down=-2)
    estimate = normal(3, subbands, users, users + spare).astype(complex)
    hermitian = estimate.conj().swapaxes(1, 2)
    columns = {
        "mr": lambda: hermitian,
        "zf": lambda: np.linalg.pinv(estimate),
        "rzf": lambda: hermitian @ np.linalg.inv(estimate @ hermitian + users * 10**0.2 * np.eye(users)),
    }[precoder]()
    expected = (columns / np.linalg.norm(columns, axis=1, keepdims=True)).swapaxes(1, 2)
    np.testing.assert_allclose(dsp.precoding_vectors(estimate, scenario), expected, atol=2e-5)


@pytest.mark.parametrize("snr", [0, 80])
def test_rzf_with_more_users_than_antennas_matches_numpy_in_double_precision(snr):
    estimate = normal(3, 7, 5, 3).astype(complex)
    hermitian = estimate.conj().swapaxes(1, 2)
    columns = hermitian @ np.linalg.inv(estimate @ hermitian + 5 * 10 ** (-snr / 10) * np.eye(5))
    expected = (columns / np.linalg.norm(columns, axis=1, keepdims=True)).swapaxes(1, 2)
    scenario = dsp.Scenario(users=5, antennas=3, precoder="rzf", snr_down=snr)
    np.testing.assert_allclose(dsp.precoding_vectors(estimate, scenario), expected, atol=2e-5)


def test_zero_forcing_nulls_users_80_db_apart():
    estimate = normal(4, 5, 3, 19) * np.array([1e-2, 1, 1e2])[:, None]
    directions = estimate / np.linalg.norm(estimate, axis=2, keepdims=True)
    leaks = directions @ dsp.precoding_vectors(estimate, UNEQUAL).swapaxes(1, 2) * (1 - np.eye(3))
    assert np.abs(leaks).max() < 1e-5


@pytest.mark.parametrize("precoder", ["mr", "zf", "rzf", "mr-long-term"])
@pytest.mark.parametrize("control", ["equal", "max-min"])
def test_the_array_sends_the_stated_power(precoder, control):
    scenario = UNEQUAL.replace(subbands=4001, channel="rayleigh", precoder=precoder, power_control=control)
    estimate = dsp.estimate_channel(received_pilots(scenario, dsp.draw_channel(scenario))[0], scenario)
    block = dsp.Beamformer(scenario)
    weights = listen(block.output)
    block.work(next(chunks(estimate[None], 1)))
    samples = dsp.precode(normal(5, 23, 4001, 3), weights[0][0])
    assert np.mean(np.abs(samples) ** 2) * 19 == pytest.approx(10**0.7, rel=0.02)


@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_max_min_power_equalises_the_closed_form_sinrs(precoder):
    """The use-and-forget SINRs of Marzetta et al., Fundamentals of Massive MIMO, chapter 3."""
    scenario = UNEQUAL.replace(precoder=precoder, power_control="max-min")
    shares, beta, power = dsp.power_shares(scenario), np.array(scenario.large_scale), scenario.downlink_power
    gamma = 5 * scenario.uplink_power * beta**2 / (1 + 5 * scenario.uplink_power * beta)
    sinr = power * gamma * shares / (1 + power * (beta - gamma * (precoder == "zf")))
    assert shares.sum() == pytest.approx(1)
    np.testing.assert_allclose(sinr, sinr[0])


@given(st.sampled_from([0, 1e-30, 1e-7, 1e-4]), st.sampled_from([0, 1e-25, 1e-10, 1, 1e12, 1e25]))
def test_a_singular_channel_gives_finite_vectors_of_at_most_unit_norm(difference, scale):
    estimate = normal(6, 5, 3, 19)
    estimate[:, 1] = 1j * estimate[:, 0] + difference * estimate[:, 1]
    estimate[0, 2] = 0
    for precoder in ("mr", "zf", "rzf"):
        vectors = dsp.precoding_vectors(estimate * scale, UNEQUAL.replace(precoder=precoder))
        assert (np.linalg.norm(vectors, axis=2) < 1 + 1e-5).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dsp.precode(normal(0, 2, 3, 4), normal(0, 3, 5, 7)), "symbols: shape"),
        (lambda: dsp.estimate_channel(normal(0, 4, 3, 7), UNEQUAL), "received: shape"),
        (lambda: dsp.precoding_vectors(np.full((2, 3, 7), np.nan), UNEQUAL), "estimate: holds NaN"),
        (lambda: dsp.orthogonal_pilots(3, 4), "pilot_symbols"),
    ],
)
def test_arrays_that_do_not_fit_are_refused_by_name(call, words):
    with pytest.raises(dsp.InputError, match=words):
        call()
