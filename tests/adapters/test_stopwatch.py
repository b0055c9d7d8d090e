"""The benchmark of the turnaround must time the pilots' answer, and nothing else."""

from benchmarks.station_trial import Stopwatch
from dsp_blocks import Scenario
from flowgraphs import BaseStationProgram
from hw import Ether


def test_the_beacon_is_not_taken_for_a_turnaround(tmp_path):
    scenario = Scenario(waveform="ofdm", antennas=3, users=2, subbands=12, chunk=4, frames=5, calibration="off")
    BaseStationProgram(scenario, Ether(scenario).base_station, record=tmp_path / "array").run()
    BaseStationProgram(scenario, stopwatch := Stopwatch(scenario, tmp_path / "array")).run()
    assert len(stopwatch.times) == scenario.frames
