"""``pilotless study nmse``."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import dsp_blocks
from dsp_blocks._core import InputError, parameter
from dsp_blocks._scenario import Scenario
from flowgraphs._studies.base import SECTIONS, Row, Study, check_samples, interval, share, with_gaussian_symbols
from flowgraphs._studies.streaming import contenders, is_streamed, on_one_worker, with_baselines


@dataclass(frozen=True, kw_only=True)
class Nmse(Study):
    """Normalised mean-square error of each estimator's final gain estimate.

    It is E|α̂ − α|² / |E α|² for a user, and the mean of those overall. On ofdm or a moving channel it is
    E|α̂ − α|² / E|α|² over every data symbol, and the link is streamed.
    """

    draws: int = parameter(40_000, int, "Coherence blocks to draw.", low=100, high=10**8)
    exact_power: bool = parameter(False, bool, "Give estimators the expected received power, as if τd were infinite.")

    figures: ClassVar = {"nmse": "Normalised MSE"}
    logarithmic: ClassVar = True
    streams: ClassVar = True
    unused: ClassVar = Study.unused - {"subbands", "decide"}

    def unused_in(self, scenario: Scenario) -> frozenset[str]:
        return self.unused if is_streamed(scenario) else Study.unused

    def prepare(self, scenario: Scenario) -> Scenario:
        if is_streamed(scenario):
            if self.exact_power:
                raise InputError("exact_power: an endless slot needs bare symbols and block fading; leave it out")
            return on_one_worker(with_baselines(scenario).replace(uplink=False))
        if self.exact_power:
            scenario = with_gaussian_symbols(scenario, "exact_power draws no symbols")
        check_samples(scenario := super().prepare(scenario), exact_power=self.exact_power)
        return scenario

    def parts(self, scenario: Scenario) -> int:
        return len(contenders(scenario)) if is_streamed(scenario) else math.ceil(self.draws / 10_000)

    def measure(self, scenario: Scenario, part: int) -> Any:
        if is_streamed(scenario):
            from flowgraphs._studies.slot_scores import tracking_errors

            name, alone = contenders(scenario)[part]
            sums = tracking_errors(alone.replace(frames=max(math.ceil(self.draws / scenario.subbands), SECTIONS)))
            return {name: np.array([section.sum(axis=0) for section in np.array_split(sums, SECTIONS)])}
        count = share(self.draws, self.parts(scenario), part)
        draws, estimates = dsp_blocks.draw_estimates(
            scenario, count, exact_power=self.exact_power, purpose=f"nmse {part}"
        )

        def means(values: np.ndarray) -> np.ndarray:
            return np.array([section.mean(axis=0, dtype=float) for section in np.array_split(values, SECTIONS)])

        errors = {name: means(np.square(np.abs(value - draws.gain), dtype=float)) for name, value in estimates.items()}
        return {"real": means(draws.gain.real), "imaginary": means(draws.gain.imag), "errors": errors}

    def summarise(self, scenario: Scenario, parts: list[Any]) -> tuple[list[Row], dict[str, Any]]:
        if is_streamed(scenario):
            return _of_all_symbols({name: np.array(sums) for part in parts for name, sums in part.items()})
        gains = np.vstack([np.array(part["real"]) + 1j * np.array(part["imaginary"]) for part in parts])
        gain, rows, by_user = gains.mean(axis=0), [], {}
        for name in parts[0]["errors"]:
            errors = np.vstack([part["errors"][name] for part in parts]) / np.abs(gain) ** 2
            by_user[name] = nmse = errors.mean(axis=0)
            sections = errors - 2 * nmse * (gains / gain).real  # the ratio, to first order in both its means
            rows.append({"estimator": name} | interval("nmse", nmse.mean(), sections.mean(axis=1)))
        return rows, {"nmse": by_user}


def _of_all_symbols(sums: dict[str, np.ndarray]) -> tuple[list[Row], dict[str, Any]]:
    """From each estimator's sums of the squared error and the squared gain, ``(sections, 2, users)``."""
    rows, by_user = [], {}
    for name, own in sums.items():
        error, power = own.swapaxes(0, 1) / own[:, 1].mean(axis=0)
        by_user[name] = nmse = error.mean(axis=0)
        rows.append({"estimator": name} | interval("nmse", nmse.mean(), (error - nmse * power).mean(axis=1)))
    return rows, {"nmse": by_user}
