"""The whole link over OFDM. The reference is the link of bare symbols; benchmarks/impairments.py has 20 seeds."""

import math

import numpy as np
import pytest

from dsp_blocks import RunError, Scenario
from flowgraphs import run, send

LINK = Scenario(antennas=32, users=4, channel="rayleigh", frames=8, placement="inline", estimator="em", decide="slot")
TINY = LINK.replace(antennas=7, users=3, subbands=17, coherence_symbols=110, snr_up=15, snr_down=25, frames=4)


def evm_db(result, name="em"):
    return 20 * math.log10((result["uplink"] if name == "uplink" else result["estimators"][name])["evm_median"])


@pytest.mark.parametrize("channel, seed", [("rayleigh", 1), ("keyhole", 2)])
def test_a_file_arrives_through_typical_impairments_but_not_without_calibration(tmp_path, channel, seed):
    (source := tmp_path / "file").write_bytes(np.random.default_rng(seed).bytes(5000))
    scenario = LINK.replace(channel=channel, seed=seed, impairments="typical")
    send(scenario, source, tmp_path / "out")
    assert [copy.read_bytes() for copy in tmp_path.glob("out/user-*/file")] == [source.read_bytes()] * 4
    with pytest.raises(RunError, match="no file for user 0, user 1, user 2, user 3"):
        send(scenario.replace(calibration="off"), source, tmp_path / "other", attempts=1)


def test_ideal_radios_match_bare_symbols_and_typical_ones_cost_under_two_decibels():
    flat = {"waveform": "ofdm", "frames": 32, "subbands": 24}  # one draw of the channel a frame, whatever the subbands
    bare, ideal, typical = (
        run(LINK.replace(uplink=True, **changes)) for changes in ({}, flat, {"impairments": "typical", "frames": 5})
    )
    # An uplink symbol's error is its noise and, with K pilots, K terms that sum to as much again. The phase tracker,
    # which bare symbols lack, takes out the term of the user's own gain.
    for name, tracked in (("em", 0), ("uplink", 10 * math.log10(1 - 1 / (2 * LINK.users)))):
        assert evm_db(ideal, name) == pytest.approx(evm_db(bare, name) + tracked, abs=0.5)
        assert evm_db(typical, name) < evm_db(ideal, name) + 2
    assert typical["estimators"]["em"]["nmse"] is None
    # The packet and its CRCs fill half of the 25 OFDM symbols of data; the beacon takes 3 more, and silence 1.
    payload = 8 * (100 * 64 * 4 // 16 - 3 - 2 * 3)
    assert typical["estimators"]["em"]["goodput_bits_per_symbol"] == pytest.approx(payload / (29 * 256), rel=0.005)


def test_chunks_and_placement_change_nothing():
    scenario = TINY.replace(impairments="typical", uplink=True)
    first, *others = (
        run(scenario.replace(**changes))
        for changes in ({}, {"chunk": 1}, {"chunk": 7, "placement": "threads", "user_workers": "each"})
    )
    for other in others:
        assert other["radio"] == first["radio"]
        assert other["estimators"]["em"]["evm"] == pytest.approx(first["estimators"]["em"]["evm"], rel=1e-4)
        assert other["uplink"]["evm"] == pytest.approx(first["uplink"]["evm"], rel=1e-4)


def test_max_min_power_follows_the_learned_large_scale_fading():
    levels = [4, -2, -9]
    scenario = TINY.replace(antennas=24, beta_db=levels, power_control="max-min", multipath=0.1, frames=36, snr_down=18)
    result = run(scenario)
    assert result["radio"]["base_station"]["beta_db"] == pytest.approx(levels, abs=0.7)
    fair, equal = (
        [20 * math.log10(user["evm_median"]) for user in each["estimators"]["em"]["users"]]
        for each in (result, run(scenario.replace(power_control="equal", frames=6)))
    )
    assert max(fair) - min(fair) < (max(equal) - min(equal)) / 4  # it evens a bound on the SINR, not the EVM itself


def test_too_little_back_off_clips_and_shows():
    careful, hard = (run(TINY.replace(converter_bits=12, backoff_db=level)) for level in (18, 0))
    assert careful["radio"]["base_station"]["clipped"] == 0 < hard["radio"]["base_station"]["clipped"]
    assert evm_db(hard) > evm_db(careful) + 2


def test_a_beacon_too_weak_for_anyone_is_named():
    with pytest.raises(RunError, match="no user locked on; raise snr_down"):
        run(TINY.replace(waveform="ofdm", snr_down=-25))
