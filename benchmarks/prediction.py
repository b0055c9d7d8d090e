"""What predicted beams give, in about an hour of CPU time: ``python -m benchmarks.prediction``.

It measures the rows that docs/results/prediction.csv lacks, and draws goodput against speed.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from benchmarks.changing_rays import Drifting, Vanishing
from benchmarks.pilots import BEAMS, QAMS, SLOT, best_pilots
from benchmarks.results import DOCS, Rows, completed, key
from dsp_blocks import Scenario
from flowgraphs._studies.code_search import RATES, best_goodput
from flowgraphs._studies.kinds.goodput import goodputs
from flowgraphs._studies.plot import panels
from flowgraphs._studies.streaming import on_one_worker, with_baselines

PACKETS = 160, 800  # to choose on, and to measure
SPEEDS = 3, 30, 60, 120, 150, 200, 300
LINK = SLOT | {"antennas": 32, "users": 4, "subbands": 72, "channel": "cdl-c", "snr_down": 10}
CHANGES: dict[str, dict[str, Any]] = {
    "cdl-c": {},
    "cdl-d": {"channel": "cdl-d"},
    "tdl-c": {"channel": "tdl-c", "delay_spread_ns": 300},
    "drifting": {"channel": Drifting},
    "vanishing": {"channel": Vanishing},
    "typical": {"impairments": "typical"},
    "redrawn": {"redraw_every": 1},
}


class Case(NamedTuple):
    """A row of the results."""

    link: str
    speed_kmh: int
    beams: str


CASES = [
    Case(link, speed, beams)
    for link, speeds in {
        "cdl-d": [120],
        "tdl-c": [120, 200],
        "drifting": [30, 120],
        "vanishing": [30, 120],
        "typical": [60, 120],
        "redrawn": [30],
        "cdl-c": SPEEDS,
    }.items()
    for speed in speeds
    for beams in BEAMS
]


def with_interval(name: str, run: dict[str, Any]) -> dict[str, str]:
    """The goodput, and half its 95% interval, from 25 stretches of whole drops."""
    stretches = goodputs(run).reshape(25, -1).mean(axis=1)
    half = stdtrit(24, 0.975) * stretches.std(ddof=1) / 5
    return {name: f"{stretches.mean():.3f}", f"{name}_interval": f"{half:.3f}"}


def measure(case: Case) -> dict[str, str]:
    """The goodput of ``track``, and on CDL-C itself that of the best pilots."""

    def scenario(estimator: str, **pilots: Any) -> Scenario:
        given = LINK | CHANGES[case.link] | {"speed_kmh": case.speed_kmh, "channel_estimator": case.beams}
        return on_one_worker(with_baselines(Scenario(**given, estimator=estimator, **pilots)))

    track = best_goodput(scenario("track"), QAMS, RATES, *PACKETS, True)
    if case.link != "cdl-c":
        return with_interval("track", track) | {"pilots": "", "pilots_interval": "", "layout": ""}
    most = 1.03 * goodputs(track).mean()  # a genie's, at most
    pilots, layout = best_pilots(scenario, most, QAMS, PACKETS)
    return with_interval("track", track) | with_interval("pilots", pilots) | {"layout": layout}


def draw(rows: Rows) -> None:
    figure, (axes,) = panels(1, 1)
    figure.set_size_inches(7.5, 4.4)
    for label, column, beams, style in (
        ("Ours: predicted beams, no pilots", "track", "predict", "C0o-"),
        ("5G-style pilots, predicted beams", "pilots", "predict", "C1s-"),
        ("5G-style pilots, beams from the last uplink pilots", "pilots", "lmmse", "C7^-"),
    ):
        own = [rows[key(Case("cdl-c", speed, beams))] for speed in SPEEDS]
        means, halves = np.array([[row[column], row[f"{column}_interval"]] for row in own], float).T
        axes.errorbar(SPEEDS, means, halves, fmt=style, label=label, capsize=2)
    axes.set(xlabel="Speed, km/h", ylabel="Goodput, bit/symbol", xticks=SPEEDS, ylim=0)
    axes.set_title("32 antennas, 4 users, CDL-C at 3.5 GHz and 10 dB, emulated")
    axes.legend(loc="upper right")
    figure.savefig(DOCS / "figures" / "speed.png", dpi=110)


if __name__ == "__main__":
    draw(completed("prediction", CASES, measure))
