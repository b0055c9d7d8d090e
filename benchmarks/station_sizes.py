"""The base station of ``benchmarks.stations`` on other arrays, and where its time goes.

The samples come from memory, and those sent are copied once.
"""

import time
from collections import Counter
from functools import partial
from typing import Any

from benchmarks.stations import LARGE, LINK
from benchmarks.timing import Turns, show
from dsp_blocks import Scenario
from dsp_blocks._parts import layout_of
from flowgraphs import BaseStationProgram
from flowgraphs._jobs.paced_radio import PacedRadio, Uplink, emulate_uplink

TIMED, ROUNDS = 20, 7
RATE_OF_20_MHZ = 30.72e6


def play(scenario: Scenario, uplink: Uplink, frames: int, metered: bool = False) -> tuple[float, BaseStationProgram]:
    """The seconds of a frame, flat out, and the station that has run."""
    radio, ends = PacedRadio(scenario, uplink, None), []
    station = BaseStationProgram(scenario.replace(frames=radio.first + frames + 2, calibration="off"), radio)
    if metered:
        station.graph.measure()
    station.run(lambda _: ends.append(time.perf_counter()))
    return (ends[radio.first + frames] - ends[radio.first]) / frames, station


def frame_seconds(scenario: Scenario, uplink: Uplink) -> float:
    return play(scenario, uplink, TIMED)[0]


def antennas(*counts: int, **changes: Any) -> Turns:
    links = {count: Scenario(**LINK | changes | {"antennas": count}) for count in counts}
    return Turns({count: partial(frame_seconds, link, emulate_uplink(link)) for count, link in links.items()}, ROUNDS)


def stages(label: str, frames: int, **changes: Any) -> float:
    """Print each block's share of a frame with uplink data, and give the samples a second on one core."""
    link = Scenario(**LINK | changes, uplink=True)
    uplink = emulate_uplink(link)
    seconds = Turns({"frame": partial(frame_seconds, link, uplink)}, ROUNDS).seconds["frame"]
    shares: Counter[str] = Counter()
    for name, figures in play(link, uplink, frames, metered=True)[1].graph.outcome.figures().items():
        shares[name] += figures["busy"]
    print(f"{label} with uplink data: {1000 * seconds:.1f} ms a frame on one core")
    for name, share in [*shares.most_common(), ("between the blocks", 1 - shares.total())]:
        show(name, 100 * share, "%")
    return layout_of(link).period / seconds


def main() -> None:
    show("24 antennas, over 240: ten times is linear", antennas(24, 240).speed(24, 240))
    show("100 antennas, over 104, which fill their vectors", antennas(100, 104, **LARGE).speed(100, 104), target=1)
    stages("32 × 4", 400)
    rate = stages("100 × 10 on 1,200 subcarriers", 60, **LARGE)
    show("projection: cores for 20 MHz, flat out, if all were shared evenly", RATE_OF_20_MHZ / rate, "cores")


if __name__ == "__main__":
    main()
