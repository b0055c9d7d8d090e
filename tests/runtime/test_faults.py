"""Every fault ends the run within five seconds, with its cause and the report so far, and leaves nothing behind."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import dsp_blocks as dsp
import hw
from flowgraphs._cli import main
from flowgraphs._jobs.scored import ScoredLink
from flowgraphs._runtime import placements
from tests.runtime.toys import chain, expected_rows, hold_the_gil, scenario, send_signal, wait_for

ROOT = Path(__file__).resolve().parents[2]
SMALL_LINK = {"antennas": 8, "users": 2, "subbands": 3, "estimator": "mean,blind"}
SMALL_FLAGS = [f"--{name}={value}" for name, value in SMALL_LINK.items()]


def workers_of(folder):
    return [p for p in psutil.process_iter(["cmdline"]) if any(str(folder) in word for word in p.info["cmdline"] or ())]


def on_two_workers(scenario, **options):
    """The chain with both ends on the worker ``last``, which spares starting a process."""
    toy = chain(scenario, **options)
    toy.graph.group("last", toy.source)
    return toy


def assert_nothing_left(folder):
    assert not workers_of(folder)
    assert not list(folder.iterdir())
    assert not {"first", "middle", "last"} & {thread.name for thread in threading.enumerate()}


def assert_report_so_far(error, sink):
    """Frame 5 failed, so frame 2 was finished everywhere; 3 and 4 may have been on their way."""
    rows = error.outcome.report(sink)["rows"].tolist()
    assert rows == expected_rows(range(5))[: len(rows)]
    assert len(rows) >= len(expected_rows(range(3)))


@pytest.mark.parametrize(
    ("number", "words"), [(signal.SIGKILL, "was killed by SIGKILL"), (signal.SIGSTOP, "was stopped by SIGSTOP")]
)
def test_a_worker_killed_or_stopped(number, words, socket_folder, tmp_path):
    toy = on_two_workers(scenario(placement="processes"), at=5, event=partial(send_signal, number, tmp_path / "when"))
    with pytest.raises(dsp.RunError, match=f"worker middle {words}") as caught:
        toy.graph.run()
    assert time.monotonic() - float((tmp_path / "when").read_text()) < 5
    assert_report_so_far(caught.value, toy.sink)
    assert_nothing_left(socket_folder)


def fill_the_disk():
    with open("/dev/full", "wb", buffering=0) as file:
        file.write(b"samples")


@pytest.mark.parametrize(
    ("placement", "event", "words"),
    [
        ("inline", lambda: 1 / 0, "block Doubler failed: ZeroDivisionError"),
        ("threads", lambda: 1 / 0, "block Doubler failed: ZeroDivisionError"),
        ("threads", lambda: sys.exit(3), r"worker middle failed: SystemExit\(3\)"),
        ("processes", fill_the_disk, "block Doubler failed: .*No space left on device"),
    ],
)
def test_a_block_raising_or_a_full_disk(placement, event, words, socket_folder, tmp_path):
    toy = on_two_workers(scenario(placement=placement), at=5, event=event, folder=tmp_path)
    with pytest.raises(dsp.RunError, match=words) as caught:
        toy.graph.run()
    assert_report_so_far(caught.value, toy.sink)
    assert time.time() - (tmp_path / "stopped").stat().st_mtime < 5
    assert_nothing_left(socket_folder)


@pytest.mark.parametrize("method", ["start", "stop", "report"])
@pytest.mark.parametrize("placement", ["inline", "threads"])
def test_a_fault_outside_work_names_the_block(placement, method):
    toy = chain(scenario(placement=placement))
    setattr(toy.middle, method, lambda: {}["antenna"])
    with pytest.raises(dsp.RunError, match="block Doubler failed: KeyError"):
        toy.graph.run()


def test_a_full_disk_under_the_plot_keeps_the_report(tmp_path, capsys):
    (tmp_path / "plot.svg").symlink_to("/dev/full")
    assert main(["latency", *SMALL_FLAGS, "--frames=5", "--json", f"--plot={tmp_path / 'plot.svg'}"]) == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["frames"]["sent"] == 5
    assert "No space left on device" in printed.err


def test_a_slow_worker_is_not_given_up(monkeypatch):
    monkeypatch.setattr(placements, "STOPPED_SECONDS", 0.0)
    toy = chain(scenario(placement="processes"), at=5, event=partial(hold_the_gil, 1))
    toy.graph.group("middle", toy.source, toy.sink)
    assert toy.graph.run().report(toy.sink)["rows"].tolist() == expected_rows(range(8))


def test_the_parent_killed(socket_folder, tmp_path):
    script = "from tests.runtime.toys import *; "
    script += (
        f"chain(scenario(placement='processes', frames=10**9, symbol_rate=400), folder={str(tmp_path)!r}).graph.run()"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, stderr=subprocess.PIPE, text=True) as parent:
        try:
            wait_for((tmp_path / "streaming").exists)
            assert len(workers_of(socket_folder)) == 3
        finally:
            parent.kill()
        wait_for(lambda: not workers_of(socket_folder), 5)
        assert "worker last stopped, as the parent process is gone" in parent.stderr.read()
    assert (tmp_path / "stopped").exists()
    assert_nothing_left(socket_folder)


@pytest.fixture
def ctrl_c():
    return partial(os.kill, os.getpid(), signal.SIGINT)


@pytest.mark.parametrize("placement", ["inline", "threads", "processes"])
def test_ctrl_c_finishes_the_frames_under_way(placement, socket_folder, ctrl_c):
    toy, pressed = on_two_workers(scenario(placement=placement, frames=10**9)), []
    with pytest.raises(KeyboardInterrupt) as caught:
        toy.graph.run(lambda frames: frames == 5 and (pressed.append(time.monotonic()), ctrl_c()))
    assert time.monotonic() - pressed[0] < 5
    outcome = caught.value.outcome
    assert outcome.report(toy.sink)["rows"].tolist() == expected_rows(range(outcome.frames_sent))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert_nothing_left(socket_folder)


def test_ctrl_c_does_not_wait_for_a_stuck_block(ctrl_c):
    freed, pressed = threading.Event(), []
    toy = chain(scenario(), at=5, event=lambda: (pressed.append(time.monotonic()), ctrl_c(), freed.wait(60)))
    toy.middle.stop = (stopped := threading.Event()).set
    with pytest.raises(KeyboardInterrupt) as caught:
        toy.graph.run()
    assert time.monotonic() - pressed[0] < 5
    assert_report_so_far(caught.value, toy.sink)
    freed.set()
    assert stopped.wait(10)
    wait_for(lambda: "middle" not in {thread.name for thread in threading.enumerate()}, 10)


def spoil(monkeypatch, end, frame, act):
    """Have one radio of the link ``act`` on what it receives in a frame, or in the next if that one is dropped."""
    make, reached = hw.Loopback.__init__, []

    def spoilt(radios, link, *more):
        make(radios, link, *more)
        radio = getattr(radios, end)
        receive = radio.receive

        def receive_badly(out, time):
            whole = receive(out, time)
            number, position = divmod(time, link.coherence_symbols)
            if number >= frame:
                reached.append(number)
                if number == reached[0]:
                    act(out, position)
            return whole

        radio.receive = receive_badly

    monkeypatch.setattr(hw.Loopback, "__init__", spoilt)


@pytest.mark.parametrize(("end", "position", "value"), [("base_station", 0, np.nan), ("users", 150, np.inf)])
@pytest.mark.parametrize("placement", ["inline", "threads"])
def test_nan_from_a_radio_costs_one_frame(placement, end, position, value, monkeypatch):
    """With frame 0 spoilt, the scores must be those of a clean run from frame 1."""
    link = dsp.Scenario(**SMALL_LINK, frames=6, placement=placement)
    clean = ScoredLink(link.replace(frames=5), first_frame=1).run()
    spoil(monkeypatch, end, 0, lambda out, at: at == position and out.put(1, value))
    result = ScoredLink(link).run()
    assert result["frames"] == {"sent": 6, "received": 5, "late": 0, "lost": 1}
    assert result["estimators"] == clean["estimators"]


@pytest.mark.parametrize("command", ["run", "latency"])
@pytest.mark.parametrize(
    ("status", "words"), [(130, "interrupted"), (143, "terminated"), (1, "block Downlink air failed")]
)
def test_commands_print_the_report_so_far(command, status, words, monkeypatch, capsys):
    spoil(
        monkeypatch,
        "users",
        6,
        lambda out, at: at == 100 and (os.kill(os.getpid(), status - 128) if status > 1 else 1 / 0),
    )
    rate = ["--symbol-rate=2000"] * (command == "latency")
    assert main([command, *SMALL_FLAGS, "--frames=1000", "--json", *rate]) == status
    printed = capsys.readouterr()
    assert 3 <= json.loads(printed.out)["frames"]["received"] < 20
    assert words in printed.err
