"""Codes that fail without noise. The expected answer comes from erasure decoding on the parity-check matrix."""

import re

import numpy as np
import pytest

from dsp_blocks import InputError, LdpcCode, Scenario, TransportCode
from dsp_blocks._coding.ldpc import LIFTING_SETS, _table
from flowgraphs import run, study
from flowgraphs._cli import main

FLAGS = "--antennas 8 --users 2 --subbands 1 --downlink-symbols 69 --modulation qpsk --code-rate 0.93"


def peels(code):
    """Whether checks with one unknown bit, solved in turn, reach all the information bits (TS 38.212, 5.4.2)."""
    size, bits, table = code.lifting, code.information_bits, _table(code.base_graph)
    known = np.zeros((table[:, 1].max() + 1) * size, bool)
    fillers = np.arange(bits, {1: 22, 2: 10}[code.base_graph] * size)
    known[fillers] = known[np.setdiff1d(np.arange(2 * size, len(known)), fillers)[: code.coded_bits]] = True
    lanes = np.arange(size)
    checks = (table[:, :1] * size + lanes).ravel()
    places = (table[:, 1:2] * size + (lanes + table[:, 2 + LIFTING_SETS[size], None]) % size).ravel()
    while (solved := (np.bincount(checks, ~known[places])[checks] == 1) & ~known[places]).any():
        known[places[solved]] = True
    return known[:bits].all()


def test_decodable_is_what_erasure_decoding_and_a_random_word_say():
    generator, verdicts = np.random.default_rng(0), []
    for bits in [*range(12, 300, 7), 128, 500, 1001]:
        for rate in (0.85, 0.93, 0.96):
            code = LdpcCode(bits, int(bits / rate) + 1)
            word = generator.integers(2, size=bits)
            decoded, valid = code.decode(20 - 40.0 * code.encode(word), 100)
            assert code.decodable == peels(code) == (valid and (decoded == word).all())
            verdicts.append(code.decodable)
    assert 10 < sum(verdicts) < len(verdicts) - 10


def test_the_constructors_still_make_such_codes():
    code = TransportCode.filling(138, 2, 0.93)
    assert not code.decodable and code.decode(20 - 40.0 * code.encode(bytes(range(code.payload_bytes)))) is None


def test_a_run_is_refused_with_the_nearest_rate_that_works():
    scenario = Scenario(
        antennas=8, users=2, subbands=1, downlink_symbols=69, modulation="qpsk", code_rate=0.93, channel="rayleigh",
        snr_down=60, snr_up=60, estimator="genie", frames=5, placement="inline",
    )  # fmt: skip
    with pytest.raises(InputError, match="even without noise") as refusal:
        run(scenario)
    assert (rate := float(re.search(r"works is (\S+)", str(refusal.value))[1])) == 0.92
    assert run(scenario.replace(code_rate=rate))["estimators"]["genie"]["block_error_rate"] == 0


def test_send_is_refused_before_it_writes(tmp_path, capsys):
    (source := tmp_path / "a.bin").write_bytes(b"abc")
    assert main(["send", str(source), "--out", str(tmp_path / "out"), *FLAGS.split()]) == 2
    assert "nearest rate that works is 0.92" in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))


def test_the_goodput_study_passes_over_them():
    """At this SNR every working code delivers all, so the best is the largest that works: 13 bytes in 69 symbols."""
    scenario = Scenario(
        antennas=8, users=2, subbands=1, downlink_symbols=69, channel="rayleigh", snr_down=60, snr_up=60,
        estimator="genie",
    )  # fmt: skip
    few = {"packets": 4, "trial_packets": 4, "draws": 100, "workers": 1}
    (row,) = study("goodput", scenario, modulations="qpsk", **few)["rows"]
    assert row["goodput"] == pytest.approx(13 * 8 / 69) and row["code_rate"] < 0.93
    (row,) = study("goodput", scenario.replace(code_rate=0.93), modulations="qpsk,16qam", **few)["rows"]
    assert (row["modulation"], row["block_error_rate"]) == ("16qam", 0)
    with pytest.raises(InputError, match="nearest rate that works"):
        study("goodput", scenario.replace(code_rate=0.93), modulations="qpsk", **few)
    with pytest.raises(InputError, match="no rate works"):
        study("goodput", scenario.replace(downlink_symbols=13), modulations="qpsk", **few)
