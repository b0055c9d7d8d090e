"""``track`` on arrays, against closed forms and a dense solution of the same model."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.special import logsumexp

import dsp_blocks as dsp
from dsp_blocks._numerics import using_cores
from dsp_blocks._parts import second_try_of, slot_code_of, slot_form
from dsp_blocks._receiver import quarter_turns
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm
from dsp_blocks._receiver.tracking.likelihood import LOG_SNRS, information
from dsp_blocks._receiver.tracking.scoring import sum_scores
from dsp_blocks._receiver.tracking.smoother import smooth_series
from tests.core.jig import chunks, listen, normal


def symbols(modulation, *shape, seed=0):
    return np.random.default_rng(seed).choice(dsp.constellation(modulation), shape)


def moving_gain(rows, width, subbands, start=0.0, slope=0.0, drift=0.0):
    """Two paths, the weaker with another delay and Doppler shift."""
    row, place = np.divmod(np.arange(rows * width)[:, None], width)
    subcarrier = place + width * np.arange(subbands)
    return np.exp(1j * (start + slope * subcarrier + drift * row)) * (
        1 + 0.3 * np.exp(0.04j * subcarrier + 0.08j * row)
    )


def error(found, gain):
    return np.mean(np.abs(found * 1j ** quarter_turns(found, gain) - gain) ** 2)


def scores(samples, modulation, fields):
    """Each sample is a subband of its own, so that the sums over time are the scores themselves."""
    fit, count = SlotFit(samples[None], SlotForm(modulation, 1, False)), len(samples)
    fit._state.samples[0, 0, :2, :count], fit._state.weights[0, :, 0, :count] = (samples.real, samples.imag), fields
    return sum_scores(fit._state, 0, fit._modes, 0, 1, fit._levels)[0][:, 0, :count]


@pytest.mark.parametrize("modulation, log_noise", [("qpsk", -3), ("64qam", -3), ("16qam", -5.5)])
def test_scores_are_the_numerical_gradient_of_the_likelihood(modulation, log_noise):
    points, random = dsp.constellation(modulation), np.random.default_rng(1)
    fields = random.normal([[0], [0], [log_noise]], [[0.2], [9], [1]], (3, 131))
    samples = (np.exp(fields[0] + 1j * fields[1]) * symbols(modulation, 131) + 0.2 * normal(0, 131)).astype("F")

    def likelihood(a, phase, noise):
        misses = np.abs(samples[:, None] - np.exp(a + 1j * phase)[:, None] * points) ** 2
        return logsumexp(-misses / np.exp(noise)[:, None], axis=1) - noise

    expected = [
        (likelihood(*fields + step) - likelihood(*fields - step)) / 2e-6 for step in 1e-6 * np.eye(3)[..., None]
    ]
    found = scores(samples, modulation, fields)
    np.testing.assert_allclose(found, expected, rtol=0.01, atol=0.1)


def test_the_information_is_the_variance_of_the_scores_and_ends_at_that_of_known_symbols():
    table, place, count = information(4), np.searchsorted(LOG_SNRS, 2.0), 100_000
    fields = np.tile(np.float32([[0], [0], [-LOG_SNRS[place]]]), count)
    found = scores(symbols("16qam", count) + np.exp(fields[2] / 2) * normal(0, count), "16qam", fields)
    np.testing.assert_allclose(table[place, :4], np.cov(found)[[0, 1, 2, 0], [0, 1, 2, 2]], rtol=0.05)
    np.testing.assert_allclose(table[-1, :3], [2 * np.exp(LOG_SNRS[-1])] * 2 + [1], rtol=0.01)


def test_the_smoother_is_the_dense_wiener_filter_of_the_model_that_it_chose():
    random, model = np.random.default_rng(0), np.zeros(3, np.float32)
    variance = random.uniform(0.05, 0.5, 67).astype(np.float32)
    values = (np.sin(np.arange(67) / 5) + random.normal(0, np.sqrt(variance + 0.1))).astype(np.float32)
    for _ in range(6):
        before = model.copy()
        smooth_series(found := values.copy(), variance, False, model)
    distance = np.abs(np.subtract.outer(range(67), range(67))) / model[2]
    prior = model[0] * (1 + distance) * np.exp(-distance) + model[1] * np.eye(67)
    mean = np.average(values, weights=1 / (variance + before[0] + before[1]))
    expected = mean + prior @ np.linalg.solve(prior + np.diag(variance), values - mean)
    np.testing.assert_allclose(found, expected, atol=2e-3)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(-0.6, 0.6), st.floats(-0.5, 0.5), st.integers(-6, 6), st.sampled_from([(), (2, 11)]))
def test_it_finds_a_moving_gain_at_any_phase_delay_drift_and_scale(start, slope, drift, decades, gaps):
    gain = np.delete(moving_gain(14, 3, 71, start, slope, drift).reshape(14, 3, 71), gaps, axis=0).reshape(-1, 71)
    samples = (gain * symbols("16qam", *gain.shape) + 0.1 * normal(0, *gain.shape)) * 10.0**decades
    found, noise = SlotFit(samples.astype("F"), SlotForm("16qam", 3, True, gaps)).result()
    assert error(found / 10.0**decades, gain) < 0.01 / 12  # what 12 known symbols would give for each gain
    assert noise.mean() / 100.0**decades == pytest.approx(0.01, rel=0.1)


def test_it_follows_a_long_slot_whose_subbands_drift_apart():
    gain = moving_gain(37, 3, 43, 2, 0.1, 0.1)
    samples = gain * symbols("16qam", 111, 43) + 0.05 * normal(0, 111, 43)
    assert error(SlotFit(samples.astype("F"), SlotForm("16qam", 3, True)).result()[0], gain) < 0.05**2 / 12


@pytest.mark.parametrize("rows, subbands", [(14, 37), (50, 12), (90, 37)])
@pytest.mark.parametrize("modulation, snr_db", [("qpsk", 30), ("qpsk", 60), ("16qam", 45), ("64qam", 50)])
def test_its_error_keeps_falling_with_the_noise_under_phase_noise(rows, subbands, modulation, snr_db):
    walk = np.repeat(np.cumsum(np.random.default_rng(0).normal(0, 0.03, rows)), 4)[:, None]
    gain, noise = np.exp(1j * (2 + walk)) * (1 + 0.03 * normal(1, subbands)), 10 ** (-snr_db / 10)
    samples = gain * symbols(modulation, *gain.shape) + noise**0.5 * normal(0, *gain.shape)
    found, told = SlotFit(samples.astype("F"), SlotForm(modulation, 4, True)).result()
    assert error(found, gain) < noise / 5
    assert np.median(told) == pytest.approx(noise, rel=0.3)


def test_it_smooths_over_frequency_only_where_the_gain_is_smooth():
    """With 53 known symbols, each subband alone has the error N/53."""
    sent, noise, form = symbols("qpsk", 53, 99), 0.2 * normal(0, 53, 99), SlotForm("qpsk", 1, False)
    for gain, most in ((np.ones(99), 0.15), (np.random.default_rng(0).uniform(0.7, 3, 99), 1.0)):
        assert error(SlotFit((gain * sent + noise).astype("F"), form).result()[0], gain + 0 * sent) < most * 0.04 / 53


@pytest.mark.parametrize("count, subbands, width", [(1, 1, 1), (2, 9, 4), (5, 8, 4), (7, 1, 1), (300, 11, 3)])
@pytest.mark.parametrize("fault", [None, 0, np.nan, np.inf, 1e30])
def test_any_size_and_any_samples_give_finite_estimates(count, subbands, width, fault):
    for any_phase, spoilt in ((False, np.s_[0, 0]), (True, np.s_[:, 0]), (True, np.s_[:])):
        samples = symbols("64qam", count, subbands)
        if fault is not None:
            samples[spoilt] = fault
        gain, noise = SlotFit(samples, SlotForm("64qam", width, any_phase)).result()
        assert np.isfinite(gain).all() and np.isfinite(noise).all()


@pytest.mark.parametrize("rows, any_phase", [(13, True), (37, True), (13, False)])
def test_users_are_fitted_alone_on_any_cores_and_whatever_slot_came_before(rows, any_phase):
    """In the long slot the strong users' fits grow, and the weak one's does not."""
    gain, form = moving_gain(rows, 3, 43, 2 * any_phase, 0.1 * any_phase), SlotForm("16qam", 3, any_phase)
    sent = gain[..., None] * symbols("16qam", *gain.shape, 5)
    samples = (sent * [1, 0.1, 7, 0, 2] + 0.1 * normal(0, *sent.shape)).astype("F")
    samples[4:9, 5:20, 2] = np.nan
    alone = np.stack([SlotFit(samples[..., user], form).result() for user in range(5)], axis=-1)
    fit = SlotFit(samples[..., ::-1], form)
    for cores in (1, 2):
        with using_cores(cores):
            fit.fit(samples)
            np.testing.assert_array_equal(fit.result(), alone)


def received(scenario, samples, size):
    receiver = dsp.Receiver(scenario, "track")
    gains = listen(receiver.gain)
    receiver.start()
    for chunk in chunks(samples, size):
        receiver.work(chunk)
    return np.concatenate(gains) * scenario.downlink_power**0.5


@pytest.mark.parametrize("waveform, width", [("ofdm", 3), ("symbols", 1)])
def test_a_running_estimate_is_causal_good_and_the_same_at_any_chunk(waveform, width):
    sizes = {"users": 1, "subbands": 43, "subband_width": 3, "downlink_symbols": 111, "coherence_symbols": 130}
    scenario = dsp.Scenario(**sizes, waveform=waveform, decide="running")
    gain = 20 * (moving_gain(37, 3, 43, 2, 0.1, 0.1) if width > 1 else np.exp(0.004j * np.arange(111))[:, None])
    samples = (gain * symbols("16qam", 111, 43) + normal(0, 111, 43)).astype("F")[..., None]
    found, changed = received(scenario, samples, 111), samples.copy()
    changed[30:] = normal(1, 81, 43, 1)
    np.testing.assert_allclose(received(scenario, samples, 7), found, rtol=1e-4)
    np.testing.assert_allclose(received(scenario, changed, 111)[:30], found[:30], rtol=1e-4)
    assert error(found[12:, :, 0], (gain + 0 * samples[..., 0])[12:]) < 0.3  # of the noise


@pytest.mark.parametrize("modulation", ["16qam", "256qam"])
def test_the_first_running_estimates_of_bare_symbols_do_not_blow_the_symbols_up(modulation):
    """A symbol divided by its own size misses by less than the RMS of all symbols, which is one."""
    scenario = dsp.Scenario(users=1, subbands=67, downlink_symbols=5, modulation=modulation)
    sent = symbols(modulation, 5, 67)
    samples = (20 * np.abs(normal(3, 67)) * sent + normal(0, 5, 67)).astype("F")
    misses = samples / received(scenario, samples[..., None], 5)[..., 0] - sent
    assert np.mean(np.abs(misses) ** 2, axis=1).max() < 1


def test_a_second_try_saves_packets_of_a_constellation_that_noise_hides_and_finds_their_turn():
    scenario = dsp.Scenario(
        waveform="ofdm", users=1, subbands=73, downlink_symbols=56, modulation="256qam", code_rate=0.7
    )
    code, again, labels = slot_code_of(scenario), second_try_of(scenario), np.empty((56, 73, 1), np.uint8)
    packet, first, second = np.random.default_rng(0).bytes(code.payload_bytes), 0, 0
    code.encode(packet, 0, labels)
    for seed in range(4):
        gain = 1j**seed * (1 + 0.08 * normal(seed, 73))
        samples = (gain * dsp.map_symbols(labels[..., 0], "256qam") + 0.104 * normal(9 + seed, 56, 73)).astype("F")
        found, noise = SlotFit(samples, slot_form(scenario)).result()
        turn, ratios = (
            quarter_turns(found, gain + 0 * samples),
            dsp.soft_demap(samples / found, noise / abs(found) ** 2, "256qam"),
        )
        first += code.decode(ratios[:, :, None], 0, turn) == packet
        candidates = again.candidates(samples / found, found)
        second += again.decode(candidates, code.transport, code.signs(0), range(4)) == (packet, turn)
    assert first <= 1 and second == 4
    candidates = again.candidates(normal(0, 56, 73), np.ones((56, 73), "F"))
    assert again.decode(candidates, code.transport, code.signs(0), range(4))[0] is None


@pytest.mark.parametrize("waveform", ["ofdm", "symbols"])
@pytest.mark.parametrize("decide", ["slot", "running"])
@pytest.mark.parametrize("before, after", [(300, 0), (0, 300), (1e6, 1), (30, 3e4)])
def test_a_signal_that_jumps_within_the_slot_leaves_the_estimate_finite(waveform, decide, before, after):
    scenario = dsp.Scenario(users=1, subbands=41, downlink_symbols=95, waveform=waveform, decide=decide)
    samples = np.where(np.arange(95) < 66, before, after)[:, None] * symbols("16qam", 95, 41) + normal(0, 95, 41)
    assert np.isfinite(received(scenario, samples.astype("F")[..., None], 95)).all()
