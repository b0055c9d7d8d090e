"""``pilotless study goodput``."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from dsp_blocks._core import BITS_PER_SYMBOL, HIGHEST_RATE, Array, InputError, parameter
from dsp_blocks._scenario import Scenario
from flowgraphs._studies.base import SECTIONS, Row, Study, bracket, check_samples, interval
from flowgraphs._studies.bounded import Bounds, mapped
from flowgraphs._studies.streaming import contenders, is_streamed, on_one_worker, with_baselines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QAMS = tuple(name for name, bits in BITS_PER_SYMBOL.items() if bits)


@dataclass(frozen=True, kw_only=True)
class Goodput(Study):
    """The best coded downlink goodput with each estimator, beside its capacity bound.

    Both are bits a downlink symbol for each user, after any downlink pilots. A trial chooses among --modulations, and
    unless they are given the --code-rate and on ofdm the --llr-scale; the goodput is then measured on fresh frames.
    Users decide after the whole slot, as the bound supposes. On ofdm or a moving channel there is no bound: each
    estimator is set beside the genie, on the same frames. Without impairments, ofdm is worked out on the grid, with no
    transforms. In a network each user gets a modulation and a rate of its own.
    """

    modulations: tuple[str, ...] = parameter(",".join(_QAMS), str, "Those to choose among.", choices=_QAMS, many=True)
    packets: int = parameter(1000, int, "Packets to measure on, over all users.", low=1, high=10**6)
    trial_packets: int = parameter(100, int, "Packets that choose the modulation and rate.", low=1, high=10**6)
    draws: int = parameter(20_000, int, "Coherence blocks to draw for the bound.", low=100, high=200_000)
    chooses_rate: bool = True
    chooses_scale: bool = True  # on OFDM

    figures: ClassVar = {"goodput": "Goodput, bit/symbol", "bound": "Bound, bit/symbol", "of_genie": "Of genie's"}
    streams: ClassVar = True
    fixed: ClassVar = {"modulation": "16qam", "decide": "slot"}
    unused: ClassVar = Study.unused.union(fixed) - {"subbands", "code_rate", "decoder_iterations", "llr_scale"}

    def unused_in(self, scenario: Scenario) -> frozenset[str]:
        nothing_to_choose = len(self.modulations) == 1 and not (self.chooses_rate or self._scales(scenario))
        return self.unused.union(["draws"] * is_streamed(scenario), ["trial_packets"] * nothing_to_choose)

    def settled(self, scenario: Scenario) -> Self:
        """A scenario on OFDM has a code rate even if none was asked for."""
        rate, scale = (scenario.given.get(name) for name in ("code_rate", "llr_scale"))
        return dataclasses.replace(self, chooses_rate=not rate, chooses_scale=not scale)

    def _scales(self, scenario: Scenario) -> bool:
        return self.chooses_scale and scenario.ofdm

    def prepare(self, scenario: Scenario) -> Scenario:
        from dsp_blocks._coding import Undecodable
        from dsp_blocks._parts import slot_code_of

        if scenario.uplink:
            raise InputError("uplink: this study is of the downlink; use `pilotless run --uplink --code-rate R`")
        if is_streamed(scenario):
            scenario = with_baselines(scenario)
        else:
            check_samples(scenario := super().prepare(scenario), leave_one_out=True)
        scenario = on_one_worker(scenario)
        rate = HIGHEST_RATE if self.chooses_rate else scenario.code_rate
        undecodable = []  # the trial passes over such codes
        for modulation in self.modulations:  # each must hold a packet, and keep to the size limit
            try:
                slot_code_of(scenario.replace(modulation=modulation, code_rate=rate))
            except Undecodable as error:
                undecodable.append(error)
        if len(undecodable) == len(self.modulations) and (not self.chooses_rate or undecodable[0].at_every_rate):
            raise undecodable[0]
        return scenario

    def parts(self, scenario: Scenario) -> int:
        """One for each row, and then one for any bounds."""
        return len(contenders(scenario)) + (not is_streamed(scenario))

    def measure(self, scenario: Scenario, part: int) -> Any:
        from flowgraphs._studies.code_search import RATES, best_goodput

        if part == len(rows := contenders(scenario)):
            return self._bounds(scenario)
        rates = RATES if self.chooses_rate else [scenario.code_rate]
        counts = self.trial_packets, self.packets
        return best_goodput(rows[part].scenario, self.modulations, rates, *counts, scales=self._scales(scenario))

    def _bounds(self, scenario: Scenario) -> dict[str, list[float]]:
        """Each bound from all draws, then from each section. An estimator of samples may need a QAM, and has none."""
        kinds = {name: kind for name, kind in scenario.algorithms.estimators.items() if not kind.needs_samples}
        listed = [name for name in scenario.estimator if name in kinds] or "blind"
        gaussian = scenario.replace(estimator=listed, modulation="gaussian", code_rate=0)
        bounds = Bounds(gaussian, self.draws, "goodput")
        rates = [bounds.rates(), *(bounds.rates(slice(first, None, SECTIONS)) for first in range(SECTIONS))]
        pilot_share = scenario.pilot_ports / scenario.downlink_symbols
        return {
            name: [float(some[name].mean()) * (1 - pilot_share * kind.needs_pilots) for some in rates]
            for name, kind in kinds.items()
        }

    def summarise(self, scenario: Scenario, parts: list[Any]) -> tuple[list[Row], dict[str, Any]]:
        runs = {name: run for (name, _), run in zip(contenders(scenario), parts, strict=False)}
        streamed, rows, users = is_streamed(scenario), [], {}
        bounds = {} if streamed else parts[-1]
        genie = next((runs[name] for name, kind in scenario.algorithms.estimators.items() if kind.needs_truth), None)
        for name, run in runs.items():
            delivered = np.array(run["delivered"])
            code = {key: run[key] for key in ("modulation", "code_rate")}
            users[name] = code | {"goodput": goodputs(run).mean(axis=0)}
            shown = ("by user", None) if scenario.networked else (own[0] for own in code.values())
            row = {"estimator": name} | dict(zip(code, shown, strict=True))
            if scenario.ofdm:
                row["llr_scale"] = run["llr_scale"]
            row["block_error_rate"] = np.mean(delivered == 0)
            row |= _goodput(run, scenario.networked, streamed)
            row |= interval("bound", bounds[name][0], bounds[name][1:]) if name in bounds else bracket("bound", None)
            if streamed and genie and genie is not run and len(delivered) >= SECTIONS and goodputs(genie).any():
                ratio, half = ratio_of(run, genie)
                row |= bracket("of_genie", ratio, max(ratio - half, 0.0), ratio + half)
            rows.append(row)
        return rows, {"users": users} | mapped(scenario) if scenario.networked else {}

    @classmethod
    def draw(cls, result: dict[str, Any]) -> "Figure":
        from flowgraphs._studies.goodput_plot import draw_goodput
        from flowgraphs._studies.plot import draw_network_rates

        if "network" in result:
            by_name = {name: users["goodput"] for name, users in result["users"].items()}
            return draw_network_rates(cls, result, by_name, "Goodput, bit/symbol")
        return draw_goodput(cls, result)


def goodputs(run: dict[str, Any]) -> Array:
    """``(frames, users)``, from what ``best_goodput`` returns."""
    return np.multiply(run["delivered"], run["ceiling"])


def _stretches(run: dict[str, Any]) -> Array:
    """The goodput in some stretches of frames, since the frames of one drop may fail together."""
    own = goodputs(run)
    return np.array([some.mean() for some in np.array_split(own, min(len(own), 2 * SECTIONS))])


def _goodput(run: dict[str, Any], by_user: bool, streamed: bool) -> Row:
    """Packets of one code have Clopper and Pearson's interval. Users of one frame may fail together if it is
    ``streamed``, and codes ``by_user`` differ in size; then Student's holds, if it is the wider."""
    from scipy.stats import binomtest

    own, ceiling = goodputs(run), np.mean(run["ceiling"])
    goodput, ends = own.mean(), []
    if not by_user:
        count, ceiling = np.count_nonzero(own), run["ceiling"][0]
        goodput = count * ceiling / own.size  # to the last bit as in a run
        ends += [share * ceiling for share in binomtest(int(count), own.size).proportion_ci()]
    if by_user or (streamed and len(own) >= SECTIONS):
        _, low, high = interval("", goodput, _stretches(run) if streamed else own.mean(axis=1)).values()
        ends += [low, min(high, ceiling) if streamed else high]
    return bracket("goodput", goodput, min(ends), max(ends))


def ratio_of(run: dict[str, Any], other: dict[str, Any]) -> tuple[float, float]:
    """That of two goodputs, and half its 95% interval. Both met the same frames, so that is narrow."""
    own, base = goodputs(run), goodputs(other).mean()
    ratio = own.mean() / base
    *_, high = interval("", ratio, (_stretches(run) - ratio * _stretches(other)) / base).values()  # to first order
    return ratio, max(high - ratio, 3 / own.size * np.mean(run["ceiling"]) / base)  # if no packet has told them apart
