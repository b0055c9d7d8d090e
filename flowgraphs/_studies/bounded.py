"""What the studies of the capacity bound share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import dsp_blocks
from dsp_blocks._scenario import Scenario
from flowgraphs._plots.network_plot import network_map
from flowgraphs._studies.base import Study, check_samples, with_gaussian_symbols

if TYPE_CHECKING:
    from dsp_blocks._gains import SlowConstants


@dataclass(frozen=True, kw_only=True)
class BoundStudy(Study):
    """A study of Gaussian symbols, whatever the scenario's modulation."""

    def prepare(self, scenario: Scenario) -> Scenario:
        scenario = super().prepare(with_gaussian_symbols(scenario, "the bound is for Gaussian symbols"))
        check_samples(_with_blind(scenario), leave_one_out=True)
        return scenario


def mapped(scenario: Scenario) -> dict[str, Any]:
    """The map of a network, as a key of the result."""
    return {"network": network_map(scenario)} if scenario.networked else {}


class Bounds:
    """Draws of one scenario, and from them the bound of each estimator, and ``unf`` for ``blind``."""

    def __init__(self, scenario: Scenario, draws: int, purpose: str, constants: "SlowConstants | None" = None) -> None:
        self._scenario, self._names = scenario, list(scenario.algorithms.estimators)
        self._draws, self._estimates = dsp_blocks.draw_estimates(
            _with_blind(scenario), draws, leave_one_out=True, purpose=purpose, constants=constants
        )

    def rates(self, some: slice = slice(None)) -> dict[str, np.ndarray]:
        """Bits a data symbol, ``(users,)``, by name, from some of the draws (all)."""
        return {name: self.rate(name, some) for name in (*self._names, "unf")}

    def rate(self, name: str, some: slice | np.ndarray = slice(None)) -> np.ndarray:
        """One of those."""
        draws = dsp_blocks.GainDraws(self._draws.gain[some], self._draws.interference[some])
        if name == "unf":
            return dsp_blocks.use_and_forget_bound(self._scenario, draws, self._estimates["blind"][some])
        return dsp_blocks.capacity_bound(self._scenario, draws, self._estimates[name][some])


def _with_blind(scenario: Scenario) -> Scenario:
    return scenario if "blind" in scenario.estimator else scenario.replace(estimator=(*scenario.estimator, "blind"))
