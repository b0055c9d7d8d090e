"""The studies' numbers: against an independent NumPy implementation's tables, the stream, and closed forms."""

import numpy as np
import pytest

from dsp_blocks import Estimator, Scenario
from flowgraphs import run, study
from flowgraphs._studies import kinds
from tests.studies.test_gain_draws import plain_gains

PAPER = {"snr_down": 5, "snr_up": 0}


def column(result, key):
    return {row["estimator"]: row[key] for row in result["rows"]}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [  # The independent implementation's values are good to about 5%.
        (("rayleigh", "mr", "gaussian"), {"mean": 3.5e-3, "pilot": 1.75e-3, "blind": 4.0e-3, "bayes": 2.0e-3}),
        (("rayleigh", "zf", "gaussian"), {"mean": 3.85e-3, "pilot": 1.9e-3, "blind": 3.3e-3, "bayes": 2.05e-3}),
        (("keyhole", "mr", "gaussian"), {"mean": 0.34, "pilot": 4.5e-3, "blind": 0.095, "bayes": 4.6e-3}),
        (("keyhole", "zf", "gaussian"), {"mean": 0.34, "pilot": 5.0e-3, "blind": 0.029, "bayes": 4.4e-3}),
        (("rayleigh", "zf", "qpsk"), {"mean": 3.9e-3, "blind": 8.1e-4, "bayes": 7.9e-4}),
        (("keyhole", "mr", "qpsk"), {"mean": 0.34, "blind": 0.092}),
    ],
)
def test_nmse_matches_the_independent_table(settings, expected):
    channel, precoder, modulation = settings
    scenario = Scenario(channel=channel, precoder=precoder, modulation=modulation, estimator=list(expected), **PAPER)
    assert column(study("nmse", scenario, draws=20_000, workers=1), "nmse") == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("channel", "precoder", "expected"),
    [  # Mean Mbit/s over 1,000 drops, good to about 3%.
        ("rayleigh", "mr", {"mean": 29.8, "pilot": 27.1, "blind": 30.2, "genie": 30.1, "unf": 29.9}),
        ("keyhole", "zf", {"mean": 17.7, "pilot": 35.1, "blind": 38.0, "genie": 39.3}),
    ],
)
def test_throughput_matches_the_independent_table(channel, precoder, expected):
    """A small version of ``benchmarks/reference_tables.py``."""
    scenario = Scenario(channel=channel, precoder=precoder, snr_down=5, snr_up=-5, power_control="max-min")
    result = study("throughput", scenario.replace(estimator="mean,pilot,blind,genie"), drops=100, draws=500, workers=1)
    low, high = column(result, "mean_mbps_low"), column(result, "mean_mbps_high")
    for name, value in expected.items():
        assert low[name] / 1.03 < value < high[name] * 1.03 and high[name] < 1.2 * low[name]
    fifths = column(result, "p5_mbps")
    assert fifths["blind"] == pytest.approx(result["quantiles_mbps"]["blind"][10])
    assert result["p5_gains"]["blind"]["over_pilot"]["gain"] == pytest.approx(fifths["blind"] / fifths["pilot"] - 1)


def test_bayes_with_qpsk_has_the_error_of_a_regression_on_plain_draws():
    """The table has 2.0e-3 here, which is more than E{α | ξ} leaves in this plain simulation."""
    scenario = Scenario(precoder="mr", modulation="qpsk", estimator="bayes", **PAPER)
    generator, alpha = np.random.default_rng(6), plain_gains(scenario, 2500)
    symbols = 1j ** generator.integers(4, size=(2500, 10, 100))
    noise = generator.standard_normal((2500, 10, 200)).view(complex) / 2**0.5
    amplitude = np.sqrt(np.mean(np.abs((scenario.downlink_power / 10) ** 0.5 * alpha @ symbols + noise) ** 2, axis=2))
    gain, level = np.diagonal(alpha, axis1=1, axis2=2).ravel(), np.log(amplitude).ravel()
    fitted = np.polynomial.Chebyshev.fit(level, gain.real, 12)(level)
    plain = np.mean(np.abs(fitted - gain) ** 2) / abs(gain.mean()) ** 2
    assert study("nmse", scenario, draws=5000)["rows"][0]["nmse"] == pytest.approx(plain, rel=0.05)


class Floored(Estimator):
    def estimate(self, seen, gain):
        floor = 1 + self.constants.interference
        gain[:] = np.sqrt(np.maximum(seen.power - floor, 0.05 * floor) / self.constants.power)


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "gaussian", "precoder": "mr", "estimator": "mean,blind,bayes"},
        {"modulation": "qpsk", "precoder": "rzf", "estimator": "mean,blind,bayes,em", "keyholes": 2},
        {"modulation": "16qam", "channel": "rician", "correlation": 0.5, "estimator": "mean,blind,bayes"},
    ],
)
def test_stream_and_study_agree_for_each_user(settings):
    scenario = Scenario(antennas=13, users=3, beta_db=(-4, 0, 3), coherence_symbols=46, power_control="max-min")
    scenario = scenario.replace(**PAPER, **settings, subbands=500, frames=60, placement="inline", decide="slot")
    streamed = run(scenario, [Floored])["estimators"]
    studied = study("nmse", scenario, [Floored], draws=30_000, workers=1)["nmse"]
    assert list(studied) == list(streamed)
    for name, figures in streamed.items():
        assert studied[name] == pytest.approx([user["nmse"] for user in figures["users"]], rel=0.08), name


def test_stream_and_study_agree_on_pilots():
    scenario = Scenario(antennas=13, users=3, coherence_symbols=20, estimator="pilot", placement="inline", **PAPER)
    streamed = run(scenario.replace(subbands=500, frames=40))["estimators"]["pilot"]["nmse"]
    assert study("nmse", scenario, draws=20_000, workers=1)["rows"][0]["nmse"] == pytest.approx(streamed, rel=0.03)


def test_an_endless_slot_makes_a_lone_users_blind_estimate_exact():
    scenario = Scenario(users=1, snr_up=60, channel="rayleigh", estimator="blind")
    endless, finite = (study("nmse", scenario, draws=500, exact_power=exact)["nmse"] for exact in (True, False))
    assert endless["blind"][0] < 1e-7 < 1e-4 < finite["blind"][0]


LONG_TERM = Scenario(
    channel="rayleigh", precoder="mr-long-term", antennas=9, users=2, snr_down=0, snr_up=0, estimator="mean"
)
GAMMA = 2 / 3


@pytest.mark.parametrize(
    ("name", "truth"),
    [("rate", np.log2(1 + 9 * GAMMA / 2 / 2)), ("nmse", 1 / (9 * GAMMA)), ("hardening", 1 / 9)],
)
def test_intervals_cover_the_closed_form_95_times_in_100(name, truth):
    """For long-term MR in Rayleigh fading, E{α}² = Mγ and Var{α} = β."""
    kind = kinds.find(name)(draws=500)
    rows = [kind.summarise(LONG_TERM, [kind.measure(LONG_TERM, part)])[0][0] for part in range(100)]
    assert 88 <= sum(row[f"{name}_low"] <= truth <= row[f"{name}_high"] for row in rows) <= 99


def test_an_own_estimator_with_pilots_is_charged_for_them():
    class Despread(Estimator):
        needs_pilots = True

        def estimate(self, seen, gain):
            gain[:] = seen.pilot

    scenario = Scenario(antennas=8, users=3, coherence_symbols=12, estimator="pilot")
    means = column(study("throughput", scenario, [Despread], drops=3, draws=500), "mean_mbps")
    assert means["despread"] == pytest.approx(means["pilot"], rel=1e-3)
