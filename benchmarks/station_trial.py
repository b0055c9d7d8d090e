"""The trials of ``benchmarks.stations``, as a ``Script`` that runs on this tree and on the release.

Each is given a folder and a scenario's settings.
"""

import json
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from dsp_blocks import Scenario
from flowgraphs import BaseStationProgram, UserProgram
from hw import AirServer, Radio, make_radio

STEADY = 24  # frames that are timed
PIECE = 256  # samples that are compared at a time, so that loud ones hide no others


def array_radio(scenario: Scenario, text: str) -> Radio:
    return make_radio(text, channels=scenario.antennas, sample_rate=scenario.sample_rate, frequency=scenario.frequency)


def overhear(radio: Radio) -> list[np.ndarray]:
    """Gathers one random mix of the antennas, of all that the radio is handed from now on."""
    sent, transmit = [], radio.transmit_part
    mix = np.exp(2j * np.pi * np.random.default_rng(0).random(radio.shape)).astype(np.complex64)

    def keep(samples: np.ndarray, time: int, last: bool) -> None:
        sent.append(samples @ mix)
        transmit(samples, time, last)

    radio.transmit_part = keep  # type: ignore[method-assign]
    return sent


def decoded(*results: dict[str, Any]) -> float | None:
    """The share of these stations' packets that passed their CRC, if they have receivers."""
    users = [user for result in results for users in result["receivers"].values() for user in users]
    packets, failed = (sum(user[key] for user in users) for key in ("packets", "crc_failures"))
    return (packets - failed) / max(packets, 1) if users else None


def record(scenario: Scenario, folder: Path, frames: int = 32) -> dict[str, Any]:
    """Keep what both ends heard and what the array sent, until all users have had ``frames``. Gives ``decoded``."""
    server = AirServer(scenario, f"ipc://{folder}/air")
    radio = f"air:address={server.address}"
    others = [UserProgram(scenario, radio, user) for user in range(1, scenario.users)]
    stations = [UserProgram(scenario, radio, record=folder / "user"), *others]
    sent = overhear(live := array_radio(scenario, radio))
    array = BaseStationProgram(scenario, live, record=folder / "array")
    with ThreadPoolExecutor(1 + len(stations)) as threads:
        threads.submit(server.serve)
        runs = [threads.submit(station.run) for station in stations]
        try:
            result = array.run(lambda _: min(user.status()["heard"] for user in stations) >= frames and array.stop())
        finally:
            for station in stations:
                station.stop()
            for each in runs:
                each.exception()
            server.stop()
    np.save(folder / "sent", np.concatenate(sent))
    return {"downlink": decoded(*(station.result() for station in stations)), "uplink": decoded(result)}


def check(scenario: Scenario, folder: Path) -> dict[str, Any]:
    """The worst relative error of what a replay sends, against the samples that the users decoded, and its share."""
    sent = overhear(radio := array_radio(scenario, f"replay:{folder}/array"))
    result = BaseStationProgram(scenario, radio).run()
    live = np.load(folder / "sent.npy")
    again = np.pad(np.concatenate(sent), (0, len(live)))[: len(live)]
    errors, sizes = (np.add.reduceat(abs(each) ** 2, range(0, len(live), PIECE)) for each in (again - live, live))
    return {"error": float(np.sqrt(max(errors / (sizes + 1e-30)))), "uplink": decoded(result)}


def frame_time(station: BaseStationProgram | UserProgram) -> float:
    """The mean over the last frames of a replay, before the one in which it ends."""
    ends: list[float] = []
    share = decoded(station.run(lambda _: ends.append(perf_counter())))
    if share is not None and share < 0.75:
        raise SystemExit("the replay does not decode")
    return (ends[-4] - ends[-4 - STEADY]) / STEADY


def array(scenario: Scenario, folder: Path) -> float:
    return frame_time(BaseStationProgram(scenario, f"replay:{folder}/array"))


def user(scenario: Scenario, folder: Path) -> float:
    return frame_time(UserProgram(scenario, f"replay:{folder}/user"))


class Stopwatch(Radio):
    """A replay that notes, once a frame, the time from the last pilot sample until it is handed the next sample."""

    continues_bursts = True

    def __init__(self, scenario: Scenario, path: Path) -> None:
        self.replay = array_radio(scenario, f"replay:{path}")
        super().__init__(self.replay.shape, scenario.sample_rate)
        self.times: list[float] = []
        self.heard: float | None = None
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
        self.heard = perf_counter()
        return whole

    def transmit(self, samples: np.ndarray, time: int) -> None:
        if self.heard:
            self.times.append(perf_counter() - self.heard)
        self.heard = None

    def transmit_part(self, samples: np.ndarray, time: int, last: bool) -> None:
        self.transmit(samples, time)
        self.sending = not last


def turnaround(scenario: Scenario, folder: Path) -> float:
    BaseStationProgram(scenario, radio := Stopwatch(scenario, folder / "array")).run()
    return statistics.median(radio.times[-STEADY:])


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (record, check, array, user, turnaround)}
    for task, place, settings, *more in map(json.loads, sys.stdin):
        print(json.dumps(tasks[task](Scenario(**settings), Path(place), *more)), flush=True)
