"""The modulation and code rate that give a scenario's one estimator the most goodput, and that goodput."""

import math
from collections.abc import Sequence
from typing import Any

from dsp_blocks._blocks import BitSource
from dsp_blocks._core import BITS_PER_SYMBOL, HIGHEST_RATE, LOWEST_RATE, Slot
from dsp_blocks._parts import symbols_spent
from dsp_blocks._probes import RateProbe
from dsp_blocks._scenario import Scenario
from flowgraphs._jobs import ScoredLink
from flowgraphs._links import add_link, add_soft_demapper, add_source
from flowgraphs._runtime import Flowgraph

RATES = [steps / 200 for steps in range(round(200 * LOWEST_RATE), round(200 * HIGHEST_RATE) + 1)]
FIRST_TRIAL_FRAME = 2**24  # past any that is measured on: the best of many on the same draws would be too good


def probe_rates(
    scenario: Scenario, rates: Sequence[float], first_frame: int, tries: Sequence[Sequence[float]] | None = None
) -> dict[str, Any]:
    """Stream the link uncoded, and give the report of a ``RateProbe`` on its one receiver."""
    graph = Flowgraph(scenario, first_frame=first_frame)
    source, probe = BitSource(scenario), RateProbe(scenario, rates, tries)
    ((reception,),) = add_link(graph, add_source(graph, source)).banks
    graph.connect(add_soft_demapper(graph, reception), probe)
    graph.connect(source, probe.sent)
    return graph.run().report(probe)


def _trial(scenario: Scenario, rates: Sequence[float]) -> list[tuple[float, float]]:
    """The goodput at each rate that holds a packet, with that rate."""
    report = probe_rates(scenario, rates, FIRST_TRIAL_FRAME)
    symbols = scenario.frames * scenario.users * symbols_spent(scenario, Slot.DOWNLINK_DATA)
    codes = enumerate(zip(report["payloads"], report["rates"], strict=True))
    return [(8 * size * (report["borne"] > place).sum() / symbols, rate) for place, (size, rate) in codes]


def choose_code(scenario: Scenario, modulations: Sequence[str], packets: int) -> Scenario:
    """The scenario with the best of the modulations, and the best rate unless it has one. Ties go to the sturdier."""
    rates = [scenario.code_rate] if scenario.code_rate else RATES
    if len(modulations) == len(rates) == 1:
        return scenario.replace(modulation=modulations[0])
    best = (0.0, modulations[0], rates[-1])
    for modulation in sorted(modulations, key=BITS_PER_SYMBOL.__getitem__, reverse=True):
        if BITS_PER_SYMBOL[modulation] * rates[-1] < best[0]:
            break
        uncoded = scenario.replace(modulation=modulation, code_rate=0, frames=math.ceil(packets / scenario.users))
        for goodput, rate in reversed(_trial(uncoded, rates)):
            if goodput >= best[0]:
                best = (goodput, modulation, rate)
    return scenario.replace(modulation=best[1], code_rate=best[2])


def measure_code(scenario: Scenario, packets: int) -> dict[str, Any]:
    """Run the coded link as ``pilotless run`` does, and count at least so many packets."""
    link = ScoredLink(scenario.replace(frames=math.ceil(packets / scenario.users)))
    (figures,) = link.run()["estimators"].values()
    return {
        "modulation": scenario.modulation,
        "code_rate": scenario.code_rate,
        "packets": figures["blocks"],
        "failed": round(figures["block_error_rate"] * figures["blocks"]),
        "ceiling": link.most_goodput(Slot.DOWNLINK_DATA),
    }
