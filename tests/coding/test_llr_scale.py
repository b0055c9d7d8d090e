"""The factor on the downlink's ratios, and its choice in ``study goodput``."""

import numpy as np
import pytest

import dsp_blocks as dsp
import flowgraphs
from dsp_blocks._parts import second_try_of
from flowgraphs._cli import main
from tests.core.jig import chunks, listen, normal

WEAK = dsp.Scenario(
    channel="rayleigh", waveform="ofdm", snr_down=-19, snr_up=20, antennas=16, users=2, subbands=32,
    coherence_symbols=60, downlink_symbols=56, estimator="genie", modulation="qpsk",
)  # fmt: skip


@pytest.mark.parametrize("slot, factor", [(dsp.Slot.DOWNLINK_DATA, 1.5), (dsp.Slot.UPLINK_DATA, 1)])
def test_it_multiplies_the_downlinks_ratios_alone(slot, factor):
    """QPSK's ratio is √8 y / σ² on either axis."""
    demapper, symbols = dsp.SoftDemapper(WEAK.replace(llr_scale=1.5)), normal(0, 3, 32, 2)
    ratios = listen(demapper.output)
    demapper.work(*chunks(symbols, 3, slot), *chunks(np.full(symbols.shape, 2, "f"), 3, slot))
    np.testing.assert_allclose(ratios[0], factor * 8**0.5 / 2 * symbols[..., None].view("f"), atol=1e-5)


def test_the_second_try_has_it_too():
    plain, scaled = (second_try_of(WEAK.replace(llr_scale=scale)) for scale in (1, 1.5))
    one, other = (each.candidates(normal(0, 56, 32), np.ones((56, 32), "F"))[0].ratios for each in (plain, scaled))
    np.testing.assert_allclose(other, 1.5 * one, rtol=1e-6)


def test_at_a_low_rate_the_genie_is_given_a_scale_above_one_and_gains_on_the_same_frames():
    """Its ratios are exact, but the decoder's offset is for strong ones, and takes too much off these."""
    few = {"modulations": "qpsk", "packets": 300, "trial_packets": 32, "workers": 1}
    (chosen,), (given,) = (flowgraphs.study("goodput", s, **few)["rows"] for s in (WEAK, WEAK.replace(llr_scale=1)))
    assert chosen["code_rate"] < 0.1 and chosen["llr_scale"] > given["llr_scale"] == 1
    assert chosen["goodput"] > given["goodput"]


def test_bad_and_unused_scales_and_scenarios_stored_without_one():
    with pytest.raises(dsp.InputError, match="llr_scale"):
        WEAK.replace(llr_scale=0)
    assert "llr_scale is ignored without code_rate" in dsp.Scenario(llr_scale=2).notes
    assert dsp.Scenario.from_dict({key: value for key, value in WEAK.to_dict().items() if key != "llr_scale"}) == WEAK


@pytest.mark.parametrize("flags", ["--llr-scale 1.2", "--waveform ofdm --dmrs type2 --pilot-positions 3"])
def test_a_study_calls_no_flag_ignored_that_its_own_code_or_estimators_read(flags, capsys):
    small = "--antennas 4 --users 1 --subbands 8 --modulations qpsk --packets 1 --trial-packets 1 --workers 1"
    assert main(f"study goodput {small} {flags}".split()) == 0
    assert "ignored" not in capsys.readouterr().err
