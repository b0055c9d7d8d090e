"""The studies' numbers: against the stream and closed forms."""

import numpy as np
import pytest

from dsp_blocks import Estimator, Scenario
from flowgraphs import run, study
from flowgraphs._studies import kinds

PAPER = {"snr_down": 5, "snr_up": 0}


def column(result, key):
    return {row["estimator"]: row[key] for row in result["rows"]}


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
