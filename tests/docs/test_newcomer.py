"""What a newcomer meets: the usual mistakes get an error that helps, and never a wrong number."""

import json
import pickle

import cloudpickle
import numba
import numpy as np
import pytest
from numba.core import event

from dsp_blocks import Estimator, InputError, Observation, Receiver, RunError, Scenario, draw_estimates, slow_constants
from dsp_blocks._algorithms import make_estimator
from flowgraphs import run
from flowgraphs._cli import main
from flowgraphs._cli.output import announce_compiling
from hw._adapters.sigmf.replay import Recording

SMALL = Scenario(antennas=13, users=3, subbands=5, frames=2, estimator="blind", placement="inline")


def mine(estimate, **attributes):
    return type("Mine", (Estimator,), {"estimate": estimate, **attributes})


def raises_the_floor_in_place(self, seen, gain):
    floor = self.constants.interference
    floor += 1


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (lambda self, seen, gain: np.sqrt(seen.power), r"mine: (\d+) of the \1 values .* gain\[:\] = "),
        (lambda self, seen, gain: gain[..., 1:].fill(1), "unwritten"),
        (lambda self, seen, gain: gain.fill(np.inf), "not finite"),
        (lambda self, seen, gain: gain.fill(seen.samples.sum()), "set needs_samples = True"),
        (lambda self, seen, gain: gain.fill(seen.pilot.sum()), "set needs_pilots = True"),
        (lambda self, seen, gain: gain.fill(seen.energy), "it has power, count"),
        (raises_the_floor_in_place, "read-only"),
    ],
    ids=["returns", "some users", "infinite", "samples", "pilot", "mistyped", "constants"],
)
def test_a_faulty_estimator_stops_the_stream_and_a_study_alike(estimate, words):
    before = slow_constants(SMALL).interference.copy()
    with pytest.raises(RunError, match=words):
        run(SMALL, [mine(estimate)])
    with pytest.raises((RunError, AttributeError, ValueError), match=words):
        draw_estimates(SMALL, 20, [mine(estimate)])
    assert (slow_constants(SMALL).interference == before).all()


def test_an_init_that_forgets_its_base_class_is_told_so():
    with pytest.raises(AttributeError, match=r"call super\(\).__init__"):
        run(SMALL, [mine(raises_the_floor_in_place, __init__=lambda self, scenario, constants: None)])


def test_an_estimator_is_still_checked_after_its_journey_to_another_process():
    idle = make_estimator(mine(lambda self, seen, gain: None), SMALL, slow_constants(SMALL))
    arrived, gain = pickle.loads(cloudpickle.dumps(idle)), np.ones((1, 5, 3), np.complex64)
    with pytest.raises(RunError, match="15 of the 15"):
        arrived.estimate(Observation(gain.real, gain.real, gain, gain, gain), gain)


def test_noise_that_is_returned_and_not_written_stops_a_coded_run():
    kind = mine(lambda self, seen, gain: gain.fill(1), estimate_noise=lambda self, seen, gain, noise: seen.power)
    with pytest.raises(RunError, match=r"noise\[:\] = "):
        run(SMALL.replace(code_rate=0.5), [kind])


def test_an_estimator_gets_and_can_print_what_it_asks_for_and_pilots_must_be_in_the_frame():
    def estimate(self, seen, gain):
        assert "pilot=" in repr(seen) and "samples=" not in repr(seen)
        gain[:] = seen.true_gain

    kind = mine(estimate, needs_pilots=True, needs_truth=True)
    assert run(SMALL.replace(estimator="pilot", frames=1, chunk=100), [kind])["estimators"]["mine"]["nmse"] == 0
    assert run(SMALL, [kind])["estimators"]["mine"]["nmse"] == 0  # it brings its pilots along
    with pytest.raises(InputError, match="list pilot"):
        Receiver(SMALL, kind)


def test_an_empty_name_for_the_scenario_is_not_taken_for_none(capsys):
    assert main(["run", ""]) == 2 and "cannot be read" in capsys.readouterr().err


@pytest.mark.parametrize(("channel", "swamped"), [("keyhole", True), ("rayleigh", False)])
def test_the_table_says_when_its_figures_mean_little(capsys, channel, swamped):
    assert main(["run", "--frames=1", "--estimator=genie", "--users=3", "--subbands=200", f"--channel={channel}"]) == 0
    table = capsys.readouterr().out
    assert ("RMS EVM" not in table) == swamped and "Median EVM" in table and "Too few frames" in table


def test_help_has_a_commands_own_flags_first_and_cuts_no_summary_short(capsys):
    assert main(["--help"]) == 0 and "...\n" not in capsys.readouterr().out.split("Commands:")[1]
    assert main(["run", "--help"]) == 0
    text = capsys.readouterr().out
    places = [text.index(word) for word in ("  --plot", "\nLink:", "  --antennas", "\nChannel:", "  --keyholes")]
    assert places == sorted(places)


def test_a_kernel_that_cannot_be_kept_is_not_said_to_compile_only_once(capsys, monkeypatch):
    monkeypatch.setitem(event._registered, "numba:compile", [])
    announce_compiling()
    assert numba.njit(lambda: 1)() == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "XDG_CACHE_HOME" in line


def recording(folder, encoding="utf-8", **fields):
    fields = {"CORE:DATATYPE": "CF32_LE"} | {f"Core:{key}": value for key, value in fields.items()}
    (folder / "take.sigmf-meta").write_text(json.dumps({"Global": fields}, ensure_ascii=False), encoding)
    (folder / "take.sigmf-data").write_bytes(bytes(48))
    return Recording(folder / "take")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-be", "cp1252"])
def test_sigmf_metadata_reads_the_same_however_it_was_typed_and_saved(tmp_path, encoding):
    take = recording(tmp_path, encoding, Num_Channels="2.0", Sample_Rate="1e6", Author="Zoë")
    assert (take.channels, take.length, take.sample_rate) == (2, 3, 1e6)


def test_sigmf_metadata_that_cannot_be_read_is_refused_with_its_cause(tmp_path):
    with pytest.raises(InputError, match="not a whole number"):
        recording(tmp_path, num_channels=2.5)
    with pytest.raises(InputError, match="save the file as UTF-8"):
        recording(tmp_path, "cp932", author="表")  # its second byte is a backslash
