"""``pilotless study throughput``."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import dsp_blocks
from dsp_blocks._core import InputError, parameter
from dsp_blocks._scenario import Cell, Scenario
from flowgraphs._studies.base import Row, bracket
from flowgraphs._studies.bounded import Bounds, BoundStudy, mapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESAMPLES = 400


@dataclass(frozen=True, kw_only=True)
class Throughput(BoundStudy, Cell):
    """Net throughput per user over random drops in a cell or a network, pilot overhead counted.

    In one cell the SNRs are the medians at the cell edge. The paper has --power-control max-min --snr-down 5
    --snr-up -5. A network's drops count up from --drop, and the map is of the first. A deployment file has one
    placement, so its drops differ only in their fading.
    """

    drops: int = parameter(200, int, "Random placements of the users.", low=2, high=100_000)
    draws: int = parameter(4000, int, "Coherence blocks to draw in each drop.", low=100, high=100_000)
    bandwidth: float = parameter(20e6, float, "Bandwidth in Hz.", low=1, high=1e12)

    figures: ClassVar = {"p5_mbps": "95%-likely throughput, Mbit/s", "mean_mbps": "Mean throughput, Mbit/s"}

    def __post_init__(self) -> None:
        Cell.__post_init__(self)

    def prepare(self, scenario: Scenario) -> Scenario:
        if any(scenario.beta_db):
            raise InputError("beta_db: this study draws it from the cell; leave it out, or use the rate study")
        for option in fields(Cell) if scenario.networked else ():
            if getattr(self, option.name) != option.default:
                raise InputError(f"{option.name}: it shapes one cell, and a deployment has its own geometry; drop it")
        return super().prepare(scenario)

    def parts(self, scenario: Scenario) -> int:
        return math.ceil(self.drops / _drops_a_part(scenario))

    def measure(self, scenario: Scenario, part: int) -> Any:
        from dsp_blocks._algorithms import constants_from_draws, exact_moments

        piloted = [name for name, kind in scenario.algorithms.estimators.items() if kind.needs_pilots]
        prior = any(kind.uses_prior for kind in scenario.algorithms.estimators.values())
        exact = not prior and exact_moments(scenario) is not None  # then draws only tell E|α| from E α
        mbps: dict[str, list[np.ndarray]] = {}
        count, size = min(max(self.draws, 1000), 4000) if scenario.networked else 4000, _drops_a_part(scenario)
        for number in range(part * size, min((part + 1) * size, self.drops)):
            drop = _next_drop(scenario, number) if scenario.networked else self.drop(scenario, number)
            gains = dsp_blocks.draw_gains(drop, 500 if exact else count, f"constants {number}")
            constants = constants_from_draws(drop, gains, prior)
            for name, rate in Bounds(drop, self.draws, f"drop {number}", constants).rates().items():
                net = dsp_blocks.net_throughput(drop, rate, self.bandwidth, name in piloted)
                mbps.setdefault(name, []).append(net / 1e6)
        return mbps

    def summarise(self, scenario: Scenario, parts: list[Any]) -> tuple[list[Row], dict[str, Any]]:
        """The intervals are a bootstrap over whole drops, because the users of a drop share their luck."""
        rows, quantiles, fifths = [], {}, {}
        for name in parts[0]:
            mbps = np.vstack([part[name] for part in parts])
            fifth, mean = np.hstack([_figures(batch) for batch in _bootstrap(mbps, scenario.seed)])
            rows.append({"estimator": name} | _resampled("p5_mbps", fifth) | _resampled("mean_mbps", mean))
            quantiles[name], fifths[name] = np.quantile(mbps, np.linspace(0, 1, 201)), fifth
        with np.errstate(all="ignore"):
            gains = {
                name: {
                    f"over_{rival}": _resampled("gain", fifth / fifths[rival] - 1)
                    for rival in ("mean", "pilot")
                    if rival in fifths and rival != name
                }
                for name, fifth in fifths.items()
            }
        return rows, {"quantiles_mbps": quantiles, "p5_gains": gains} | mapped(scenario)

    @classmethod
    def draw(cls, result: dict[str, Any]) -> "Figure":
        from flowgraphs._studies.plot import draw_distribution, draw_rows

        return draw_rows(cls, result) if result["sweep"] else draw_distribution(cls, result)


def _drops_a_part(scenario: Scenario) -> int:
    return 1 if scenario.networked else 20


def _next_drop(scenario: Scenario, number: int) -> Scenario:
    return scenario.replace(drop=scenario.drop + number) if scenario.random_drops else scenario


def _bootstrap(mbps: np.ndarray, seed: int) -> Iterator[np.ndarray]:
    """Batches ``(samples, drops, users)``: the drops themselves, then resamples that follow from the seed alone."""
    yield mbps[None]
    generator, most = np.random.default_rng(seed), max(1, 2**20 // mbps.size)
    for first in range(0, _RESAMPLES, most):
        yield mbps[generator.integers(len(mbps), size=(min(most, _RESAMPLES - first), len(mbps)))]


def _figures(batch: np.ndarray) -> np.ndarray:
    return np.array([np.quantile(batch, 0.05, axis=(1, 2)), batch.mean(axis=(1, 2))])


def _resampled(key: str, values: np.ndarray) -> Row:
    """From a figure followed by its bootstrap replicas."""
    return bracket(key, values[0], *np.quantile(values[1:], [0.025, 0.975]))
