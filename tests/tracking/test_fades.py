"""The linear fit and the second try: against dense algebra, the demapper, and the gains that made their samples."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dsp_blocks as dsp
from dsp_blocks._parts import second_try_of, slot_code_of, slot_form
from dsp_blocks._receiver.tracking.fades import band
from dsp_blocks._receiver.tracking.fades.linear_fit import LinearFit
from dsp_blocks._receiver.tracking.fades.symbols import level_odds, mixed_ratios, turned_ratios
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm
from tests.core.jig import normal


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(2, 13), st.floats(1, 30), st.floats(1e-3, 1), st.integers(0, 99))
def test_the_filters_along_the_band_give_what_the_dense_covariance_does(count, length, white, seed):
    """A Matérn 5/2 process has the correlation (1 + d + d²/3) e^−d, and the mean adds 1 to every covariance."""
    values, precisions = normal(seed, count).astype(complex), np.random.default_rng(seed).uniform(0.1, 50, count)
    model, d = np.array([1.3, white, length]), np.abs(np.subtract.outer(*[np.arange(count)] * 2)) / length
    covariance = 1.3 * (1 + d + d * d / 3) * np.exp(-d) + np.diag(white + 1 / precisions)
    inverse, with_mean = np.linalg.inv(covariance), np.linalg.inv(covariance + 1)
    misfit = np.vdot(values, inverse @ values).real + np.linalg.slogdet(covariance * precisions)[1]
    assert band._misfit(values, precisions, model) == pytest.approx(misfit)
    np.testing.assert_allclose(band.mean_weights(precisions[None], model[None])[0][0], inverse.sum(axis=1), atol=1e-7)
    turned = values * np.where(np.arange(count) < np.arange(count)[:, None, None], 1, 1j ** np.arange(4)[:, None])
    odds = -np.einsum("nti,ij,ntj->nt", turned.conj(), with_mean, turned).real
    found = band.slip_odds(values[None], precisions[None], model[None])
    np.testing.assert_allclose(found, odds - odds[:, :1], atol=1e-5)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "256qam"])
def test_turned_and_mixed_ratios_and_the_levels_odds_are_those_of_the_points(modulation):
    symbols, odds = normal(0, 3, 7), np.random.default_rng(0).dirichlet([1] * 4, 3)
    each = np.array([dsp.soft_demap(symbols / 1j**turns, 2.0, modulation) for turns in range(4)])
    np.testing.assert_allclose([turned_ratios(each[0], turns) for turns in range(4)], each, atol=1e-5)
    zero = np.einsum("nt,tnsb->nsb", odds, 1 / (1 + np.exp(-each)))
    np.testing.assert_allclose(mixed_ratios(each[0], odds), np.log(zero / (1 - zero)), atol=1e-4)
    points, ratios = dsp.constellation(modulation), each[0, 0, 0]
    ones = np.arange(len(points))[:, None] >> np.arange(len(ratios))[::-1] & 1
    across, up = (np.unique(part, return_inverse=True)[1] for part in (points.real, points.imag))
    real, imaginary = level_odds(ratios, modulation)
    np.testing.assert_allclose(real[across] * imaginary[up], np.exp((0.5 - ones) @ ratios), rtol=1e-5)


def test_with_known_symbols_a_rough_gain_has_the_error_of_least_squares_and_each_subband_its_own_turn():
    """Each subband has one complex number of its own, so that error is the noise over its 52 samples."""
    labels, gain = np.random.default_rng(0).integers(16, size=(52, 131)), normal(1, 131) + np.zeros((52, 1))
    samples = gain * dsp.map_symbols(labels, "16qam") + 0.1 * normal(2, 52, 131)
    fit = LinearFit(samples, SlotForm("16qam", 4, True), np.abs(gain) + 0j, np.full(gain.shape, 0.1))
    for _ in range(5):
        fit.refine(dsp.soft_demap(dsp.map_symbols(labels, "16qam"), 1e-3, "16qam"))
    found, noise = fit.result()
    assert np.mean(np.abs(found - gain) ** 2) == pytest.approx(0.01 / 52, rel=0.3)
    assert noise.mean() == pytest.approx(0.01, rel=0.1)


def test_beyond_a_wide_null_the_decoder_settles_the_turn_that_the_data_cannot():
    scenario = dsp.Scenario(waveform="ofdm", users=1, subbands=61, downlink_symbols=56, code_rate=0.55)
    code, again, labels = slot_code_of(scenario), second_try_of(scenario), np.empty((56, 61, 1), np.uint8)
    code.encode(packet := np.random.default_rng(0).bytes(code.payload_bytes), 0, labels)
    size, first = np.clip(np.abs(np.arange(61) - 29) / 5 - 0.6, 0, 1), []
    for turns in range(4):
        gain = size * np.where(np.arange(61) < 29, 1, 1j**turns)
        samples = (gain * dsp.map_symbols(labels[..., 0], "16qam") + 0.1 * normal(turns, 56, 61)).astype("F")
        found, noise = SlotFit(samples, slot_form(scenario)).result()
        ratios = dsp.soft_demap(samples / found, noise / np.abs(found) ** 2, "16qam")[:, :, None]
        first.append(any(code.decode(ratios, 0, turn) for turn in range(4)))
        assert (
            again.decode(again.candidates(samples / found, found), code.transport, code.signs(0), range(4))[0] == packet
        )
    assert sum(first) <= 1


@pytest.mark.filterwarnings("error")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(["ofdm", "symbols"]),
    st.sampled_from([0, 1e-12, 1, 1e12]),
    st.sampled_from([0, 3]),
    st.integers(0, 99),
)
def test_silence_and_noise_of_any_range_give_finite_ratios_and_no_packet(waveform, size, decades, seed):
    scenario = dsp.Scenario(waveform=waveform, users=1, subbands=13, downlink_symbols=22, code_rate=0.5)
    code, again = slot_code_of(scenario), second_try_of(scenario)
    samples = size * normal(seed, 22, 13) * 10 ** np.random.default_rng(seed).uniform(-decades, decades, 13)
    candidates = again.candidates(samples.astype("F"), np.ones((22, 13), "F"))
    assert all(np.isfinite(candidate.ratios).all() for candidate in candidates)
    assert again.decode(candidates, code.transport, code.signs(0), range(4))[0] is None
