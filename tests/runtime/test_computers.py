"""Ordinary computers: job managers that send SIGTERM, process pools, damaged caches, and systems other than Linux."""

import contextlib
import io
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import click
import psutil
import pytest

from dsp_blocks import Scenario
from dsp_blocks._numerics import compiling, kernel
from flowgraphs import _cli, study
from flowgraphs._cli import main
from flowgraphs._cli.output import fit_console
from flowgraphs._signals import StopSignals
from flowgraphs._studies import workers
from tests.runtime.toys import chain, expected_rows, scenario, wait_for

ROOT = Path(__file__).resolve().parents[2]
ELSEWHERE = {"PYTHONPATH": f"{Path(__file__).parent / 'elsewhere'}{os.pathsep}{ROOT}", "PYTHONIOENCODING": "cp1252"}
SMALL = ["--antennas=8", "--users=2", "--subbands=9", "--estimator=mean,blind"]


def tripled(number):
    return 3 * number


@pytest.mark.parametrize("kept", [0, 0.01, 0.5])
def test_an_empty_or_half_written_kernel_is_compiled_again_and_mended(kept, tmp_path, monkeypatch):
    monkeypatch.setattr(compiling.config, "CACHE_DIR", str(tmp_path))
    assert kernel(tripled)(2) == 6
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    after_damage, after_mending = kernel(tripled), kernel(tripled)
    assert after_damage(4) == after_mending(4) == 12
    assert (len(after_damage.stats.cache_hits), len(after_mending.stats.cache_hits)) == (0, 1)


def status_of(monkeypatch, action):
    monkeypatch.setattr(_cli, "_build", lambda: click.Command("act", callback=action))
    return main([])


def test_a_file_that_ends_early_is_no_interruption(monkeypatch, capsys):
    def read():
        raise EOFError("Ran out of input")

    assert status_of(monkeypatch, read) == 1
    assert "empty or cut short (Ran out of input)" in capsys.readouterr().err


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_counts_though_a_library_drops_it_or_raises_something_else(number, status, monkeypatch):
    class Dropper:
        def __del__(self):
            signal.raise_signal(number)

    def drop():
        Dropper()
        time.sleep(60)

    def disguise():
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt:
            raise ImportError("the C extension failed") from None

    assert status_of(monkeypatch, drop) == status_of(monkeypatch, disguise) == status
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_sigterm_sent_twice_still_finishes_the_frames_and_spares_the_report():
    def twice(frames):
        for _ in range(2 * (frames == 5)):
            signal.raise_signal(signal.SIGTERM)

    toy = chain(scenario(frames=10**9))
    with StopSignals() as signals:
        with pytest.raises(KeyboardInterrupt) as caught:
            toy.graph.run(twice)
        twice(5)
    outcome = caught.value.outcome
    assert signals.received == signal.SIGTERM
    assert outcome.report(toy.sink)["rows"].tolist() == expected_rows(range(outcome.frames_sent))


STREAM = """
import sys
from flowgraphs._signals import StopSignals
from tests.runtime.toys import *
toy = chain(scenario(placement=sys.argv[1], frames=10**9, symbol_rate=400), folder=sys.argv[2])
toy.graph.group("last", toy.source)
with StopSignals():
    try:
        toy.graph.run()
    except KeyboardInterrupt as stop:
        assert stop.outcome.report(toy.sink)["rows"].tolist()[:SYMBOLS] == expected_rows([0])
        print(len(stop.outcome.report(toy.sink)["frames"]))
"""


@contextlib.contextmanager
def python(*arguments, **environment):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "cp1252"}
    with subprocess.Popen([sys.executable, *arguments], cwd=ROOT, env=os.environ | environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def terminate_all(process):
    """As systemd and Slurm do. Returns what the process printed, once its children have let go of the pipes too."""
    for each in [*psutil.Process(process.pid).children(recursive=True), process]:
        each.terminate()
    return process.communicate(timeout=60)


@pytest.mark.parametrize("environment", [{}, ELSEWHERE], ids=["here", "elsewhere"])
def test_workers_that_get_sigterm_with_their_parent_still_report(environment, tmp_path):
    with python("-c", STREAM, "processes", tmp_path, **environment) as process:
        wait_for(lambda: (tmp_path / "streaming").exists() or process.poll() is not None, 30)
        out, err = terminate_all(process)
    assert not err and int(out) >= 5


def test_a_stuck_block_is_left_without_pthread_kill(monkeypatch):
    def stick():
        signal.raise_signal(signal.SIGINT)
        wait_for(lambda: False, 60)

    monkeypatch.delattr(signal, "pthread_kill")
    with pytest.raises(KeyboardInterrupt):
        chain(scenario(placement="inline"), at=5, event=stick).graph.run()


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_every_help_page_suits_a_console_without_greek(encoding, monkeypatch):
    def pages(command, *words):
        yield words
        for name, inner in getattr(command, "commands", {}).items():
            yield from pages(inner, *words, name)

    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    assert {main([*words, "--help"]) for words in pages(_cli._build())} == {0}
    assert b"--coherence-symbols" in console.buffer.getvalue() and b"\\u" not in console.buffer.getvalue()


def test_what_a_console_lacks_is_spelt_out(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    fit_console()
    print("β ≥ −3 µs, ĥ₀, 表", end="")
    assert console.buffer.getvalue().decode("cp1252") == r"beta >= -3 µs, h0, \u8868"


def nmse_study(count):
    link = Scenario(antennas=7, users=3, estimator="mean")
    return study("nmse", link, sweep={"seed": "1:4:1"}, draws=100, workers=count)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_study_in_a_pool_works_however_large(monkeypatch):
    monkeypatch.setattr(workers, "_POOL_START_SECONDS", 0)  # so that it counts as large
    plain = nmse_study(1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map(nmse_study, [None, 2]) == [plain, plain]


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "run --placement=inline --frames=5",
        "run --placement=processes --frames=5 --plot={folder}/run.svg",
        "run --frames=5 --scope-port=0",
        "latency --frames=5",
        "send README.md --out={folder} --snr-down=25 --snr-up=25",
        "study nmse --draws=100 --sweep=seed=1,2,3 --workers=2 --csv={folder}/nmse.csv --checkpoint={folder}",
        "calibrate --out={folder}/array.json",
    ],
    ids=lambda line: " ".join(line.split()[:2]),
)
def test_commands_work_without_the_features_of_linux(line, tmp_path):
    strict = ["-X", "warn_default_encoding", "-Walways::EncodingWarning"]
    with python(*strict, "-m", "flowgraphs", *line.format(folder=tmp_path).split(), *SMALL, **ELSEWHERE) as process:
        out, err = process.communicate(timeout=100)
    assert process.returncode == 0 and out and "\\u" not in out, err
    assert not [line for line in err.splitlines() if "EncodingWarning" in line and "site-packages" not in line]


@pytest.mark.slow
@pytest.mark.parametrize("environment", [{}, ELSEWHERE], ids=["here", "elsewhere"])
def test_sigterm_ends_the_air_and_both_stations_with_their_reports(environment):
    link = ["--antennas=5", "--users=1", "--subbands=12", "--waveform=ofdm", "--snr-down=30", "--snr-up=25"]
    with contextlib.ExitStack() as stack:

        def start(*words, ready):
            process = stack.enter_context(python("-m", "flowgraphs", *words, *link, **environment))
            return process, next(line for line in process.stderr if ready in line)

        air, line = start("air", "--address=127.0.0.1:*", ready="is ready")
        radio = f"--radio={line.split()[-1]},timeout=200"
        array, _ = start("base-station", radio, "--json", ready="on the air")
        user, _ = start("user", radio, "--json", ready="joined")
        for process in (user, array, air):
            out, err = terminate_all(process)
            assert process.returncode == 143 and err.endswith("pilotless: terminated\n")
            assert process is air or sum(json.loads(out)["frames"].values()) > 0


@pytest.mark.slow
def test_sigterm_ends_a_study_with_its_finished_parts(tmp_path):
    words = ["study", "nmse", "--sweep=seed=1:400:1", "--draws=20000", "--workers=2", f"--checkpoint={tmp_path}"]
    with python("-m", "flowgraphs", *words, "--json") as process:
        wait_for(lambda: len(list(tmp_path.rglob("*.json"))) > 1 or process.poll() is not None)
        out, _ = terminate_all(process)
    assert process.returncode == 143 and 0 < len(json.loads(out)["points"]) < 400
