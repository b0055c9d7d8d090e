"""``predict_channel`` and what is under it. The truth is each channel's closed form at the time that is asked for."""

import tracemalloc

import numpy as np
import pytest
import scipy
from hypothesis import given, strategies as st

import dsp_blocks as dsp
from dsp_blocks._mimo.prediction.filters import levinson
from dsp_blocks._mimo.prediction.forecaster import Forecaster
from dsp_blocks._mimo.prediction.wiener import DelayAngleWiener, memory_entries

FRAMES, NOISE, HORIZONS = 48, 0.05, np.array([0.45, 0.85])


def normal(random, *shape):
    return random.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def moving(cycles, seed=0, model="cdl-c", users=3, antennas=14):
    """Noisy pilots, and the channel at the horizons and in the next frame. The greatest shift is in cycles a frame."""
    times = np.r_[np.arange(1 - FRAMES, 1), HORIZONS, 1]
    h = dsp.channel_response(model, times, np.arange(37) * 240e3, users, antennas, doppler_hz=cycles, seed=seed)
    return h[:FRAMES] + NOISE**0.5 * normal(np.random.default_rng(seed), *h[:FRAMES].shape), h[FRAMES:]


def error(found, truth):
    return np.sum(np.abs(found - truth) ** 2) / np.sum(np.abs(truth) ** 2)


def beam_loss(found, truth):
    """The share of the gain that maximum-ratio beams lose."""
    return 1 - np.sum(np.abs(np.vecdot(found, truth)) ** 2 / np.vecdot(found, found).real) / np.sum(np.abs(truth) ** 2)


@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 3))
def test_the_filters_solve_the_normal_equations_as_scipy_does(seed, order, rows):
    random = np.random.default_rng(seed)
    given = normal(random, 1 + rows, order, 32)
    given[0] = np.fft.ifft(random.exponential(size=(20, 32)) + 0.05, axis=0)[:order]
    parts = np.stack([given.real, given.imag], axis=2).astype(np.float32)
    levinson(parts, taps := np.empty_like(parts))
    for n in (0, 17, 31):
        expected = scipy.linalg.solve_toeplitz(given[0, :, n], given[1:, :, n].T).T
        np.testing.assert_allclose(taps[1:, :, 0, n] + 1j * taps[1:, :, 1, n], expected, atol=2e-4)


@given(st.integers(0, 2**32), st.integers(1, 41), st.integers(1, 37), st.sampled_from([1e-12, 1, 1e15]))
def test_plane_waves_are_foretold_between_frames_at_any_size_and_scale(seed, subbands, antennas, scale):
    random, horizons = np.random.default_rng(seed), np.array([0, 0.3, 0.7, 1.5])
    shifts = random.uniform(-0.03, 0.03, (2, 2)) + np.array([-0.3, 0.15])
    times = np.r_[np.arange(1 - FRAMES, 1), horizons]
    steps = random.uniform(0, 2 * np.pi, (2, 2, 2))
    phases = (2 * np.pi * shifts * times[:, None, None])[:, None, :, None]
    phases = phases + steps[0, :, None] * np.arange(subbands)[:, None, None, None]
    h = scale * np.exp(1j * (phases + steps[1, :, None] * np.arange(antennas)[:, None])).sum(axis=-1)
    found = dsp.predict_channel(h[:FRAMES], horizons, 1e-4 * scale**2)
    assert error(found.channel, h[FRAMES:]) < 0.01


def test_it_comes_near_the_wiener_bound_of_a_known_spectrum_and_does_not_pass_it():
    """Independent entries with a flat spectrum within ±0.15, whose autocorrelation is a sinc."""
    random, lags = np.random.default_rng(0), np.arange(FRAMES + 1)
    covariance = np.sinc(0.3 * np.subtract.outer(lags, lags))
    h = np.tensordot(np.linalg.cholesky(covariance + 1e-9 * np.eye(len(lags))), normal(random, len(lags), 31, 2, 13), 1)
    bound = 1 - covariance[-1, :-1] @ np.linalg.solve(
        covariance[:-1, :-1] + NOISE * np.eye(FRAMES), covariance[-1, :-1]
    )
    found = dsp.predict_channel(h[:-1] + NOISE**0.5 * normal(random, *h[:-1].shape), 1, NOISE)
    assert bound < error(found.channel, h[-1]) < 1.6 * bound


@pytest.mark.parametrize("cycles", [0.01, 0.2, 0.43])
def test_the_error_that_it_reports_is_that_in_the_next_frame(cycles):
    cases = [moving(cycles, seed) for seed in range(4)]
    found = dsp.predict_channel([pilots for pilots, _ in cases], 1, NOISE)
    measured = error(found.channel[:, 0], np.array([truth[-1] for _, truth in cases]))
    assert found.error.mean() == pytest.approx(measured, rel=0.3)
    assert found.trust.min() > 0.5


def test_a_slow_channel_loses_most_of_its_noise():
    pilots, truth = moving(0.005)
    assert error(dsp.predict_channel(pilots, HORIZONS, NOISE).channel, truth[:2]) < NOISE / 3


@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("antennas", [2, 14])
def test_a_new_channel_in_every_frame_gets_the_lmmse_estimate(coherent, antennas):
    h = dsp.channel_response("tdl-a", 0, np.arange(37) * 240e3, 3, antennas, seed=range(FRAMES))[:, 0]
    pilots = h + NOISE**0.5 * normal(np.random.default_rng(0), *h.shape)
    found = dsp.predict_channel(pilots, HORIZONS, NOISE, coherent)
    assert error(found.channel, np.array([pilots[-1] / (1 + NOISE)] * 2)) < 1e-3
    assert found.error.min() > 0.6


@pytest.mark.parametrize(("model", "cycles"), [("cdl-c", 0.6), ("cdl-c", 1.1), ("tdl-a", 0.65), ("tdl-c", 0.83)])
def test_beyond_half_the_frame_rate_it_is_no_worse_than_stale_beams(model, cycles):
    pilots, truths = map(np.array, zip(*(moving(cycles, seed, model) for seed in range(3)), strict=True))
    found = dsp.predict_channel(pilots, HORIZONS, NOISE).channel
    assert 1 - beam_loss(found, truths[:, :2]) > 0.99 * (1 - beam_loss(pilots[:, -1:], truths[:, :2]))


def test_jumps_of_phase_and_timing_are_taken_out_and_the_last_is_put_back():
    (pilots, truth), random = moving(0.22), np.random.default_rng(1)
    slopes = 0.02 * random.standard_normal((FRAMES, 1, 3)) * np.arange(37)[:, None]
    turns = np.exp(2j * np.pi * (random.random((FRAMES, 1, 3)) + slopes))[..., None]
    found = dsp.predict_channel(pilots * turns, np.r_[0, HORIZONS], NOISE, coherent=False).channel
    assert beam_loss(found[1:], truth[:2]) < beam_loss(pilots[-1], truth[:2]) / 3
    assert error(found[0], pilots[-1] * turns[-1]) < 2 * NOISE
    assert not dsp.predict_channel(pilots * turns, HORIZONS, NOISE).trust.any()


@pytest.mark.parametrize(("last", "gain"), [(44, 3), (47, 2)])
def test_lost_frames_cost_little(last, gain):
    """Without the very last, it must look a frame further ahead."""
    pilots, truth = moving(0.22)
    pilots[[9, 20, 21, 33, last]] = pilots[[14, 38], :, 1] = 0
    found = dsp.predict_channel(pilots, HORIZONS, NOISE).channel
    assert beam_loss(found, truth[:2]) < beam_loss(pilots[pilots.any(axis=(1, 2, 3))][-1], truth[:2]) / gain


@pytest.mark.parametrize("absent", [0, 5])
def test_a_user_with_a_new_channel_falls_back_at_once_and_learns_again_alone(absent):
    (old, _), (new, truth) = moving(0.1, 0), moving(0.1, 1)
    pilots = np.concatenate([old, new])
    pilots[:, :, 1:] = dsp.channel_response("cdl-c", range(2 * FRAMES), np.arange(37) * 240e3, 2, 14, doppler_hz=0.1)
    pilots[FRAMES - absent : FRAMES, :, 0] = 0
    at_once = dsp.predict_channel(pilots[: FRAMES + 1], HORIZONS, NOISE)
    assert at_once.trust.tolist() == [0, 1, 1]
    assert beam_loss(at_once.channel[:, :, 0], new[0, :, 0]) < 1e-5
    later = dsp.predict_channel(pilots, HORIZONS, NOISE)
    assert error(later.channel[:, :, 0], truth[:2, :, 0]) < NOISE


@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([0, 1e-30, 1, 1e30]), st.booleans())
def test_any_finite_pilots_give_a_finite_result(seed, frames, noise, coherent):
    random = np.random.default_rng(seed)
    sizes = random.choice([0, 1e-25, 1, 1e6], (frames, 1, 3, 1)) * random.choice([0, 1], (5, 1, 2))
    pilots = sizes * (normal(random, frames, 5, 3, 2) if seed % 2 else 1)
    assert all(np.isfinite(part).all() for part in dsp.predict_channel(pilots, HORIZONS, noise, coherent))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((9, 2, 3)), 1, 1), "pilots: shape"),
        ((np.full((4, 9, 2, 3), np.nan), 1, 1), "pilots: holds NaN"),
        ((np.ones((4, 9, 2, 3)), -1, 1), "horizons: give"),
        ((np.ones((4, 9, 2, 3)), 1, -3), "noise_variance"),
        ((np.ones((1, 3000, 1, 100)), np.zeros(200), 1), "pilots: that may take"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(dsp.InputError, match=message):
        dsp.predict_channel(*arguments)


def test_its_memory_stays_within_what_it_states():
    """A channel that is white in frequency keeps every delay."""
    random, shape = np.random.default_rng(0), (37, 3, 14)
    channel = normal(random, *shape).astype(np.complex64)
    DelayAngleWiener(shape, HORIZONS, NOISE, True)
    tracemalloc.start()
    forecaster = Forecaster(DelayAngleWiener(shape, np.r_[HORIZONS, 1], NOISE, True), 2, shape, NOISE, True)
    for frame in range(200):
        forecaster(channel, frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * memory_entries(shape, len(HORIZONS))
