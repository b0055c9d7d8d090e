"""The sample rate that each of the two programs can keep up with on one core, from a replay of a recorded link."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.timing import show
from dsp_blocks import Scenario
from flowgraphs import BaseStationProgram, UserProgram
from hw import AirServer

FRAMES = 30


def record(scenario: Scenario, folder: Path) -> None:
    """Both ends' samples, with every user on the air."""
    server = AirServer(scenario, f"ipc://{folder}/air")
    radio = f"air:address={server.address}"
    base_station = BaseStationProgram(scenario, radio, record=folder / "array")
    others = [base_station, *(UserProgram(scenario, radio, user) for user in range(1, scenario.users))]
    with ThreadPoolExecutor(1 + len(others)) as threads:
        threads.submit(server.serve)
        runs = [threads.submit(station.run) for station in others]
        try:
            UserProgram(scenario.replace(frames=FRAMES), radio, record=folder / "user").run()
        finally:
            for station in others:
                station.stop()
            for run in runs:
                run.exception()
            server.stop()


def samples_per_second(station: BaseStationProgram | UserProgram) -> float:
    """Over the median of the last frames, which come after the search and the warm-up."""
    ends: list[float] = []
    station.run(lambda _: ends.append(time.thread_time()))
    durations = sorted(after - before for before, after in zip(ends[-22:-2], ends[-21:-1], strict=True))
    return station.frame_seconds * station.scenario.sample_rate / durations[len(durations) // 2]


def main() -> None:
    for antennas, users, subbands in [(8, 2, 12), (32, 4, 48)]:
        scenario = Scenario(
            antennas=antennas, users=users, subbands=subbands, channel="rayleigh", impairments="typical", snr_down=25
        ).replace(sample_rate=1e5)
        with tempfile.TemporaryDirectory() as folder:
            record(scenario, Path(folder))
            for end, kind in [("array", BaseStationProgram), ("user", UserProgram)]:
                rate = samples_per_second(kind(scenario, f"replay:{folder}/{end}"))
                show(f"{antennas} antennas, {users} users, {subbands} subbands: the {end}", rate / 1e6, "Msample/s")


if __name__ == "__main__":
    main()
