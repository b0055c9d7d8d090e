"""``pilot-track`` on whole links, and the lead over it that the README states."""

import csv
from pathlib import Path

import numpy as np
import pytest

import flowgraphs
from dsp_blocks import Scenario, draw_estimates
from dsp_blocks._parts import data_mask
from flowgraphs._studies.code_search import RATES
from flowgraphs._studies.slot_scores import rates_borne, tracking_errors

ROOT = Path(__file__).parents[2]
GRID = {"frequency": 3.5e9, "coherence_symbols": 92, "downlink_symbols": 56, "medium": "grid", "redraw_every": 1}
GRID |= {"placement": "inline"}
FADING = Scenario(**GRID, antennas=3, users=1, subbands=37, channel="tdl-c", speed_kmh=120, snr_down=20, frames=6)


def nmse(scenario):
    error, energy = tracking_errors(scenario).sum(axis=(0, 2))
    return error / energy


def mean_bits(scenario, frames):
    """Those of a slot at the highest rate that it bears."""
    borne = rates_borne(scenario, [RATES] * scenario.users, range(frames), guided=True)
    return np.take([0, *RATES], borne).mean() * scenario.bits_per_symbol * data_mask(scenario).sum()


@pytest.mark.parametrize("dmrs", ["comb", "type1"])
def test_one_pilot_symbol_and_the_data_follow_a_gain_that_neither_can_alone(dmrs):
    one = FADING.replace(dmrs=dmrs, pilot_positions=6)
    both = nmse(one.replace(estimator="pilot-track"))
    assert both < min(nmse(one.replace(estimator="pilot")), nmse(FADING.replace(estimator="track"))) / 10


def test_where_noise_hides_the_data_it_is_no_worse_than_the_pilots_alone():
    weak = Scenario(
        **GRID, antennas=16, users=2, subbands=37, channel="cdl-c", snr_down=-14, modulation="qpsk", frames=8
    )
    assert nmse(weak.replace(estimator="pilot-track")) < nmse(weak.replace(estimator="pilot"))


@pytest.mark.parametrize("snr_down", [-15, -5, 5])
def test_on_bare_symbols_it_errs_about_as_little_as_the_better_of_its_two_parts(snr_down):
    link = Scenario(antennas=8, users=2, snr_down=snr_down, estimator="pilot,track,pilot-track")
    drawn, estimates = draw_estimates(link, 300)
    pilot, track, both = (np.mean(np.abs(found - drawn.gain) ** 2) for found in estimates.values())
    assert both < 1.15 * min(pilot, track)  # the shares are themselves estimated, from 300 noisy pilots


@pytest.mark.parametrize(
    "changes",
    [
        {"waveform": "ofdm", "impairments": "typical", "dmrs": "type2", "user_workers": "each"},
        {"waveform": "ofdm", "medium": "grid", "decide": "running", "downlink_symbols": 22},
        {"doppler": 3e-4, "decide": "slot"},
        {"downlink_symbols": 21, "decide": "running"},
    ],
)
def test_it_delivers_on_every_medium_and_chunks_change_nothing(changes):
    link = Scenario(antennas=12, users=3, subbands=9, channel="rayleigh", snr_down=18, snr_up=15, frames=2, **changes)
    link = link.replace(estimator="pilot-track", code_rate=0.5, placement="inline")
    one, other = (flowgraphs.run(link.replace(chunk=chunk))["estimators"]["pilot-track"] for chunk in (4, 24))
    assert one["block_error_rate"] == 0 and one["evm"] == pytest.approx(other["evm"], rel=1e-3)


@pytest.mark.parametrize("estimator", ["track", "pilot-track"])
def test_a_user_too_weak_to_lock_scores_nothing_and_the_other_goes_on(estimator):
    link = Scenario(**GRID, antennas=8, users=2, subbands=13, channel="tdl-a", beta_db=(0, -60), snr_down=20, frames=5)
    strong, weak = flowgraphs.run(link.replace(estimator=estimator))["estimators"][estimator]["users"]
    assert (strong["block_error_rate"], weak["block_error_rate"]) == (0, 1)


def test_the_headline_holds_near_its_published_figures():
    """The published row is of 800 packets. The mean of 24 slots' highest rates stands for it, within 1.5 points."""
    rows = csv.DictReader((ROOT / "docs/results/pilots.csv").read_text().splitlines())
    wanted = {"table": "main", "channel": "cdl-c", "speed_kmh": "30", "snr_down": "10"}
    (row,) = (row for row in rows if wanted.items() <= row.items())
    link = Scenario(
        **GRID, antennas=32, users=4, subbands=72, channel="cdl-c", speed_kmh=30, snr_down=10, modulation="64qam"
    )
    genie, track = (mean_bits(link.replace(estimator=name), 6) for name in ("genie", "track"))
    pilots = mean_bits(link.replace(estimator="pilot-track", dmrs="type2", pilot_positions=6), 6)
    assert 100 * track / genie == pytest.approx(float(row["track"]), abs=1.5)
    assert 100 * track / pilots == pytest.approx(float(row["track_of_pilots"]), abs=1.5)
