"""The uplink's phase tracker, on symbols that were turned by a known phase."""

import numpy as np
import pytest

import dsp_blocks as dsp
from dsp_blocks._numerics import using_cores
from tests.core.jig import chunks, listen, normal


def tracked(heard, noise, modulation, width=4):
    count, subbands, users = heard.shape
    sizes = {"users": users, "subbands": subbands, "subband_width": width, "pilot_symbols": 4, "downlink_symbols": 20}
    scenario = dsp.Scenario(waveform="ofdm", uplink=True, modulation=modulation, coherence_symbols=count + 24, **sizes)
    tracker = dsp.UplinkPhaseTracker(scenario)
    out, noises = listen(tracker.output), np.broadcast_to(np.float32(noise), heard.shape).copy()
    for parts in zip(chunks(heard.astype("F"), 7), chunks(noises, 7), strict=True):
        tracker.work(*parts)
    return np.concatenate(out)


def turned(modulation, noise, count=53, subbands=75, users=3, width=4):
    """Symbols, and their noise, under a drift, phase noise, a clock's tilt, a timing slope and the pilots' errors."""
    random, (row, place) = np.random.default_rng(0), np.divmod(np.arange(count)[:, None, None], width)
    sent = random.choice(dsp.constellation(modulation), (count, subbands, users))
    walk = random.normal(0, 0.04, (count, 1, users)).cumsum(axis=0)[row.ravel()]
    steady = np.linspace(-0.15, 0.1, users) + 0.03 * np.linspace(-1, 1, subbands)[:, None]
    phase = (row + 1) * steady + walk + 0.02 * (place - (width - 1) / 2)
    phase = phase + random.normal(0, (noise / 8) ** 0.5, (subbands, users))
    clean = sent + noise**0.5 * normal(1, count, subbands, users)
    return sent, clean, clean * np.exp(1j * phase)


@pytest.mark.parametrize(
    ("modulation", "snr_db", "count", "width"),
    [("qpsk", 2, 53, 4), ("16qam", 12, 53, 4), ("64qam", 19, 301, 4), ("256qam", 26, 53, 4), ("16qam", 14, 29, 1)],
)
def test_it_costs_little_against_the_true_phase(modulation, snr_db, count, width):
    """The pilots' errors alone, if they were left in, would cost 0.5 dB."""
    noise = 10 ** (-snr_db / 10)
    sent, clean, heard = turned(modulation, noise, count, width=width)
    errors = [np.mean(abs(each - sent) ** 2, axis=(0, 1)) for each in (tracked(heard, noise, modulation, width), clean)]
    assert 10 * np.log10(errors[0] / errors[1]).mean() < (0.5 if modulation == "qpsk" else 0.2)


def test_an_absent_user_and_broken_samples_spoil_nothing_else_on_any_number_of_cores():
    sent, _, heard = turned("16qam", 0.02)
    heard[..., 0], heard[5, 7, 1], heard[9, 3, 1] = 0, np.nan, 1e20
    out = tracked(heard, [1e30, 0.02, 0.02], "16qam")
    with using_cores(2):
        np.testing.assert_array_equal(tracked(heard, [1e30, 0.02, 0.02], "16qam"), out)
    assert not out[..., 0].any()
    out[5, 7, 1], out[9, 3, 1] = sent[5, 7, 1], sent[9, 3, 1]
    assert np.mean(abs(out - sent)[..., 1:] ** 2, axis=(0, 1)) == pytest.approx(0.02, rel=0.06)


@pytest.mark.parametrize("count", [1, 3, 5])
def test_a_slot_of_a_few_clean_symbols_comes_back(count):
    sent = turned("qpsk", 0, count, 9, 2)[0]
    np.testing.assert_allclose(tracked(sent * np.exp(0.2j), 0, "qpsk"), sent, atol=0.01)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_subbands_amplitude_is_put_right_except_on_qpsk(modulation):
    _, clean, heard = turned(modulation, 0.003)
    heard = heard * np.random.default_rng(2).uniform(0.93, 1.07, heard.shape[1:])
    wanted, tolerance = (heard, 1e-4) if modulation == "qpsk" else (clean, 0.025)  # 4.5 deviations over 53 symbols
    np.testing.assert_allclose(abs(tracked(heard, 0.003, modulation)), abs(wanted), rtol=tolerance)
