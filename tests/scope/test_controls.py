"""Changing the link from the page, and the command."""

import json
import re
import signal
import socket
import subprocess
import sys
import weakref

import numpy as np
import pytest

from dsp_blocks import Estimator, Scenario
from flowgraphs import run, watch
from flowgraphs._cli import main
from tests.scope.browser import wait_for
from tests.scope.rig import SMALL, Page, watching

FLAGS = ["run", "--antennas=13", "--users=3", "--subbands=5", "--estimator=mean,blind", "--json"]


def settings(page):
    return {control["name"]: control["value"] for control in page.state()["controls"]}


@pytest.mark.parametrize("placement", ["inline", "threads"])
def test_each_setting_has_a_report_that_a_plain_run_repeats(placement):
    with watching(SMALL.replace(channel="rayleigh", symbol_rate=0, placement=placement)) as page:
        began = page.live()["setup"]["began"]
        assert page.change(channel="keyhole", snr_down="7.5", precoder="mr") is None
        assert page.live(after=began)["marks"][0][1] == "keyhole, mr, 7.5 dB down"
    (before,), after = page.result["earlier"], page.result
    assert [result["scenario"]["channel"] for result in (before, after)] == ["rayleigh", "keyhole"]
    assert before["frames"]["lost"] == 0
    for result in (before, after):
        again = Scenario.from_dict(result["scenario"]).replace(frames=result["frames"]["received"])
        assert run(again)["estimators"] == result["estimators"]


def test_with_a_count_of_frames_the_last_setting_gets_them_all():
    changed = []

    def progress(_):
        if len(changed) == 1:
            changed.append(Page(changed[0]).change(snr_up=9))

    scenario = SMALL.replace(frames=9, symbol_rate=0)
    result = watch(scenario, progress=progress, endless=False, port=0, announce=changed.append)
    assert result["estimators"] == run(scenario.replace(snr_up=9))["estimators"]
    (before,) = result["earlier"]
    assert before["scenario"]["snr_up"] == scenario.snr_up and before["frames"]["received"] < 9


class Fussy(Estimator):
    def __init__(self, scenario, constants):
        super().__init__(scenario, constants)
        self.guess = {"keyhole": 1.0}[scenario.channel]

    def estimate(self, seen, gain):
        gain[:] = self.guess


def test_a_refused_change_gives_its_reason_and_the_link_goes_on(tmp_path):
    np.save(path := tmp_path / "channels.npy", np.ones((40, 3), complex))
    with watching(SMALL.replace(antennas=3, precoder="mr"), [Fussy]) as page:
        first, before = page.live(), settings(page)
        for change, reason in [
            ({"snr_up": 0, "precoder": "zf"}, "zf needs fewer users"),
            ({"snr_down": 1000}, "out of range"),
            ({"snr_down": "nan"}, "out of range"),
            ({"snr_down": ""}, "not a number"),
            ({"channel": str(path)}, "not on offer"),
            ({"channel": 3}, "not on offer"),
            ({"channel_variable": "h"}, "cannot change that"),
            ({"channel": "rayleigh"}, "KeyError"),
            ({"snr_down": before["snr_down"]}, None),
        ]:
            answer = page.change(**change)
            assert reason in answer if reason else answer is None
        frame = page.state()["rows"][0]["panels"][0]["frame"]
        wait_for(lambda: page.state()["rows"][0]["panels"][0]["frame"] > frame)
        assert settings(page) == before and page.state()["setup"] == first["setup"]
    assert page.result["earlier"] == [] and list(page.result["estimators"]) == ["mean", "blind", "fussy"]


def test_an_earlier_settings_flowgraph_is_freed():
    made = []

    class Tracked(Fussy):
        def __init__(self, scenario, constants):
            super().__init__(scenario, constants)
            made.append(weakref.ref(self))

    with watching(SMALL, [Tracked]) as page:
        began = page.live()["setup"]["began"]
        page.change(snr_up=1)
        page.live(after=began)
        assert [estimator() is not None for estimator in made] == [False, True]


def test_the_file_that_the_run_began_with_stays_on_offer_and_the_array_keeps_its_size(tmp_path):
    np.save(path := tmp_path / "channels.npy", np.random.default_rng(0).normal(size=(40, 14)).view(complex))
    with watching(SMALL.replace(antennas=None, channel=str(path))) as page:
        for channel in ("rayleigh", str(path)):
            began = page.live()["setup"]["began"]
            assert page.change(channel=channel) is None
            page.live(after=began)
    results = [*page.result["earlier"], page.result]
    assert [result["scenario"]["antennas"] for result in results] == [7, 7, 7]


def test_the_command_streams_until_interrupted_and_then_reports():
    command = [sys.executable, "-m", "flowgraphs", *FLAGS, "--scope-port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            page = Page(next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line))))
            assert f"ssh -N -L {page.port}:127.0.0.1:{page.port} " in process.stderr.readline()
            wait_for(lambda: page.live()["rows"][0]["panels"][0]["frame"] > Scenario().frames)
            process.send_signal(signal.SIGINT)
            result = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
    assert process.returncode == 130
    assert result["scenario"]["frames"] == result["frames"]["sent"] > Scenario().frames


def test_with_frames_the_command_ends_by_itself_and_a_busy_usual_port_is_no_matter(capsys, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        monkeypatch.setattr("flowgraphs._scope.scope.USUAL_PORT", busy.getsockname()[1])
        assert main([*FLAGS, "--scope", "--frames=4"]) == 0
    assert json.loads(capsys.readouterr().out)["frames"]["received"] == 4


@pytest.mark.parametrize("flag", ["--scope-port={busy}", "--scope-port=70000", "--plot={folder}/run.png"])
def test_bad_flags_get_one_line(flag, capsys, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert main([*FLAGS, "--scope-port=0", flag.format(busy=busy.getsockname()[1], folder=tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("pilotless: scope")


def test_the_page_sets_a_3gpp_channel_moving_and_its_speed_replaces_doppler():
    with watching(SMALL.replace(antennas=14, doppler=1e-5, symbol_rate=0)) as page:
        began = page.live()["setup"]["began"]
        assert page.change(speed_kmh="-1").startswith("speed_kmh:")
        assert page.change(channel="cdl-d", speed_kmh="45") is None
        assert page.live(after=began)["marks"][0][1] == "cdl-d, 45 km/h"
    after = page.result["scenario"]
    assert (after["speed_kmh"], after["doppler"], after["waveform"]) == (45, 0, "symbols")
    assert (
        run(Scenario.from_dict(after).replace(frames=page.result["frames"]["received"]))["estimators"]
        == page.result["estimators"]
    )
