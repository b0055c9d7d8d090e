"""The stations' benchmark must time the pilots' answer and nothing else, and notice a wrong downlink."""

import pytest

from benchmarks.station_trial import Stopwatch, check, record
from dsp_blocks import Scenario
from flowgraphs import BaseStationProgram
from hw import Ether


def test_the_beacon_is_not_taken_for_a_turnaround(tmp_path):
    scenario = Scenario(waveform="ofdm", antennas=3, users=2, subbands=12, chunk=4, frames=5, calibration="off")
    BaseStationProgram(scenario, Ether(scenario).base_station, record=tmp_path / "array").run()
    BaseStationProgram(scenario, stopwatch := Stopwatch(scenario, tmp_path / "array")).run()
    assert len(stopwatch.times) == scenario.frames


@pytest.mark.slow
def test_the_check_tells_the_samples_that_were_decoded_from_others(tmp_path):
    scenario = Scenario(waveform="ofdm", antennas=9, users=2, subbands=12, code_rate=0.5, calibration="off")
    assert record(scenario, tmp_path)["downlink"] > 0.75
    assert check(scenario.replace(base_station_workers=2), tmp_path)["error"] < 1e-4
    assert check(scenario.replace(precoder="mr"), tmp_path)["error"] > 0.1
