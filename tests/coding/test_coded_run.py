"""``pilotless run --code-rate``."""

import json

import pytest

import flowgraphs
from dsp_blocks import Scenario
from flowgraphs._cli import main

SMALL = Scenario(antennas=21, users=3, subbands=11, frames=12, code_rate=0.5, placement="inline", decide="slot")


def test_goodput_counts_crcs_and_pilots():
    """Nothing fails here, so goodput is the packet, less its 16-bit CRC, over all of a slot's symbols."""
    clean = SMALL.replace(channel="rayleigh", snr_down=30, snr_up=30, uplink=True, frames=2)
    for estimator, data_symbols in (("blind", 100), ("pilot", 97)):
        result = flowgraphs.run(clean.replace(estimator=estimator))
        figures = result["estimators"][estimator]
        assert figures["goodput_bits_per_symbol"] == pytest.approx((data_symbols * 22 // 8 * 8 - 16) / 1100)
        assert (figures["block_error_rate"], figures["blocks"], figures["users"][2]["blocks"]) == (0, 6, 2)
        assert result["uplink"]["goodput_bits_per_symbol"] == pytest.approx((97 * 22 // 8 * 8 - 16) / 1100)


def test_only_the_user_in_a_deep_shadow_loses_its_packets():
    result = flowgraphs.run(SMALL.replace(channel="rayleigh", beta_db=(0, -30, 0), snr_up=20, estimator="blind"))
    figures = result["estimators"]["blind"]
    assert [user["block_error_rate"] for user in figures["users"]] == [0, 1, 0]
    assert figures["goodput_bits_per_symbol"] == pytest.approx(figures["users"][0]["goodput_bits_per_symbol"] * 2 / 3)
    assert figures["undetected_errors"] == 0


def test_chunks_and_workers_lose_the_same_packets():
    def errors(**changes):
        result = flowgraphs.run(SMALL.replace(estimator="mean,blind", snr_down=13, snr_up=0, uplink=True, **changes))
        receivers = [*result["estimators"].values(), result["uplink"]]
        return [[user["block_error_rate"] for user in figures["users"]] for figures in receivers]

    mean, blind, uplink = errors(chunk=100)
    assert 0 < sum(blind) < sum(mean) < 3 and 0 < sum(uplink) < 3
    assert errors(chunk=7, placement="threads", user_workers="each", base_station_workers=2) == [mean, blind, uplink]


def test_the_command_prints_goodput_by_user(capsys):
    flags = ["run", "--code-rate", "2/3", "--frames", "2", "--subbands", "8", "--estimator", "blind", "--uplink"]
    assert main([*flags, "--json"]) == 0
    last_user = json.loads(capsys.readouterr().out)["estimators"]["blind"]["users"][9]
    assert main([*flags, "--by-user"]) == 0
    table = capsys.readouterr().out.split("Goodput in bit/symbol by user")[1].splitlines()
    assert table[12].split()[:2] == ["9", f"{last_user['goodput_bits_per_symbol']:.3f}"]


@pytest.mark.parametrize(
    ("flags", "field"),
    [
        ("--code-rate 1", "code_rate"),
        ("--code-rate 0.001", "code_rate"),
        ("--code-rate 1/2 --modulation gaussian", "modulation"),
        ("--code-rate 0.02 --subbands 1", "code_rate"),
        ("--code-rate 1/2 --subbands 20000 --antennas 11 --estimator mean --placement inline", "subbands"),
        ("--uplink --downlink-symbols 190", "uplink"),
        ("--uplink --combiner zf --precoder mr --antennas 4", "combiner"),
    ],
)
def test_bad_input_names_its_field(capsys, flags, field):
    assert main(["run", *flags.split()]) == 2
    assert capsys.readouterr().err.splitlines()[-1].startswith(f"pilotless: {field}: ")
