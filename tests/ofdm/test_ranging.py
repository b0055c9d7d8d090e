"""What the array learns before the pilots, on made-up samples. The expected values are those put in."""

import numpy as np
import pytest

from dsp_blocks._core import Frame
from dsp_blocks._ofdm import JOINING_FRAMES, MOST_UNANSWERED, ArrayFactors, Layout, Ranging
from dsp_blocks._ofdm.timing import Arrival, FrameTimes
from hw._radio import shift
from tests.core.jig import normal

LAYOUT = Layout(29, 3, 22, Frame((4, 10, 0, 0, 20)), 1, 15, 1, 1)
LEVELS = np.array([1, 0.6, 2, 1.3, 0.8], np.float32) / 100  # of each antenna's noise


def noise(seed):
    parts = np.random.default_rng(seed).normal(0, 0.5**0.5, (LAYOUT.pilots, 2 * len(LEVELS)))
    return parts.astype(np.float32).view(np.complex64) * LEVELS


@pytest.mark.parametrize("late", [-31.5, 0, 7.25, 130.6])
def test_a_user_is_timed_to_a_fraction_of_a_sample_and_is_there_until_it_falls_silent(late):
    ranging, samples, whole = Ranging(LAYOUT, 3, len(LEVELS)), noise(0), round(late)
    symbol = LAYOUT.modulate(LAYOUT.sequence("ranging")[None, :, None] * LAYOUT.delayed(late - whole))
    samples[LAYOUT.ranging + whole :][: LAYOUT.symbol] += 0.1 * symbol * np.exp(2j * np.arange(len(LEVELS)))
    assert ranging.hear(samples, 10, 1, 1 / LEVELS) == pytest.approx(late, abs=0.1)
    assert ranging.absent_in(9 + JOINING_FRAMES) == [True] * 3
    for turn in range(MOST_UNANSWERED):
        assert ranging.absent_in(10 + JOINING_FRAMES + turn) == [True, False, True]
        assert ranging.hear(noise(1 + turn), 13 + turn, 1, 1 / LEVELS) is None
    assert ranging.absent_in(99) == [True] * 3


def test_the_factors_give_unit_noise_and_make_both_directions_alike():
    factors, random = ArrayFactors(LAYOUT, len(LEVELS), corrects=True), np.random.default_rng(1)
    shape = LAYOUT.subcarriers, len(LEVELS)
    ratios = (random.uniform(0.8, 1.25, shape) * np.exp(7j * random.random(shape))).astype(np.complex64)
    for frame in range(8):
        factors.update(noise(frame), frame, ratios, 0)
    (receive,), (transmit,) = factors.latest
    np.testing.assert_allclose(np.abs(receive) * LAYOUT.fft_size**0.5 * LEVELS, 1, rtol=0.08)
    quotient = transmit * ratios / factors.whitening
    np.testing.assert_allclose(quotient / np.abs(quotient[:, :1]), 1, atol=1e-5)
    np.testing.assert_allclose(np.mean(np.abs(transmit) ** 2, 1), LAYOUT.array_unit**2 / LAYOUT.fft_size, rtol=1e-5)


def test_frame_times_are_the_textbook_kalman_filters():
    times, state, jitter = FrameTimes(0, 1000, 40_000, 2.0), np.array([1000.0, 40_000]), 2.0
    covariance, frame = np.diag([jitter**2, 2.0**2]), 0.0
    for steps, delay, variance in np.random.default_rng(0).uniform([1, -3, 0], [3, 5, 9], (9, 3)):
        ahead, frame = np.array([[1, steps], [0, 1]]), frame + steps
        covariance = ahead @ covariance @ ahead.T + np.diag([1e-2, 1e-5]) * steps * jitter**2
        gain = covariance[0] / (covariance[0, 0] + jitter**2 + variance)
        state, covariance = ahead @ state + gain * delay, covariance - np.outer(gain, covariance[0])
        times.correct(frame, Arrival(delay, variance))
    np.testing.assert_allclose([times.start(frame), times.period], state, rtol=1e-12)


@pytest.mark.parametrize("count", [1, 255, 20_011])
def test_a_carrier_shift_is_its_closed_form(count):
    source, target = normal(0, count, 1), np.zeros((count + 3, 1), "F")
    energy = shift(source, target, 0.1 - 0.2j, np.exp(2j), np.exp(-0.013j))
    expected = (source[:, 0] - (0.1 - 0.2j)) * np.exp(2j - 0.013j * np.arange(count))
    np.testing.assert_allclose(target[:, 0], [*expected, 0, 0, 0], atol=2e-6)
    assert energy == pytest.approx(np.vdot(expected, expected).real, rel=1e-5)
