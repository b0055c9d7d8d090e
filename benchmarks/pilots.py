"""``track`` against the strongest pilots, in about three hours of CPU time: ``python -m benchmarks.pilots``.

It measures the links that docs/results/pilots.csv lacks, adds them to it, and draws the map of docs/mobility.md.
Delete the file to measure all afresh. Every receiver meets the same frames, as in ``study goodput``.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.results import DOCS, Rows, completed, key
from dsp_blocks import Block, Chunk, Input, Scenario
from dsp_blocks._core import BITS_PER_SYMBOL
from dsp_blocks._parts import data_mask
from flowgraphs._studies.code_search import RATES, best_goodput
from flowgraphs._studies.kinds.goodput import goodputs, ratio_of
from flowgraphs._studies.plot import panels
from flowgraphs._studies.slot_scores import ScoredStream
from flowgraphs._studies.streaming import on_one_worker, with_baselines

BEAMS = {"lmmse": "stale", "predict": "predicted"}
SLOT = {"frequency": 3.5e9, "coherence_symbols": 92, "downlink_symbols": 56, "decide": "slot"}
LAYOUTS = [("type2", (6,)), ("type1", (6,)), ("type2", (3, 10)), ("type1", (3, 10))]  # the cheapest first
WORTH_TRYING = 1.01  # what a layout would give with a perfect receiver, over the best so far
QAMS = [name for name, bits in BITS_PER_SYMBOL.items() if bits]


class Link(NamedTuple):
    """A row of the results."""

    table: str
    antennas: int
    users: int
    channel: str
    delay_spread_ns: int
    speed_kmh: int
    snr_down: int
    subbands: int = 72
    impairments: str = "none"
    channel_estimator: str = "lmmse"


PACKETS = {
    "main": (120, 800),
    "small": (100, 200),
    "map": (64, 200),
    "edges": (64, 400),
}  # to choose on, and to measure
ARRAYS, SPEEDS, MAPPED = [(2, 1), (4, 2), (8, 2), (32, 4)], [3, 30, 60, 120], [("cdl-c", 100), ("tdl-c", 300)]
LINKS = [
    *(Link("main", 32, 4, c, 100, v, snr) for c in ("cdl-c", "cdl-d") for v in (3, 30, 120) for snr in (0, 10, 20)),
    *(Link("small", 4, 2, "tdl-c", 300, speed, 20) for speed in (3, 30, 60)),
    *(Link("small", 2, 1, "tdl-c", 300, speed, 20) for speed in (30, 120)),
    Link("small", 8, 1, "tdl-a", 100, 120, 15),
    Link("small", 8, 2, "cdl-b", 100, 120, 15),
    Link("small", 16, 2, "tdl-a", 100, 120, 15),
    Link("small", 32, 4, "tdl-c", 300, 120, 15),
    *(Link("map", *array, *model, speed, 15) for model, array, speed in itertools.product(MAPPED, ARRAYS, SPEEDS)),
    *(Link("edges", 32, 4, "cdl-c", 100, 30, snr) for snr in (-15, -10)),
    Link("edges", 32, 4, "cdl-c", 100, 30, 10, impairments="typical"),
    Link("edges", 32, 4, "cdl-c", 100, 30, 10, subbands=8),
    Link("edges", 32, 4, "cdl-c", 100, 300, 20),
]
LINKS += [link._replace(channel_estimator="predict") for link in LINKS if link.table in ("small", "map")]


class Jumps(Block):
    """A genie's gain in; counts the neighbouring subbands whose phases lie over 45° apart, beyond their mean step."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users)
        self._slot: list[np.ndarray] = []
        self._shares: list[float] = []

    def work(self, gain: Chunk) -> None:
        self._slot.append(gain.samples.copy())

    def end_frame(self, frame: int) -> None:
        if not self._slot:
            return
        gain, self._slot = np.concatenate(self._slot), []
        steps = (gain[:, 1:] * gain[:, :-1].conj()).sum(axis=0)
        self._shares.append(np.mean(np.abs(np.angle(steps / steps.sum(axis=0))) > np.pi / 4))

    def report(self) -> dict[str, Any]:
        return {"share": np.mean(self._shares)}


def scenario_of(link: Link, estimator: str, **pilots: Any) -> Scenario:
    given = {name: value for name, value in link._asdict().items() if name != "table"}
    return on_one_worker(with_baselines(Scenario(**SLOT, **given, estimator=estimator, **pilots)))


def jumps(link: Link) -> str:
    """Their share, in percent."""
    stream = ScoredStream(scenario := scenario_of(link, "genie"), None, range(PACKETS[link.table][1] // link.users))
    stream.graph.connect(stream.reception.gain, probe := Jumps(scenario))
    return f"{100 * stream.run(probe)[0]['share']:.1f}"


def best_pilots(
    scenario: Callable[..., Scenario], most: float, modulations: list[str], packets: tuple[int, int]
) -> tuple[dict[str, Any], str]:
    """``pilot-track``'s run on its best layout, and that in words. A genie with no pilots gives the ``most``."""
    first, *others = (scenario("pilot-track", dmrs=dmrs, pilot_positions=rows) for dmrs, rows in LAYOUTS)
    best, layout = best_goodput(first, modulations, RATES, *packets, True), first
    for own in others:  # with the first one's modulation and scale
        if most * data_mask(own).sum() / (own.downlink_symbols * own.subbands) > WORTH_TRYING * goodputs(best).mean():
            own = own.replace(llr_scale=best["llr_scale"])
            found = best_goodput(own, best["modulation"][:1], RATES, *packets, False)
            best, layout = max((best, layout), (found, own), key=lambda each: goodputs(each[0]).mean())
    return best, f"{layout.dmrs} in {len(layout.pilot_rows)}"


def measure(link: Link) -> dict[str, Any]:
    """The genie's goodput, the others' shares of it, and ``track``'s of the best pilots', in percent."""

    def run(own: Scenario, modulations: list[str]) -> dict[str, Any]:
        return best_goodput(own, modulations, RATES, *PACKETS[link.table], True)

    genie = run(scenario_of(link, "genie"), QAMS)
    most, modulations = goodputs(genie).mean(), QAMS[: QAMS.index(genie["modulation"][0]) + 1]
    track = run(scenario_of(link, "track"), modulations)
    best, layout = best_pilots(partial(scenario_of, link), most, modulations, PACKETS[link.table])
    row = {"genie": f"{most:.3f}", "comb": "", "jumps": "", "layout": layout}
    if link.table == "small":
        combs = (run(scenario_of(link, "pilot", pilot_positions=positions), QAMS) for positions in ((2,), (2, 11)))
        row["jumps"] = jumps(link)
        row["comb"] = f"{100 * max(goodputs(comb).mean() for comb in combs) / most:.1f}"
    for name, (ratio, half) in (
        ("pilots", ratio_of(best, genie)),
        ("track", ratio_of(track, genie)),
        ("track_of_pilots", ratio_of(track, best)),
    ):
        row |= {name: f"{100 * ratio:.1f}", f"{name}_interval": f"{100 * half:.1f}"}
    return row


def draw_map(rows: Rows) -> None:
    figure, grid = panels(len(BEAMS), len(MAPPED))
    for axes, (beams, model) in zip(grid, itertools.product(reversed(BEAMS), MAPPED), strict=True):
        cells = [
            [rows[key(Link("map", *array, *model, v, 15, channel_estimator=beams))] for v in SPEEDS] for array in ARRAYS
        ]
        lead = np.array([[float(cell["track_of_pilots"]) - 100 for cell in line] for line in cells])
        axes.imshow(np.arcsinh(lead / 4), cmap="RdBu", vmin=-3.5, vmax=3.5, origin="lower", aspect="auto")
        for (row, column), value in np.ndenumerate(lead):
            text = f"{value:+.0f}%\n±{float(cells[row][column]['track_of_pilots_interval']):.0f}".replace("-", "−")
            axes.text(column, row, text, ha="center", va="center", color="white" if abs(value) > 20 else "black")
        axes.set_xticks(range(len(SPEEDS)), map(str, SPEEDS))
        axes.set_yticks(range(len(ARRAYS)), ["{} × {}".format(*array) for array in ARRAYS])
        title = f"{model[0].upper()}, {model[1]} ns, {BEAMS[beams]} beams"
        axes.set(title=title, xlabel="Speed, km/h", ylabel="Antennas × users")
        axes.grid(False)
    figure.suptitle("Goodput without pilots over the best pilots', at 15 dB\nBlue: no pilots win. Red: pilots win")
    figure.savefig(DOCS / "figures" / "map.png", dpi=110)


if __name__ == "__main__":
    draw_map(completed("pilots", LINKS, measure))
