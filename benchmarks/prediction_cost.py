"""What ``predict`` adds to a base station's frame, and how its own time grows. The station plays a recording."""

import time
from functools import partial

import numpy as np

from benchmarks.released import HERE
from benchmarks.stations import LINK, Recorded
from benchmarks.timing import Turns, show
from dsp_blocks import Scenario
from dsp_blocks._algorithms import Forecasts, channel_model

MOVING = {"channel": "cdl-c", "speed_kmh": 60, "frequency": 3.5e9}
RECORDED, TIMED = 72, 32  # frames. Those that are timed come after the first filters


def station(label: str, **changes: object) -> None:
    link = Recorded(HERE, RECORDED, **changes)
    turns = Turns({name: link.trial("array", channel_estimator=name) for name in ("lmmse", "predict")}, 11)
    added = 1 / turns.speed("predict", "lmmse") - 1
    show(f"{label}: added to {1000 * turns.seconds['lmmse']:.1f} ms", 100 * added, "%")


def frame_seconds(sites: Forecasts, pilots: list[np.ndarray], plain: np.ndarray) -> float:
    for frame, observed in enumerate(pilots):
        if frame == RECORDED - TIMED:
            start = time.perf_counter()
        sites.predict(observed, frame, plain)
    return (time.perf_counter() - start) / TIMED


def alone(antennas: int, subbands: int) -> partial[float]:
    scenario = Scenario(**LINK | MOVING | {"antennas": antennas, "subbands": subbands}, channel_estimator="predict")
    model, sites, random = channel_model(scenario), Forecasts(scenario), np.random.default_rng(0)
    channels = [model.sample(frame, np.zeros(1), 120e3 * np.arange(subbands))[0] for frame in range(RECORDED)]
    deviation = (sites.estimations[0].noise_variance / 2) ** 0.5
    pilots = [h + deviation * random.standard_normal((*h.shape, 2), "f").view("F")[..., 0] for h in channels]
    return partial(frame_seconds, sites, pilots, sites.statistics())


def main() -> None:
    station("32 × 4 on CDL-C with uplink data", **MOVING, uplink=True)
    station("The same, downlink alone", **MOVING)
    station("The same on TDL-C at 300 ns", **MOVING | {"channel": "tdl-c", "delay_spread_ns": 300})
    turns = Turns({"usual": alone(32, 150), "antennas": alone(256, 150), "subbands": alone(32, 1200)}, 5)
    for more in ("antennas", "subbands"):
        show(f"The predictor's time with 8 times the {more}", turns.speed("usual", more))


if __name__ == "__main__":
    main()
