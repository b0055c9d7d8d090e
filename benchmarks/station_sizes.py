"""The base station of ``benchmarks.stations`` with uplink data, on a larger array, and at ten times the antennas.

The samples come from memory, and those sent are copied once. With ``cpu`` it goes by CPU time.
"""

import statistics
import time
from typing import Any

from benchmarks.stations import CLOCK, LINK
from benchmarks.timing import show
from dsp_blocks import Scenario
from dsp_blocks._parts import layout_of
from flowgraphs import BaseStationProgram
from flowgraphs._jobs.paced_radio import PacedRadio, Uplink, emulate_uplink

TIMED, ROUNDS = 20, 3
TWO_CORES = {"placement": "threads", "base_station_workers": 2}


def frame_seconds(scenario: Scenario, uplink: Uplink) -> float:
    radio, clock = PacedRadio(scenario, uplink, None), time.process_time if CLOCK == "cpu" else time.perf_counter
    ends: list[float] = []
    station = BaseStationProgram(scenario.replace(frames=radio.first + TIMED + 2, calibration="off"), radio)
    station.run(lambda _: ends.append(clock()))
    return (ends[radio.first + TIMED] - ends[radio.first]) / TIMED


def rates(*changes: dict[str, Any]) -> list[float]:
    """In Msample/s: each link's median, over rounds in which every one takes a turn."""
    links = [Scenario(**LINK | each) for each in changes]
    uplinks = [emulate_uplink(link) for link in links]
    times = [list(map(frame_seconds, links, uplinks)) for _ in range(ROUNDS)]
    return [layout_of(link).period / statistics.median(own) / 1e6 for link, *own in zip(links, *times, strict=True)]


def main() -> None:
    for label, link in (
        ("with uplink data", {"uplink": True}),
        ("100 antennas, 10 users", {"antennas": 100, "users": 10}),
    ):
        one, two = rates(link, link | TWO_CORES)
        show(f"{label}: {one:.1f} Msample/s; two cores over one", two / one)
    few, many = rates({"antennas": 24}, {"antennas": 240})
    show(f"24 to 240 antennas, {few:.1f} to {many:.1f} Msample/s: over linear", 10 * many / few, target=1)


if __name__ == "__main__":
    main()
