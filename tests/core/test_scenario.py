"""Scenarios from keywords and from files."""

import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dsp_blocks import InputError, Scenario, Slot
from dsp_blocks._parameters.declared import PARAMETERS

TEXT = '# Größe\nusers = 3\nsnr_down = -2.5\nprecoder = "mr-long-term"\nbeta_db = [0, -3, 1.5]\nuplink = true\n'
EXPECTED = Scenario(users=3, snr_down=-2.5, precoder="mr-long-term", beta_db=(0, -3, 1.5), uplink=True)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.encode("utf-32-le"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode("cp1252"),
        TEXT.replace("= ", "=\N{NO-BREAK SPACE}").encode(),
        TEXT.upper().encode(),
        TEXT.replace("_", "-").encode(),
        TEXT.replace("3\n", '"3"\n').replace("-2.5", '" −2.5"').replace("[0, -3, 1.5]", '"0,-3,1.5"').encode(),
    ],
    ids=["plain", "bom", "16", "16-bare", "32", "32-bare", "crlf", "cr", "ansi", "nbsp", "upper", "dashes", "quoted"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "s.toml").write_bytes(saved)
    assert Scenario.load(tmp_path / "s.toml") == EXPECTED


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        (b"antenas = 4", "did you mean antennas"),
        (b"users = 3\nUSERS = 4", "given twice"),
        (b"users = nan", "users: nan is out of range"),
        (b"users = 2.5", "not a whole number"),
        (b"users = true", "not a number"),
        (b"later_key = 1\nVersion = 2", "upgrade"),
        (b"[link]\nusers = 3", "has no tables"),
        (rb'channel = "C:\data\h.npy"', "path with / or in single quotes"),
        (rb'channel = "C:\Users\h.npy"', "path with / or in single quotes"),
        (b"# nothing\n", "holds no settings"),
        (b'\nprecoder = "z#\xe9"', "line 2 is not valid utf-8"),
        (b"users: 3", "not TOML"),
        (b"#" * (2**20 + 1), "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, saved, words):
    (tmp_path / "s.toml").write_bytes(saved)
    with pytest.raises(InputError, match=words):
        Scenario.load(tmp_path / "s.toml")


def test_overrides_win_and_derived_values_follow(tmp_path):
    (tmp_path / "s.toml").write_text("Users = 3\nSNR-Down = 1")
    scenario = Scenario.load(tmp_path / "s.toml", users=5)
    assert (scenario.users, scenario.snr_down, scenario.pilot_symbols) == (5, 1, 5)
    assert scenario.replace(users=7).pilot_symbols == 7


def test_a_file_named_in_a_scenario_is_found_beside_it(tmp_path):
    np.save(tmp_path / "measured.npy", np.full((23, 13), 1j))
    (tmp_path / "s.toml").write_text('channel = "measured.npy"')
    assert Scenario.load(tmp_path / "s.toml").antennas == 13


def test_the_json_of_a_result_gives_the_scenario_back():
    assert Scenario.from_dict(json.loads(json.dumps(EXPECTED.to_dict()))) == EXPECTED


def test_listing_pilot_takes_k_symbols_from_the_downlink_data():
    frame = Scenario(users=3, coherence_symbols=41, guard_symbols=2, estimator="blind,pilot").frame
    assert frame.lengths == (3, 16, 2, 3, 17) and frame.start(Slot.DOWNLINK_DATA) == 24


def test_em_is_left_out_for_gaussian_symbols():
    assert Scenario().estimator == ("mean", "blind", "genie", "bayes", "em")
    assert Scenario(modulation="gaussian").estimator == ("mean", "blind", "genie", "bayes")


scalars = st.one_of(st.integers(), st.floats(), st.booleans(), st.text("0123456789-+./,eEinfa ²", max_size=6))


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(sorted(PARAMETERS)), scalars | st.lists(scalars, max_size=3), max_size=2))
def test_any_values_give_a_scenario_or_a_one_line_refusal(values):
    try:
        scenario = Scenario(**values)
    except InputError as error:
        assert "\n" not in str(error) and ":" in str(error)
    else:
        assert min(scenario.frame.lengths) >= 0 and scenario.frame.symbols == scenario.coherence_symbols
