"""What each release offered and stored still works. The expected values are that release's own output."""

import importlib
import inspect
import json
import shutil
from pathlib import Path

import click
import pytest

from dsp_blocks import Scenario
from flowgraphs import UserProgram, save_study
from flowgraphs._cli import _build, main

FOLDER = Path(__file__).parent / "dea086e"
SURFACE = json.loads((FOLDER / "surface.json").read_bytes())
UNSEEDED = ("--impairments", "latency", "study throughput", "study hardening")  # only their keys are promised
TIMINGS = ("latency_us", "blocks_per_second")


def public(dotted):
    package, name, *members = dotted.split(".")
    module = importlib.import_module(package)
    assert name in module.__all__
    thing = getattr(module, name)
    assert set(members) <= set(dir(thing)), dotted
    return getattr(thing, members[0], None) if members else thing


def test_every_released_call_still_fits():
    for dotted, arguments in SURFACE["names"].items():
        thing = public(dotted)
        if not arguments or dotted == "dsp_blocks.Slot":  # an enumeration's signature is Python's own
            continue
        signature = inspect.signature(thing)
        placed = [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]
        assert list(signature.parameters)[: len(placed)] == placed, dotted
        assert {name for name, _, _ in arguments} <= set(signature.parameters), dotted
        needed = [name for name, kind, optional in arguments if not optional and not kind.startswith("VAR")]
        signature.bind(*(name for name in needed if name in placed), **{n: n for n in needed if n not in placed})


def test_every_released_flag_is_still_there():
    for words, flags in SURFACE["flags"].items():
        command = _build()
        for word in words.split():
            command = command.get_command(click.Context(command), word)
        known = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert set(flags) <= known | {"--help"}, words


def at(result, path):
    for key in path.split("/")[1:]:
        result = result[int(key) if isinstance(result, list) else key]
    return result


@pytest.mark.parametrize("words", SURFACE["results"])
def test_results_keep_their_keys_and_seeded_values(words, capsys, tmp_path):
    resume = ["--checkpoint", str(tmp_path)] * words.startswith("study")
    assert main([*words.split(), *resume, "--json"]) == 0
    result, seeded = json.loads(capsys.readouterr().out), not any(word in words for word in UNSEEDED)
    for path, released in SURFACE["results"][words].items():
        now = at(result, path)
        if seeded and isinstance(released, float) and not any(word in path for word in TIMINGS):
            assert now == pytest.approx(released, rel=0.02, abs=1e-5), path  # CPUs round differently


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "stored"))
    return lambda name: json.loads(Path(name).read_bytes())


def test_a_recording_gives_the_packets_of_its_live_run(stored):
    replayed = UserProgram(Scenario.load("link.toml", frames=6), "replay:user-1", user=1).run()["receivers"]["em"][0]
    live = stored("user-1.report.json")["receivers"]["em"][0]
    assert (replayed["packets"], replayed["crc_failures"]) == (live["packets"], live["crc_failures"])


def test_a_calibration_still_steers_its_array(stored, capsys):
    assert main(["run", "link.toml", "--calibration", "array.json", "--frames", "4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["estimators"]["em"]["block_error_rate"] == 0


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
