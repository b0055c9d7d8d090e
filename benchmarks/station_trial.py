"""One trial of ``benchmarks.stations``, as a script that runs on this release and on the one before.

    station_trial.py record|array|user|turnaround|run FOLDER SETTINGS

The settings are a scenario's, as JSON. A timing prints its median in seconds, by the clock and by the CPU time.
"""

import json
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from dsp_blocks import Scenario
from flowgraphs import BaseStationProgram, UserProgram, run
from hw import AirServer, Radio, make_radio

FRAMES, STEADY = 32, 24  # that are recorded once all users have joined, and that are timed
REPLAYS, SECONDS = 8, 1.5  # at most


def record(scenario: Scenario, folder: Path) -> None:
    """Both ends' samples, with every user on the air."""
    server = AirServer(scenario, f"ipc://{folder}/air")
    radio = f"air:address={server.address}"
    others = [UserProgram(scenario, radio, user) for user in range(1, scenario.users)]
    stations = [UserProgram(scenario, radio, record=folder / "user"), *others]
    array = BaseStationProgram(scenario, radio, record=folder / "array")
    with ThreadPoolExecutor(1 + len(stations)) as threads:
        threads.submit(server.serve)
        runs = [threads.submit(station.run) for station in stations]
        try:
            array.run(lambda _: min(user.status()["heard"] for user in stations) >= FRAMES and array.stop())
        finally:
            for station in stations:
                station.stop()
            for each in runs:
                each.exception()
            server.stop()


def clocks() -> tuple[float, float]:
    return time.perf_counter(), time.process_time()


def frame_times(station: BaseStationProgram | UserProgram) -> list[np.ndarray]:
    """The mean over the last frames of a replay, before the one in which it ends."""
    ends: list[tuple[float, float]] = []
    result = station.run(lambda _: ends.append(clocks()))
    if any(user["crc_failures"] > user["packets"] / 4 for users in result["receivers"].values() for user in users):
        raise SystemExit("the replay does not decode")
    return [np.subtract(ends[-4], ends[-4 - STEADY]) / STEADY]


class Stopwatch(Radio):
    """A replay that notes, once a frame, the time from the last pilot sample until it is handed the next sample."""

    continues_bursts = True

    def __init__(self, scenario: Scenario, path: Path) -> None:
        rate = scenario.sample_rate
        self.replay = make_radio(f"replay:{path}", channels=scenario.antennas, sample_rate=rate, frequency=0)
        super().__init__(self.replay.shape, rate)
        self.times: list[np.ndarray] = []
        self.heard: tuple[float, float] | None = None
        self.sending = False

    def open(self) -> None:
        self.replay.open()

    def close(self) -> None:
        self.replay.close()

    def now(self) -> int:
        return self.replay.now()

    def receive(self, out: np.ndarray, time: int) -> bool:
        if self.sending and not self.heard:  # that was the beacon, which is handed over before the pilots are read
            self.times.pop()
        whole = self.replay.receive(out, time)
        self.heard = clocks()
        return whole

    def transmit(self, samples: np.ndarray, time: int) -> None:
        if self.heard:
            self.times.append(np.subtract(clocks(), self.heard))
        self.heard = None

    def transmit_part(self, samples: np.ndarray, time: int, last: bool) -> None:
        self.transmit(samples, time)
        self.sending = not last


def turnarounds(scenario: Scenario, folder: Path) -> list[np.ndarray]:
    BaseStationProgram(scenario, radio := Stopwatch(scenario, folder / "array")).run()
    return radio.times[-STEADY:]


def run_times(scenario: Scenario) -> list[np.ndarray]:
    """The whole of ``run``, with its calibration and joining, once the kernels are loaded."""
    run(scenario.replace(frames=2))
    start = clocks()
    run(scenario)
    return [np.subtract(clocks(), start)]


def main(task: str, folder: Path, scenario: Scenario) -> object:
    if task == "record":
        return record(scenario, folder)
    trial = {
        "array": lambda: frame_times(BaseStationProgram(scenario, f"replay:{folder}/array")),
        "user": lambda: frame_times(UserProgram(scenario, f"replay:{folder}/user")),
        "turnaround": lambda: turnarounds(scenario, folder),
        "run": lambda: run_times(scenario),
    }[task]
    times, start = trial(), time.perf_counter()
    for _ in range(REPLAYS if task != "run" else 0):
        if time.perf_counter() < start + SECONDS:
            times += trial()
    return dict(zip(("clock", "cpu"), map(statistics.median, zip(*times, strict=True)), strict=True))


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], Path(sys.argv[2]), Scenario(**json.loads(sys.argv[3])))))
