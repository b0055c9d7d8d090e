"""What ``pilotless run`` prints, and what it says of flags that were repeated or ignored."""

import json
import pickle

import pytest

from dsp_blocks import Estimator, Scenario
from flowgraphs._cli import main
from flowgraphs._cli.commands import air, base_station, latency, user

SMALL = "run --antennas 19 --users 3 --subbands 50 --frames 12 --placement inline"


class Mine(Estimator):
    def estimate(self, seen, gain):
        gain[:] = 1


def printed(capsys, flags):
    assert main(flags.split()) == 0
    return capsys.readouterr()


def test_the_first_table_leads_with_errors_and_ends_with_the_genie(capsys):
    figures = json.loads(printed(capsys, f"{SMALL} --json").out)["estimators"]
    out = printed(capsys, SMALL).out
    lines = out.split("By estimator")[1].splitlines()
    assert lines[1].split()[3:5] == ["BER", "SER"] and "by user" not in out
    assert [line.split()[0] for line in lines[3:8]] == ["mean", "blind", "bayes", "em", "genie"]
    assert lines[4].split()[3] == f"{figures['blind']['ber']:.2e}"
    assert "RMS" not in out and figures["genie"]["evm"] > 2 * figures["genie"]["evm_median"]


def test_the_rms_evm_stays_where_it_settles(capsys):
    assert "RMS EVM" in printed(capsys, f"{SMALL} --channel rayleigh").out


@pytest.mark.parametrize(
    ("flags", "tables"),
    [
        ("--beta-db 0,0,-1", 1),
        ("--channel rician --k-factor-db 30 --user-angles 0,1,50", 1),
        ("--channel rician --k-factor-db 30 --user-angles -40,0,40", 0),
        ("--modulation gaussian --beta-db 0,0,-9", 1),
        ("--by-user", 3),
    ],
)
def test_users_are_shown_when_they_differ_or_on_request(capsys, flags, tables):
    assert printed(capsys, f"{SMALL} {flags}").out.count("by user") == tables


def test_an_array_that_is_told_beta_shows_none_as_learned(capsys):
    out = printed(capsys, f"{SMALL} --waveform ofdm --channel-statistics told --estimator em --subbands 9").out
    assert out.split("Radios")[1].splitlines()[3].split()[:2] == ["0", "-"]


def test_a_repeated_list_flag_adds_to_the_list(capsys):
    out, err = printed(capsys, f"{SMALL} --estimator mean --beta-db 1 --estimator=blind,genie --beta-db -2,3 --json")
    scenario = json.loads(out)["scenario"]
    assert (scenario["estimator"], scenario["beta_db"]) == (["mean", "blind", "genie"], [1, -2, 3])
    assert "times" not in err


@pytest.mark.parametrize(
    ("flags", "note"),
    [
        (f"{SMALL} --frames=2", "--frames was given 2 times; only the last, 2, counted"),
        (f"{SMALL} --uplink --no-uplink", "only the last, --no-uplink, counted"),
        ("study hardening --draws 200 --users 2 --workers 1 --draws 100", "--draws was given 2 times"),
    ],
)
def test_any_other_repeated_flag_gets_a_note(capsys, flags, note):
    assert note in printed(capsys, flags).err


@pytest.mark.parametrize(
    ("flags", "note"),
    [
        (f"{SMALL} --decoder-iterations 5", "decoder_iterations is ignored without code_rate"),
        (f"{SMALL} --decoder-iterations 5 --code-rate 1/2", None),
        (f"{SMALL} --prefix 20", "prefix is ignored on bare symbols with this channel"),
        (f"{SMALL} --frequency 3.5e9 --speed-kmh 3", None),
        ("send pyproject.toml --out {folder} --users 2 --decoder-iterations 5", None),
        ("send pyproject.toml --out {folder} --users 2 --frames 5", "frames is ignored: sending takes the frames"),
        ("send pyproject.toml --out {folder} --users 2 --decide running", "decide is slot, not running"),
        ("study hardening --draws 100 --decoder-iterations 5", "decoder_iterations is ignored: this study has no use"),
        ("study hardening --draws 100 --channel-estimator ls", "channel_estimator is ignored"),
        ("study goodput --users 2 --estimator mean --packets 2 --draws 100 --modulations qpsk --code-rate 0.5 "
         "--trial-packets 2", "trial_packets is ignored"),
        ("study hardening --draws 100 --together", "together is ignored"),
        ("study goodput --users 2 --estimator mean --packets 2 --trial-packets 2 --decoder-iterations 5", None),
        ("calibrate --out {folder}/c.json --antennas 4 --users 1 --prefix 20", None),
        ("calibrate --out {folder}/c.json --antennas 4 --users 1 --precoder mr --frames 3", "precoder, frames are ign"),
    ],
)  # fmt: skip
def test_an_ignored_flag_gets_one_note_and_a_used_one_none(capsys, tmp_path, flags, note):
    err = printed(capsys, flags.format(folder=tmp_path)).err
    lines = [line for line in err.splitlines() if "compiling" not in line]
    assert len(lines) == bool(note) and (note or "") in err


@pytest.mark.parametrize("parameters", [{"waveform": "ofdm"}, {"subbands": 300}, {"speed_kmh": 3}])
def test_a_stored_scenario_reads_back_without_notes(parameters):
    assert Scenario.from_dict(Scenario(**parameters).to_dict()).notes == ()


def notes(command, stored=None, **flags):
    return command.USE.notes(Scenario(**(stored or {}) | flags), flags)


def test_a_latency_test_on_ofdm_says_what_it_rounds_and_leaves_out():
    assert notes(latency, waveform="ofdm", chunk="3", decide="running", calibration="off") == [
        "chunk is 4, not 3: this command needs that",
        "decide, calibration are ignored on radios, where the base station is timed alone",
    ]
    assert notes(latency, chunk="3", estimator="blind") == notes(latency, waveform="ofdm", medium="grid", chunk=3) == []


@pytest.mark.parametrize(
    ("command", "flags", "unused"),
    [
        (user, {"beta_db": -10, "precoder": "mr"}, "beta_db, precoder are ignored where no estimator is told"),
        (user, {"beta_db": -10, "precoder": "mr", "estimator": "mean"}, None),
        (user, {"phase_noise": 3, "estimator": "mean"}, "phase_noise is ignored"),
        (user, {"phase_noise": 3, "speed_kmh": 9, "sample_rate": 2e6, "estimator": "pilot"}, None),
        (user, {"dc_offset": 0.01, "estimator": Mine}, None),
        (user, {"symbol_rate": 100}, "symbol_rate is ignored: this is one user alone, at its radio's pace"),
        (user, {"speed_kmh": 9}, None),  # it sets the subcarrier spacing
        (user, {"channel": "cdl-a", "speed_kmh": 9}, "channel is ignored"),  # either does, so one must stay
        (user, {"precoder": "mr", "users": 100, "coherence_symbols": 400}, None),  # zf would be refused
        (base_station, {"beta_db": -10}, "beta_db is ignored where the base station is not told the channel"),
        (base_station, {"beta_db": -10, "channel_statistics": "told"}, None),
        (base_station, {"downlink_pilots": 2}, "downlink_pilots is ignored without the estimator pilot"),
        (air, {"channel_statistics": "told", "redraw_every": 2}, "channel_statistics, redraw_every are ignored"),
        (air, {"waveform": "symbols"}, "waveform is ofdm, not symbols"),
        (air, {"medium": "auto"}, None),
    ],
)  # fmt: skip
def test_a_program_on_a_radio_notes_what_its_own_parts_do_not_read(command, flags, unused):
    assert [note[: len(unused or "")] for note in notes(command, **flags)] == ([unused] if unused else [])


def test_a_scenario_file_gets_notes_only_on_what_no_program_reads():
    assert notes(user, {"phase_noise": 3, "array_rows": 2}) == ["array_rows is ignored where the channel is keyhole"]


@pytest.mark.parametrize(
    "words",
    [
        "air --address {0}/air",
        "user --radio replay:path={0}",
        "base-station --radio replay:path={0}",
        "calibrate --out {0}/c",
    ],
)
def test_a_program_on_a_radio_refuses_the_grid(capsys, tmp_path, words):
    assert main([*words.format(tmp_path).split(), "--medium", "grid"]) == 2
    assert capsys.readouterr().err.startswith("pilotless: medium: this program works on a radio's samples")


def test_a_scenario_knows_what_was_set_even_to_its_default():
    scenario = Scenario(waveform="ofdm", code_rate=0, chunk="25", seed=None)
    assert pickle.loads(pickle.dumps(scenario)).given == {"waveform": "ofdm", "code_rate": 0, "chunk": 25}
    assert scenario.replace(chunk=None).given.keys() == {"waveform", "code_rate"}
    assert scenario.notes == ("code_rate is 0.5, not 0: the waveform ofdm is always coded",)
