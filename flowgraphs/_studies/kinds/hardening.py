"""``pilotless study hardening``."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import dsp_blocks
from dsp_blocks._core import InputError, parameter
from dsp_blocks._scenario import Scenario
from flowgraphs._studies.base import SECTIONS, Row, Study, bracket, interval, share


@dataclass(frozen=True, kw_only=True)
class Hardening(Study):
    """The hardening measure Var‖g‖² / (E‖g‖²)², and the sum capacity with perfect channel knowledge.

    Beside the samples stand the measure's closed form, if it has one, and the capacity of a channel that has hardened.
    """

    draws: int = parameter(10_000, int, "Channels to draw.", low=100, high=10**7)

    label: ClassVar = "source"
    figures: ClassVar = {"hardening": "Hardening measure", "sum_capacity": "Sum capacity, bit/symbol"}
    logarithmic: ClassVar = True
    fixed: ClassVar = {"precoder": "mr", "modulation": "16qam", "coherence_symbols": 20_000}
    unused: ClassVar = Study.unused.union(
        fixed,
        ("downlink_symbols", "pilot_symbols", "guard_symbols", "snr_up"),
        ("channel_estimator", "power_control", "estimator"),
    )

    def prepare(self, scenario: Scenario) -> Scenario:
        if scenario.networked:
            raise InputError(
                "deployment: this study is of one cell; in a network, compare mean with genie in the rate study"
            )
        super().prepare(scenario)
        return scenario

    def parts(self, scenario: Scenario) -> int:
        return math.ceil(self.draws / 2500)

    def measure(self, scenario: Scenario, part: int) -> Any:
        """For each section, the mean and mean square of each user's ``‖g‖²``, and the mean capacity."""
        from dsp_blocks._algorithms import channel_model

        count, users = share(self.draws, self.parts(scenario), part), scenario.users
        batches = math.ceil(count / max(1, 2**18 // (users * max(users, scenario.antennas))))
        energies, capacities = [], []
        for batch in range(batches):
            channel = np.empty((share(count, batches, batch), users, scenario.antennas), np.complex64)
            channel_model(scenario).fill(channel, f"hardening {part}", batch)
            energies.append(np.square(channel.view(np.float32), dtype=float).sum(axis=2))
            capacities.append(dsp_blocks.sum_capacity(channel, scenario.snr_down))
        sections = np.array_split(np.vstack(energies), SECTIONS)
        return {
            "mean": [section.mean(axis=0) for section in sections],
            "square": [np.square(section).mean(axis=0) for section in sections],
            "capacity": [section.mean() for section in np.array_split(np.concatenate(capacities), SECTIONS)],
        }

    def summarise(self, scenario: Scenario, parts: list[Any]) -> tuple[list[Row], dict[str, Any]]:
        from dsp_blocks._algorithms import channel_model

        means, squares, capacities = (np.concatenate([part[key] for part in parts]) for key in parts[0])
        mean, square = means.mean(axis=0), squares.mean(axis=0)
        measure = (square / mean**2 - 1) * self.draws / (self.draws - 1)
        sections = (squares - 2 * square * means / mean) / mean**2  # the ratio, to first order in both its means
        closed, hardened = None, dsp_blocks.hardened_sum_capacity(scenario)
        if (model := channel_model(scenario)).isotropic:
            gains = None if model.keyhole_shares is None else np.sqrt(model.keyhole_shares)
            closed = dsp_blocks.hardening_measure(scenario.antennas, gains)
        sampled = interval("hardening", measure.mean(), sections.mean(axis=1))
        rows = [
            {"source": "samples"} | sampled | interval("sum_capacity", capacities.mean(), capacities),
            {"source": "theory"} | bracket("hardening", closed) | bracket("sum_capacity", hardened),
        ]
        return rows, {"hardening": measure}
