"""Rates in networks and with shared pilots, against the books' code and closed forms, in the stream and in draws."""

import json
from pathlib import Path

import numpy as np
import pytest

import dsp_blocks as dsp
import flowgraphs

DATA = Path(__file__).parent / "data"
BOOKS = json.loads((DATA / "network_rates.json").read_text(encoding="utf-8"))
CASES = [(name, precoder) for name in BOOKS if name.endswith(".npz") for precoder in BOOKS[name]["rate"]]
SHORT = {
    "coherence_symbols": 12,
    "downlink_symbols": 5,
    "modulation": "qpsk",
    "estimator": "mean",
    "placement": "inline",
}


def case(name, **changes):
    powers = {key: BOOKS[name][key] for key in ("snr_up", "snr_down", "pilot_symbols")}
    return dsp.Scenario(deployment=DATA / name, **powers | changes)


def drawn_rates(scenario, draws):
    drawn = dsp.draw_gains(scenario, draws)
    return dsp.capacity_bound(scenario, drawn, np.ones(drawn.gain.shape))


def streamed_rates(scenario, frames):
    """The hardening bound's SINR is the inverse error power of the receiver that divides by the mean gain."""
    users = flowgraphs.run(scenario.replace(**SHORT, subbands=1001, frames=frames))["estimators"]["mean"]["users"]
    return np.log2(1 + np.array([user["evm"] for user in users]) ** -2)


@pytest.mark.parametrize(("name", "precoder"), CASES)
def test_every_user_s_hardening_bound_is_the_books(name, precoder):
    rates = drawn_rates(case(name, precoder=precoder), 30_000)
    np.testing.assert_allclose(rates, BOOKS[name]["rate"][precoder], atol=0.06)


@pytest.mark.parametrize(
    ("name", "precoder"),
    [each if each[1] == "lp-mmse" else pytest.param(*each, marks=pytest.mark.slow) for each in CASES],
)
def test_the_stream_gives_the_books_rates_too(name, precoder):
    rates = streamed_rates(case(name, precoder=precoder), 30)
    np.testing.assert_allclose(rates, BOOKS[name]["rate"][precoder], atol=0.06)


def test_shared_pilots_in_one_cell_give_the_closed_form_of_long_term_mr():
    """Marzetta, Larsson, Yang and Ngo, Fundamentals of Massive MIMO: contamination is coherent, and grows with M."""
    beta_db, pilot = np.array([3, 0, -4, -6, 2]), np.array([0, 1, 2, 0, 1])
    scenario = dsp.Scenario(
        antennas=19, users=5, pilot_symbols=3, beta_db=beta_db, channel="rayleigh", precoder="mr-long-term"
    )
    beta, shared, power = 10 ** (beta_db / 10), pilot[:, None] == pilot, scenario.downlink_power
    coherent = 19 * power / 5 * beta**2 / (shared @ beta + 1 / (3 * scenario.uplink_power))
    expected = np.log2(1 + coherent / (1 + power * beta + coherent * (shared.sum(axis=1) - 1)))
    np.testing.assert_allclose(drawn_rates(scenario, 30_000), expected, atol=0.02)
    np.testing.assert_allclose(streamed_rates(scenario, 20), expected, atol=0.03)


def test_zf_with_shared_pilots_still_spares_the_users_of_other_pilots():
    scenario = dsp.Scenario(antennas=19, users=5, pilot_symbols=4, channel="rayleigh", snr_up=60)
    interference = dsp.draw_gains(scenario, 500).interference.mean(axis=0)
    assert interference[1:4].max() < 1e-3 and interference[[0, 4]].min() > 10


class OwnZf(dsp.PrecodingRule):
    def vectors(self, estimate):
        assert estimate.shape[1:] == (self.scenario.users, self.scenario.antennas) == (3, 16)
        return np.linalg.pinv(estimate).swapaxes(1, 2)


class OwnLmmse(dsp.ChannelEstimation):
    def estimate(self, observed):
        training = self.training
        inverses = np.linalg.inv(training.pilot_covariance())[training.pilot]
        return np.einsum("kmn,bkn->bkm", training.covariance(training.users) @ inverses, observed, optimize=True)


@pytest.mark.parametrize("own", [{"precoder": OwnZf}, {"precoder": "mmse", "channel_estimator": OwnLmmse}])
def test_own_rules_and_estimations_work_for_each_site(own):
    scenario = case("multi_cell_case.npz", **own)
    built_in = scenario.replace(precoder="mmse" if len(own) > 1 else "zf", channel_estimator="correlated-lmmse")
    np.testing.assert_allclose(drawn_rates(scenario, 2000), drawn_rates(built_in, 2000), atol=0.02)  # the same draws


@pytest.mark.slow
@pytest.mark.parametrize("channel", [{"channel": "rayleigh", "correlation": 0.9}, {"k_factor_db": 6}])
def test_one_cell_gains_from_the_correlation_matrices(channel):
    scenario = dsp.Scenario(antennas=19, users=4, pilot_symbols=2, snr_up=-5, precoder="mmse", **channel)
    informed = scenario.replace(channel_estimator="correlated-lmmse")
    rates = drawn_rates(informed, 10_000)
    assert (rates > drawn_rates(scenario, 2000) + 0.5).all()
    np.testing.assert_allclose(streamed_rates(informed, 10), rates, atol=0.06)


@pytest.mark.slow
def test_the_cellular_set_up_gives_the_first_book_s_rate_for_mr():
    """Its stored result is 24.1 bit/s/Hz a cell. Drops differ by about 2, so the mean of 8 is good to 0.7."""
    drops = (dsp.Scenario(deployment="cellular", precoder="mr", drop=drop) for drop in range(8))
    assert abs(np.mean([drawn_rates(drop, 200) for drop in drops]) * 10 * 190 / 200 - 24.1) < 2.1
