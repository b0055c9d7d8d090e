"""``pilotless send``, over the emulated link."""

import json
import os
import sys
import tracemalloc

import numpy as np
import pytest

import flowgraphs
from dsp_blocks import RunError, Scenario
from flowgraphs._cli import main

SMALL = Scenario(antennas=21, users=3, subbands=11, estimator="blind", placement="inline", snr_down=20, snr_up=15)


def write(path, size):
    path.write_bytes(np.random.default_rng(size).bytes(size))
    return path


def files_under(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "content", [np.random.default_rng(0).bytes(10**6), bytes(20_000), b""], ids=["random", "zeros", "empty"]
)
def test_a_file_reaches_all_ten_users_of_the_default_link(tmp_path, capsys, content):
    (source := tmp_path / "a fïle.bin").write_bytes(content)
    quicker = ["--placement", "inline", "--chunk", "100"] if len(content) == 10**6 else []  # the link is the same
    assert main(["send", str(source), "--out", str(tmp_path / "out"), "--json", *quicker]) == 0
    assert files_under(tmp_path / "out") == {f"user-{user}/a fïle.bin": content for user in range(10)}
    result = json.loads(capsys.readouterr().out)
    assert result["scenario"]["channel"] == "keyhole" and result["scenario"]["estimator"] == ["em"]
    assert result["block_error_rate"] < 0.02
    blocks = sum(user["blocks"] for user in result["users"])
    assert result["goodput_bits_per_symbol"] == pytest.approx(10 * 8 * len(content) / (blocks * 6400))


@pytest.mark.parametrize(
    "changes",
    [{}, {"uplink": True}, {"placement": "threads", "user_workers": "each"}, {"placement": "processes"}],
    ids=str,
)
def test_a_file_each_arrives_though_blocks_fail(tmp_path, changes):
    """The sizes are none, a whole number of pieces, and one byte more."""
    piece = 1100 * 2 // 8 - 2 - 8
    paths = [write(tmp_path / name, size) for name, size in zip("abc", (0, 30 * piece, 30 * piece + 1), strict=True)]
    result = flowgraphs.send(SMALL.replace(snr_down=7, snr_up=0, **changes), paths, tmp_path / "out")
    assert files_under(tmp_path / "out") == {f"user-{n}/{path.name}": path.read_bytes() for n, path in enumerate(paths)}
    assert result["block_error_rate"] > 0.05
    if "uplink" not in changes:
        assert [user["blocks"] - user["failed_blocks"] for user in result["users"]] == [1, 31, 32]


def test_a_dead_link_fails_after_few_frames_and_leaves_no_file(tmp_path, capsys):
    source, out = write(tmp_path / "big", 10**6), tmp_path / "out"
    assert main(["send", str(source), "--out", str(out), "--snr-down", "-30", "--json"]) == 1
    printed = capsys.readouterr()
    assert "user 0, " in printed.err and "user 9: a block failed to decode in 16 attempts" in printed.err
    result = json.loads(printed.out)
    assert (result["goodput_bits_per_symbol"], result["block_error_rate"]) == (0, 1)
    assert result["frames"]["sent"] <= 3 * 16 + 6  # three frames are under way at once
    assert not list(out.iterdir())


def test_one_dead_user_keeps_its_old_file_and_stops_no_other(tmp_path):
    source, out = write(tmp_path / "data", 5000), tmp_path / "out"
    for user in (0, 1):
        (out / f"user-{user}").mkdir(parents=True)
        (out / f"user-{user}" / "data").write_bytes(b"old")
    with pytest.raises(RunError, match=r"^no file for user 1: a block failed to decode in 5 attempts"):
        flowgraphs.send(SMALL.replace(beta_db=(0, -40, 0)), source, out, attempts=5)
    new = source.read_bytes()
    assert files_under(out) == {"user-0/data": new, "user-1/data": b"old", "user-2/data": new}


def test_packets_shorter_than_the_name_carry_a_file(tmp_path):
    source = write(tmp_path / ("long name " * 9), 50)
    tiny = SMALL.replace(antennas=2, users=1, subbands=1, modulation="qpsk", channel="rayleigh")
    flowgraphs.send(tiny, source, tmp_path / "out")
    assert files_under(tmp_path / "out") == {f"user-0/{source.name}": source.read_bytes()}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_utf8_arrives_and_unused_estimators_get_a_note(tmp_path, capsys):
    source = write(tmp_path / os.fsdecode(b"m\xe4tning"), 50)
    flags = "--users 1 --subbands 4 --channel rayleigh --estimator mean,blind --placement inline --json"
    assert main(["send", str(source), "--out", str(tmp_path / "out"), *flags.split()]) == 0
    assert files_under(tmp_path / "out") == {f"user-0/{source.name}": source.read_bytes()}
    printed = capsys.readouterr()
    assert json.loads(printed.out)["users"][0]["path"].endswith("m\\xe4tning") and "one estimator, blind" in printed.err


def test_memory_does_not_grow_with_the_file(tmp_path):
    scenario = SMALL.replace(antennas=8, users=1, channel="rayleigh", modulation="256qam", code_rate=0.6, snr_down=40)
    peaks = []
    for size in (1, 50_000, 800_000):  # the first only loads the kernels
        source = write(tmp_path / "data", size)
        tracemalloc.start()
        flowgraphs.send(scenario.replace(subbands=64, chunk=100, snr_up=40), source, tmp_path / "out")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing --out out", "does not exist"),
        (". --out out", "not an ordinary file"),
        ("data data --out out", "2 files for 10 users"),
        ("data --out data", "not a folder"),
        ("data --out out --attempts 0", "attempts"),
        ("data --out out --modulation gaussian", "modulation"),
        ("data --out out --subbands 1 --code-rate 0.1", "no room"),
        ("data --out out --scenario none.toml", "none.toml"),
        ("data", "--out"),
    ],
)
def test_bad_input_gets_status_2_and_writes_nothing(tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    source = write(tmp_path / "data", 10)
    assert main(["send", *arguments.split()]) == 2
    assert words in capsys.readouterr().err.splitlines()[-1]
    assert list(tmp_path.iterdir()) == [source]
