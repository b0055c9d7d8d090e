"""``pilotless study nmse``."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import dsp_blocks
from dsp_blocks._scenario import Scenario, parameter
from flowgraphs._studies.base import SECTIONS, Row, Study, interval, share, with_gaussian_symbols


@dataclass(frozen=True, kw_only=True)
class Nmse(Study):
    """Normalised mean-square error of each estimator's final gain estimate.

    It is E|α̂ − α|² / |E α|² for a user, and the mean of those overall.
    """

    draws: int = parameter(40_000, int, "Coherence blocks to draw.", low=100, high=10**8)
    exact_power: bool = parameter(False, bool, "Give estimators the expected received power, as if τd were infinite.")

    figures: ClassVar = {"nmse": "Normalised MSE"}
    logarithmic: ClassVar = True

    def prepare(self, scenario: Scenario) -> Scenario:
        from dsp_blocks._theory import sample_count

        if self.exact_power:
            scenario = with_gaussian_symbols(scenario, "exact_power draws no symbols")
        scenario = super().prepare(scenario)
        for kind in scenario.algorithms.estimators.values():
            sample_count(scenario, kind, False, self.exact_power)
        return scenario

    def parts(self, scenario: Scenario) -> int:
        return math.ceil(self.draws / 10_000)

    def measure(self, scenario: Scenario, part: int) -> Any:
        count = share(self.draws, self.parts(scenario), part)
        draws, estimates = dsp_blocks.draw_estimates(
            scenario, count, exact_power=self.exact_power, purpose=f"nmse {part}"
        )

        def means(values: np.ndarray) -> np.ndarray:
            return np.array([section.mean(axis=0, dtype=float) for section in np.array_split(values, SECTIONS)])

        errors = {name: means(np.square(np.abs(value - draws.gain), dtype=float)) for name, value in estimates.items()}
        return {"real": means(draws.gain.real), "imaginary": means(draws.gain.imag), "errors": errors}

    def summarise(self, scenario: Scenario, parts: list[Any]) -> tuple[list[Row], dict[str, Any]]:
        gains = np.vstack([np.array(part["real"]) + 1j * np.array(part["imaginary"]) for part in parts])
        gain, rows, by_user = gains.mean(axis=0), [], {}
        for name in parts[0]["errors"]:
            errors = np.vstack([part["errors"][name] for part in parts]) / np.abs(gain) ** 2
            by_user[name] = nmse = errors.mean(axis=0)
            sections = errors - 2 * nmse * (gains / gain).real  # the ratio, to first order in both its means
            rows.append({"estimator": name} | interval("nmse", nmse.mean(), sections.mean(axis=1)))
        return rows, {"nmse": by_user}


STUDY = Nmse
