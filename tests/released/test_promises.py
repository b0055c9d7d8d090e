"""What each release offered and stored still works. The expected values are that release's own output."""

import collections
import importlib
import inspect
import json
import shutil
from pathlib import Path

import click
import numpy as np
import pytest

from dsp_blocks import Scenario, Slot
from flowgraphs import UserProgram, save_study
from flowgraphs._cli import _build, main
from hw import ArrayEnd, Ether

RELEASES = {
    path.parent.name: json.loads(path.read_bytes()) for path in sorted(Path(__file__).parent.glob("*/surface.json"))
}
RESULTS = collections.defaultdict(list)  # by command, the keys and values of every release
for surface in RELEASES.values():
    for words, figures in surface["results"].items():
        RESULTS[words] += figures.items()
# Of these, only the keys are promised.
UNSEEDED = ("--impairments", "latency", "study throughput", "study hardening", "track")
BLOCK_ERRORS = {"dea086e": 0, "a4680bd": 0.125}  # of four frames, with the stored calibration. track may improve
each_release = pytest.mark.parametrize("release", RELEASES)
TIMINGS = ("latency_us", "blocks_per_second")


def public(dotted):
    package, name, *members = dotted.split(".")
    module = importlib.import_module(package)
    assert name in module.__all__
    thing = getattr(module, name)
    assert set(members) <= set(dir(thing)), dotted
    return getattr(thing, members[0], None) if members else thing


@each_release
def test_every_released_call_still_fits(release):
    for dotted, arguments in RELEASES[release]["names"].items():
        thing = public(dotted)
        if not arguments or dotted == "dsp_blocks.Slot":  # an enumeration's signature is Python's own
            continue
        signature = inspect.signature(thing)
        placed = [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]
        assert list(signature.parameters)[: len(placed)] == placed, dotted
        assert {name for name, _, _ in arguments} <= set(signature.parameters), dotted
        needed = [name for name, kind, optional in arguments if not optional and not kind.startswith("VAR")]
        signature.bind(*(name for name in needed if name in placed), **{n: n for n in needed if n not in placed})


@each_release
def test_every_released_flag_is_still_there(release):
    for words, flags in RELEASES[release]["flags"].items():
        command = _build()
        for word in words.split():
            command = command.get_command(click.Context(command), word)
        known = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert set(flags) <= known | {"--help"}, words


def at(result, path):
    for key in path.split("/")[1:]:
        result = result[int(key) if isinstance(result, list) else key]
    return result


@pytest.mark.parametrize("words", RESULTS)
def test_results_keep_their_keys_and_seeded_values(words, capsys, tmp_path):
    resume = ["--checkpoint", str(tmp_path)] * words.startswith("study")
    assert main([*words.split(), *resume, "--json"]) == 0
    result, seeded = json.loads(capsys.readouterr().out), not any(word in words for word in UNSEEDED)
    for path, released in RESULTS[words]:
        now = at(result, path)
        if seeded and isinstance(released, float) and not any(word in path for word in TIMINGS):
            assert now == pytest.approx(released, rel=0.02, abs=1e-5), path  # CPUs round differently


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / request.param, tmp_path / request.param))
    return lambda name: json.loads(Path(name).read_bytes())


def test_a_recording_gives_the_packets_of_its_live_run(stored):
    replayed = UserProgram(Scenario.load("link.toml", frames=6), "replay:user-1", user=1).run()["receivers"]["em"][0]
    live = stored("user-1.report.json")["receivers"]["em"][0]
    assert (replayed["packets"], replayed["crc_failures"]) == (live["packets"], live["crc_failures"])


def test_a_calibration_still_steers_its_array(stored, capsys):
    def block_errors(calibration):
        assert main(["run", "link.toml", "--calibration", calibration, "--frames", "4", "--json"]) == 0
        return json.loads(capsys.readouterr().out)["estimators"]["em"]["block_error_rate"]

    assert block_errors("array.json") <= BLOCK_ERRORS[Path.cwd().name] < block_errors("off")


@pytest.mark.parametrize("name", ["run.json", "study.json", "user-1.report.json"])
def test_a_results_scenario_opens_with_its_values(stored, name):
    released = stored(name)["scenario"]
    now = Scenario.from_dict(released).to_dict()
    assert {key: now[key] for key in released} == released


def test_a_study_is_still_written_and_drawn(stored):
    study = stored("study.json")
    save_study(study, "rows.csv"), save_study(study, "rows.png")
    assert len(Path("rows.csv").read_text().splitlines()) == 1 + len(study["rows"])
    assert Path("rows.png").read_bytes().startswith(b"\x89PNG")


def test_an_end_that_is_driven_by_hand_still_tells_of_its_frame():
    link = Scenario(antennas=4, users=1, subbands=12, waveform="ofdm")
    end = ArrayEnd(link, Ether(link).base_station)
    end.open()
    end.begin(0)
    assert (end.active, end.whole, end.idle) == (True, True, False)
    end.radio.receive = lambda out, time: False
    assert not end.hear(Slot.UPLINK_PILOTS, 0, np.empty((1, end.layout.symbol, 4), np.complex64))
    end.finish()
    assert (end.active, end.whole) == (False, False)
