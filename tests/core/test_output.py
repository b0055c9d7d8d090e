"""What ``pilotless run`` prints, and what it says of flags that were repeated."""

import json

import pytest

from flowgraphs._cli import main

SMALL = "run --antennas 19 --users 3 --subbands 50 --frames 12 --placement inline"


def printed(capsys, flags):
    assert main(flags.split()) == 0
    return capsys.readouterr()


def test_the_first_table_leads_with_errors_and_ends_with_the_genie(capsys):
    figures = json.loads(printed(capsys, f"{SMALL} --json").out)["estimators"]
    out = printed(capsys, SMALL).out
    lines = out.split("By estimator")[1].splitlines()
    assert lines[1].split()[3:5] == ["BER", "SER"] and "by user" not in out
    assert [line.split()[0] for line in lines[3:8]] == ["mean", "blind", "bayes", "em", "genie"]
    assert lines[4].split()[4] == f"{figures['blind']['ber']:.2e}"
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
