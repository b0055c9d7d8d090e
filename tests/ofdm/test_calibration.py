"""Calibration against the emulator's own chains, and its file."""

import json

import numpy as np
import pytest

from dsp_blocks import InputError, RunError, Scenario
from dsp_blocks._ofdm.factors import chain_ratios
from dsp_blocks._parts.parts import layout_of
from flowgraphs import run
from flowgraphs._cli import main
from hw._emulation.ether import Ether
from hw._modem.calibration import Calibration
from hw._modem.calibrator import Calibrator, calibrate
from tests.ofdm.rig import SMALL, Own

ARRAY = Scenario(**SMALL | {"antennas": 11, "impairments": "typical", "snr_up": 5})


def true_error_db(calibration, ether, scenario=ARRAY):
    layout, chains = layout_of(scenario), ether.base_station.hardware
    frequencies = layout.frequencies / layout.fft_size
    left = calibration.at(layout.frequencies) * chains.response("receive", frequencies)
    left /= chains.response("transmit", frequencies)
    return 10 * np.log10(np.mean(np.abs(left / left.mean(axis=1, keepdims=True) - 1) ** 2))


def test_the_ratios_are_exact_without_noise():
    random = np.random.default_rng(0)
    send, hear, coupling = (random.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(3, 7), (3, 7), (3, 7, 7)])
    left = chain_ratios(hear[..., None] * (coupling + coupling.swapaxes(1, 2)) * send[:, None]) * hear / send
    np.testing.assert_allclose(left / left[:, :1], 1, atol=1e-9)


@pytest.mark.parametrize("delay", [0, 37, 256])
def test_the_quality_figure_is_the_true_error_whatever_the_radio_s_own_delay(delay):
    misses = []
    for seed in range(3):
        ether = Ether(ARRAY.replace(seed=seed))
        calibration = calibrate(ARRAY, Own(ether.base_station, delay))
        assert calibration.error_db < -30 and calibration.loop_delay == delay
        misses.append(calibration.error_db - true_error_db(calibration, ether))
    assert -1 < np.mean(misses) < 3


class Turning(Own):
    """Each burst has a phase that depends on its time."""

    def __init__(self, end, phase):
        super().__init__(end)
        self.phase = phase

    def transmit(self, samples, time):
        super().transmit(samples * np.exp(1j * self.phase(time)), time)


@pytest.mark.parametrize("hertz", [1.19, -431.7, 123_456.7])
def test_an_oscillator_that_restarts_with_each_burst_is_cancelled(hertz):
    ether = Ether(ARRAY)
    radio = Turning(ether.base_station, lambda time: 2 * np.pi * hertz * time / ARRAY.sample_rate)
    assert true_error_db(calibrate(ARRAY, radio), ether) < -33


def test_bursts_of_any_phase_are_found_out():
    random = np.random.default_rng(0)
    with pytest.raises(RunError, match="phases change from burst to burst"):
        calibrate(ARRAY, Turning(Ether(ARRAY).base_station, lambda time: random.uniform(0, 7)))


@pytest.mark.parametrize("deaf_together", [1, 2])
def test_a_single_path_hides_whether_it_differs_each_way_and_that_is_said(deaf_together):
    ether = Ether(array := ARRAY.replace(antennas=6))
    ether.base_station.deaf_together = deaf_together
    assert not calibrate(array, ether.base_station).caveat
    to, fro = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 6)))  # as through a splitter, or from afar
    ether._coupling[:] = np.abs(ether._coupling).mean() * np.outer(to, fro)
    calibration = calibrate(array, ether.base_station)
    assert calibration.error_db < -25 and "single path" in calibration.caveat


def test_paths_that_differ_each_way_are_found_out():
    ether = Ether(ARRAY)
    ether._coupling *= np.exp(2j * np.pi * np.random.default_rng(0).random(ether._coupling.shape))
    with pytest.raises(RunError, match="alike both ways"):
        calibrate(ARRAY, ether.base_station)


def test_weak_coupling_is_named():
    ether = Ether(ARRAY)
    ether._coupling /= 100
    with pytest.raises(RunError, match="too weakly"):
        calibrate(ARRAY, ether.base_station)


def test_it_says_what_it_cannot_know():
    pair = ARRAY.replace(antennas=2, users=1)
    assert "two antennas" in calibrate(pair, Ether(pair).base_station).caveat
    assert "deaf_together" in calibrate(ARRAY, Own(Ether(ARRAY).base_station)).caveat


def test_late_and_lost_bursts_are_sent_again():
    class Shaky(Own):
        bursts = 0

        def transmit(self, samples, time):
            self.bursts += 1
            self.stall, self.lose = self.bursts % 8 == 1, self.bursts % 8 > 1
            super().transmit(samples, time)

    ether = Ether(ARRAY)
    assert true_error_db(calibrate(ARRAY, Shaky(ether.base_station)), ether) < -30


@pytest.mark.parametrize("fault, words", [("stall", "5 tries.* is late"), ("lose", "20 tries.* is lost")])
def test_a_radio_that_never_works_is_given_up(fault, words):
    setattr(radio := Own(Ether(ARRAY).base_station), fault, True)
    with pytest.raises(RunError, match=words):
        calibrate(ARRAY, radio)


def test_overloaded_receivers_get_a_quieter_burst():
    scenario = ARRAY.replace(receive_gain_db=0)
    ether = Ether(scenario)
    ether._coupling *= 12
    assert true_error_db(calibrate(scenario, ether.base_station), ether) < -30


def test_an_unplugged_antenna_is_named():
    ether = Ether(ARRAY)
    ether._coupling[6] = ether._coupling[:, 6] = 0
    with pytest.raises(RunError, match="antenna 6"):
        calibrate(ARRAY, ether.base_station)


@pytest.fixture
def saved(tmp_path):
    calibrate(ARRAY, Ether(ARRAY).base_station, "bench").save(tmp_path / "array.json")
    return tmp_path / "array.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_back_however_it_was_saved(saved, encoding):
    saved.write_text(json.dumps(json.loads(saved.read_text()), indent=2), encoding, newline="\r\n")
    ether = Ether(ARRAY)
    loaded, made = Calibration.load(saved, ARRAY, "bench"), calibrate(ARRAY, ether.base_station)
    np.testing.assert_allclose(loaded.ratios, made.ratios, atol=1e-6)
    assert loaded.error_db == made.error_db


@pytest.mark.parametrize(
    "change, name, cause",
    [
        ({"antennas": 12}, "bench", "antennas 11, not 12"),
        ({"frequency": 9e8}, "bench", "frequency"),
        ({"sample_rate": 2e6}, "bench", "sample_rate"),
        ({"subbands": 14}, "bench", "subcarriers"),
        ({}, "roof", "radio 'bench', not 'roof'"),
    ],
)
def test_a_file_of_another_setup_is_refused(saved, change, name, cause):
    with pytest.raises(InputError, match=cause):
        Calibration.load(saved, ARRAY.replace(**change), name)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"version": 2}, "upgrade"),
        ({"format": "other"}, "no calibration file"),
        ({"ratios": [[[1, 0]]]}, "lacks"),
        ({"ratios": [[[float("nan"), 0]]]}, "no calibration file"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(saved, change, cause):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        Calibration.load(saved, ARRAY, "bench")


def test_the_command_saves_what_a_run_uses(tmp_path, capsys):
    (tmp_path / "link.toml").write_text("".join(f"{key} = {value!r}\n" for key, value in SMALL.items()))
    path = str(tmp_path / "array.json")
    assert main(["calibrate", str(tmp_path / "link.toml"), "--impairments", "typical", "--out", path, "--json"]) == 0
    scenario = Scenario(**SMALL, impairments="typical", calibration=path, frames=3, placement="inline")
    result = run(scenario)
    assert result["radio"]["base_station"]["calibration_error_db"] == json.loads(capsys.readouterr().out)["error_db"]
    assert result["estimators"]["em"]["block_error_rate"] == 0
    with pytest.raises(InputError, match="seed 0"):
        run(scenario.replace(seed=1))


def test_keys_are_read_in_any_letter_case(saved):
    content = json.loads(saved.read_text())
    del content["loop_delay"]  # as the first release wrote it
    content["setup"] = {key.title(): value for key, value in content["setup"].items()}
    ratios = Calibration.load(saved, ARRAY, "bench").ratios
    saved.write_text(json.dumps({key.upper(): value for key, value in content.items()}))
    np.testing.assert_array_equal(Calibration.load(saved, ARRAY, "bench").ratios, ratios)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_saved_calibration_is_tested_on_the_air_and_kept(saved, seed):
    scenario, ether = ARRAY.replace(calibration=str(saved)), Ether(ARRAY.replace(seed=seed))  # 1 has other chains
    calibrator = Calibrator(scenario, ether.base_station, "bench")
    ratios = calibrator.calibration.ratios
    calibrator.open()
    assert calibrator.due(0)
    calibrator.sound(0, 40_000)
    assert not calibrator.due(40_000)
    assert calibrator.calibration.ratios is ratios
    assert (
        (calibrator.calibration.error_db > -10) == any("use --calibration auto" in n for n in calibrator.notes) == seed
    )


def test_an_array_that_cannot_recalibrate_says_so_and_goes_on():
    radio = Own(Ether(ARRAY).base_station)
    (calibrator := Calibrator(ARRAY, radio)).open()
    before, radio.lose, radio.counters.overflows = calibrator.calibration, True, 1
    assert calibrator.due(radio.now())
    calibrator.sound(radio.now(), radio.now() + 100)
    assert calibrator.calibration is before and "could not recalibrate" in calibrator.notes[-1]
