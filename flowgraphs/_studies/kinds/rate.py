"""``pilotless study rate``."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dsp_blocks._core import parameter
from dsp_blocks._scenario import Scenario
from flowgraphs._studies.base import SECTIONS, Row, interval, share
from flowgraphs._studies.bounded import Bounds, BoundStudy, mapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Rate(BoundStudy):
    """The capacity bound with each estimator, and the use-and-forget bound (unf).

    Rates are bits a data symbol for each user, with Gaussian symbols and before any pilot overhead.
    """

    draws: int = parameter(40_000, int, "Coherence blocks to draw.", low=100, high=10**8)

    figures: ClassVar = {"rate": "Rate per user, bit/symbol"}

    def parts(self, scenario: Scenario) -> int:
        from dsp_blocks._algorithms import draw_work

        most = max(2000, 10**11 // draw_work(scenario)) if scenario.networked else 20_000
        return math.ceil(self.draws / min(most, 20_000))

    def measure(self, scenario: Scenario, part: int) -> Any:
        count = share(self.draws, self.parts(scenario), part)
        bounds = Bounds(scenario, count, f"rate {part}")
        member, measured = np.arange(count) % SECTIONS == np.arange(SECTIONS)[:, None], {}
        for name, rate in bounds.rates().items():
            if name == "unf":  # a single deep fade can decide it, which only the jackknife's pseudo-values show
                sections = [SECTIONS * rate - (SECTIONS - 1) * bounds.rate(name, ~some) for some in member]
            else:
                sections = [bounds.rate(name, some) for some in member]
            measured[name] = {"users": rate, "sections": np.mean(sections, axis=1)}
        return measured

    def summarise(self, scenario: Scenario, parts: list[Any]) -> tuple[list[Row], dict[str, Any]]:
        rates = {name: np.mean([part[name]["users"] for part in parts], axis=0) for name in parts[0]}
        rows = [
            {"estimator": name} | interval("rate", rate.mean(), [part[name]["sections"] for part in parts])
            for name, rate in rates.items()
        ]
        return rows, {"rate": rates} | mapped(scenario)

    @classmethod
    def draw(cls, result: dict[str, Any]) -> "Figure":
        from flowgraphs._studies.plot import draw_network_rates

        return draw_network_rates(cls, result, result["rate"]) if "network" in result else super().draw(result)
