"""``pilotless study goodput``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dsp_blocks._core import BITS_PER_SYMBOL, InputError, parameter
from dsp_blocks._parts import slot_code_of
from dsp_blocks._scenario import Scenario
from flowgraphs._runtime import check_memory
from flowgraphs._studies.base import SECTIONS, Row, Study, bracket, interval
from flowgraphs._studies.bounded import Bounds, BoundStudy
from flowgraphs._studies.streaming import ONE_WORKER, contenders, is_streamed, prepare_streamed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QAMS = tuple(name for name, bits in BITS_PER_SYMBOL.items() if bits)


@dataclass(frozen=True, kw_only=True)
class Goodput(Study):
    """The best coded downlink goodput with each estimator, beside its capacity bound.

    Both are bits a downlink symbol for each user, after any downlink pilots. A trial chooses among --modulations, and
    the code rate unless --code-rate is given; the goodput is then measured on fresh frames. Users decide after the
    whole slot, as the bound supposes. On ofdm or a moving channel there is no bound: each estimator is set beside the
    genie, on the same frames. Without impairments, ofdm is worked out on the grid, with no transforms. In a network
    each user gets a modulation and a rate of its own.
    """

    modulations: tuple[str, ...] = parameter(",".join(_QAMS), str, "Those to choose among.", choices=_QAMS, many=True)
    packets: int = parameter(1000, int, "Packets to measure on, over all users.", low=1, high=10**6)
    trial_packets: int = parameter(100, int, "Packets that choose the modulation and rate.", low=1, high=10**6)
    draws: int = parameter(20_000, int, "Coherence blocks to draw for the bound.", low=100, high=200_000)

    figures: ClassVar = {"goodput": "Goodput, bit/symbol", "bound": "Bound, bit/symbol", "of_genie": "Of genie's"}
    fixed: ClassVar = {"modulation": "16qam", "decide": "slot"}
    unused: ClassVar = Study.unused.union(fixed) - {"subbands", "code_rate", "decoder_iterations"}

    def unused_in(self, scenario: Scenario) -> frozenset[str]:
        if is_streamed(scenario):
            return self.unused | {"draws"}
        nothing_to_choose = len(self.modulations) == 1 and scenario.code_rate and not scenario.networked
        return self.unused | {"trial_packets"} if nothing_to_choose else self.unused

    def prepare(self, scenario: Scenario) -> Scenario:
        from dsp_blocks._adapters import sample_count
        from dsp_blocks._coding import Undecodable
        from dsp_blocks._core import HIGHEST_RATE

        if scenario.uplink:
            raise InputError("uplink: this study is of the downlink; use `pilotless run --uplink --code-rate R`")
        if is_streamed(scenario) and scenario.networked:
            raise InputError("doppler: in a network this study is of block fading; use `pilotless run --code-rate R`")
        if is_streamed(scenario):
            scenario = prepare_streamed(scenario)
        else:
            scenario = super().prepare(scenario).replace(**ONE_WORKER)
            for kind in scenario.algorithms.estimators.values():
                sample_count(scenario, kind, True, False)
        check_memory(scenario)
        undecodable = []  # the trial passes over such codes
        for modulation in self.modulations:  # each must hold a packet, and keep to the size limit
            try:
                slot_code_of(scenario.replace(modulation=modulation, code_rate=scenario.code_rate or HIGHEST_RATE))
            except Undecodable as error:
                undecodable.append(error)
        if len(undecodable) == len(self.modulations) and (scenario.code_rate or undecodable[0].at_every_rate):
            raise undecodable[0]
        return scenario

    def parts(self, scenario: Scenario) -> int:
        """One for each estimator, and one for the bounds."""
        return len(contenders(scenario)) if is_streamed(scenario) else len(scenario.estimator) + 1

    def measure(self, scenario: Scenario, part: int) -> Any:
        from flowgraphs._studies.best_code import choose_code, measure_code
        from flowgraphs._studies.slot_scores import best_goodput
        from flowgraphs._studies.user_codes import goodput_by_user

        if is_streamed(scenario):
            name, alone = contenders(scenario)[part]
            return {name: best_goodput(alone, self.modulations, self.trial_packets, self.packets)}
        if part == len(scenario.estimator):
            return self._bounds(scenario)
        name, alone = str(scenario.estimator[part]), scenario.replace(estimator=scenario.estimator[part])
        if scenario.networked:
            return {name: goodput_by_user(alone, self.modulations, self.trial_packets, self.packets)}
        return {name: measure_code(choose_code(alone, self.modulations, self.trial_packets), self.packets)}

    def _bounds(self, scenario: Scenario) -> dict[str, list[float]]:
        """Each bound from all draws, then from each section. An estimator of samples may need a QAM, and has none."""

        kinds = {name: kind for name, kind in scenario.algorithms.estimators.items() if not kind.needs_samples}
        listed = [name for name in scenario.estimator if name in kinds] or "blind"
        gaussian = scenario.replace(estimator=listed, modulation="gaussian", code_rate=0)
        bounds = Bounds(gaussian, self.draws, "goodput")
        rates = [bounds.rates(), *(bounds.rates(slice(first, None, SECTIONS)) for first in range(SECTIONS))]
        pilot_share = scenario.users / scenario.downlink_symbols
        return {
            name: [float(some[name].mean()) * (1 - pilot_share * kind.needs_pilots) for some in rates]
            for name, kind in kinds.items()
        }

    def summarise(self, scenario: Scenario, parts: list[Any]) -> tuple[list[Row], dict[str, Any]]:
        from scipy.stats import binomtest

        from flowgraphs._studies.user_codes import user_figures

        rows, (*parts, bounds) = [], [*parts, {}] if is_streamed(scenario) else parts
        runs = {name: run for part in parts for name, run in part.items()}
        if scenario.networked:
            figures = {name: user_figures(run) for name, run in runs.items()}
            rows = [{"estimator": name} | row | _bound(bounds, name) for name, (row, _) in figures.items()]
            return rows, {"users": {name: users for name, (_, users) in figures.items()}} | BoundStudy.mapped(scenario)
        genie = next((runs[name] for name, kind in scenario.algorithms.estimators.items() if kind.needs_truth), None)
        for name, run in runs.items():
            delivered = binomtest(run["packets"] - run["failed"], run["packets"])
            shares = (delivered.statistic, *delivered.proportion_ci())  # Clopper and Pearson's interval
            rows.append(
                {"estimator": name, "modulation": run["modulation"], "code_rate": run["code_rate"]}
                | {"block_error_rate": run["failed"] / run["packets"]}
                | bracket("goodput", *(share * run["ceiling"] for share in shares))
                | _bound(bounds, name)
            )
            if len(run.get("delivered", ())) >= SECTIONS:
                rows[-1] |= _by_sections(rows[-1], run, genie)
        return rows, {}

    @classmethod
    def draw(cls, result: dict[str, Any]) -> "Figure":
        from flowgraphs._studies.goodput_plot import draw_goodput
        from flowgraphs._studies.plot import draw_network_rates

        if "network" in result:
            goodputs = {name: users["goodput"] for name, users in result["users"].items()}
            return draw_network_rates(cls, result, goodputs, "Goodput, bit/symbol")
        return draw_goodput(cls, result)


def _bound(bounds: dict[str, list[float]], name: str) -> Row:
    return interval("bound", bounds[name][0], bounds[name][1:]) if name in bounds else bracket("bound", None)


def _by_sections(row: Row, run: dict[str, Any], genie: dict[str, Any] | None) -> Row:
    """Users of one frame may fail together, and frames of one drop, so the spread is taken over stretches of frames."""

    def sections(of: dict[str, Any]) -> np.ndarray:
        parts = np.array_split(of["delivered"], min(len(of["delivered"]), 2 * SECTIONS))
        return np.array([part.mean() for part in parts]) * of["ceiling"] * len(of["delivered"]) / of["packets"]

    _, low, high = interval("goodput", row["goodput"], own := sections(run)).values()
    low, high = min(low, row["goodput_low"]), min(max(high, row["goodput_high"]), run["ceiling"])
    figures = bracket("goodput", row["goodput"], low, high)
    if genie and genie is not run and (best := genie["ceiling"] * (1 - genie["failed"] / genie["packets"])):
        ratio = row["goodput"] / best
        *_, high = interval("of_genie", ratio, (own - ratio * sections(genie)) / best).values()  # to first order
        half = max(high - ratio, 3 / run["packets"] * run["ceiling"] / best)  # if no packet has told the two apart
        figures |= bracket("of_genie", ratio, max(ratio - half, 0.0), ratio + half)
    return figures


STUDY = Goodput
