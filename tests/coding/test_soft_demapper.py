"""Soft demapping against sums over the whole constellation."""

import numpy as np
import pytest

from dsp_blocks import InputError, constellation, soft_demap
from tests.core.jig import normal

MODULATIONS = ["qpsk", "16qam", "64qam", "256qam"]


def by_definition(symbols, noise, modulation, combine):
    points = constellation(modulation).astype(complex)
    bits = len(points).bit_length() - 1
    likelihoods = -(np.abs(symbols[..., None] - points) ** 2) / np.asarray(noise)[..., None]
    ones = [(np.arange(len(points)) >> bit) & 1 == 1 for bit in reversed(range(bits))]
    ratios = [combine.reduce(likelihoods[..., ~one], -1) - combine.reduce(likelihoods[..., one], -1) for one in ones]
    return np.stack(ratios, -1)


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_ratios_are_max_log(modulation):
    symbols, noise = 1.3 * normal(0, 7, 101), np.random.default_rng(1).uniform(0.01, 2, (7, 101))
    expected = by_definition(symbols, noise, modulation, np.maximum)
    np.testing.assert_allclose(soft_demap(symbols, noise, modulation), expected, rtol=1e-4, atol=1e-4)


def test_qpsk_ratios_are_exact():
    symbols = normal(0, 300)
    expected = by_definition(symbols, 0.7, "qpsk", np.logaddexp)
    np.testing.assert_allclose(soft_demap(symbols, 0.7, "qpsk"), expected, atol=1e-5)


@pytest.mark.parametrize(("modulation", "snr_db"), [("16qam", 6), ("64qam", 11), ("256qam", 16)])
def test_max_log_keeps_99_percent_of_the_information_in_exact_ratios(modulation, snr_db):
    """At about the SNR that rate 1/2 needs."""
    points, noise = constellation(modulation), 10 ** (-snr_db / 10)
    labels = np.random.default_rng(0).integers(0, len(points), 4000)
    symbols = points[labels] + noise**0.5 * normal(1, 4000)
    exact = by_definition(symbols, noise, modulation, np.logaddexp)
    signs = 1 - 2 * ((labels[:, None] >> np.arange(exact.shape[1])[::-1]) & 1)
    kept, whole = (
        1 - np.logaddexp(0, -signs * llrs).mean() / np.log(2)
        for llrs in (soft_demap(symbols, noise, modulation), exact)
    )
    assert 0.4 < 0.99 * whole < kept < 1.002 * whole


def test_no_noise_and_endless_noise_give_no_nan():
    ratios = soft_demap([0, 1 + 1j, 1 + 1j], [0, 0, np.inf], "16qam")
    assert not np.isnan(ratios).any() and not ratios[2].any() and abs(ratios[1]).min() > 1e6


@pytest.mark.parametrize(("noise", "modulation"), [(-1, "qpsk"), (np.nan, "qpsk"), ([1, 2], "qpsk"), (1, "gaussian")])
def test_bad_input_is_refused(noise, modulation):
    with pytest.raises(InputError, match=r"^(noise|modulation): "):
        soft_demap(np.ones(3), noise, modulation)
