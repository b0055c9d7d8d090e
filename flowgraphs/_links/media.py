"""The emulated air between the two ends of a flowgraph that holds the whole link."""

from abc import ABC, abstractmethod
from typing import Any

from dsp_blocks._algorithms import channel_model
from dsp_blocks._core import Frame, Output
from dsp_blocks._probes import GridTruth, RadioTruth, TrueGain
from dsp_blocks._scenario import Scenario
from flowgraphs._links.edges import ArrayEdge, UserEdge
from flowgraphs._links.reception import Truth
from flowgraphs._links.routing import AIR, BASE_STATION, add_comb_remover, join
from flowgraphs._runtime import Flowgraph, Outcome
from hw._emulation import EmulatedLink, Loopback
from hw._radio import Air


class Medium(ABC):
    """Wires the uplink first, and then the downlink."""

    @abstractmethod
    def uplink(self, sent: Output) -> Output:
        """From what the users send, to a stream in which the base station hears their pilots."""

    @abstractmethod
    def downlink(self, shares: list[Output]) -> tuple[Output, Output]:
        """From what each worker precodes: what the users hear, and a stream that has any uplink data."""

    @abstractmethod
    def truth(self, weights: Output, sent: Output, received: Output) -> Truth:
        """What a genie is told, given the base station's weights, and all users' data symbols at either end."""

    def figures(self, outcome: Outcome, learned: dict[str, Any]) -> dict[str, Any]:
        """What the radios counted and learned, if there are any. ``learned`` is the channel estimator's report."""
        return {}


class GridAir(Medium):
    """The channel applied to each symbol, with no transforms and no radios."""

    def __init__(self, graph: Flowgraph) -> None:
        ends, frame = Loopback(graph.scenario), graph.scenario.frame
        if graph.scenario.pilot_rows:  # they lie among the data
            frame = Frame((*frame.lengths[:3], 0, graph.scenario.downlink_symbols))
        self._up = graph.add(Air(ends.users, ends.base_station, frame), AIR, "Uplink air")
        self._down = graph.add(Air(ends.base_station, ends.users, frame), AIR, "Downlink air")
        self._graph, self._fading = graph, ends.fading

    def uplink(self, sent: Output) -> Output:
        self._graph.connect(sent, self._up)
        return self._up.output

    def downlink(self, shares: list[Output]) -> tuple[Output, Output]:
        self._graph.connect(join(self._graph, shares, AIR, int(self._graph.scenario.sites > 1)), self._down)
        return self._down.output, self._up.output

    def truth(self, weights: Output, sent: Output, received: Output) -> Truth:
        graph = self._graph
        if not graph.scenario.ofdm:
            graph.connect(weights, probe := graph.add(TrueGain(graph.scenario, self._fading), AIR))
            return Truth(probe.output)
        grid = graph.add(GridTruth(graph.scenario, self._fading), AIR)
        graph.connect(weights, grid.weights)
        return Truth(grid.output, grid.noise)


class RadioAir(Medium):
    """Both ends' modems, and the emulated radios between them."""

    def __init__(self, graph: Flowgraph) -> None:
        self._link = link = graph.add(EmulatedLink(graph.scenario), AIR)
        synchroniser, beacon = link.beaconing.synchroniser, link.beaconing.sender
        graph.group(AIR, synchroniser, beacon)  # the link also runs them, in frames that carry no data
        self.array, self._users = (
            ArrayEdge(graph, link.array, AIR, synchroniser, beacon),
            UserEdge(graph, link.users, AIR),
        )
        self._graph, self._has_data = graph, graph.scenario.uplink

    def uplink(self, sent: Output) -> Output:
        self._pilots = self.array.pilots(self._users.send(sent, self._link.output))
        return self._pilots

    def downlink(self, shares: list[Output]) -> tuple[Output, Output]:
        self.array.send(shares)
        data = self.array.data(BASE_STATION) if self._has_data else self._pilots
        return self._users.downlink(self.array.sent), data

    def truth(self, weights: Output, sent: Output, received: Output) -> Truth:
        graph, probe = self._graph, self._graph.add(RadioTruth(self._graph.scenario, self._link), AIR)
        graph.connect(add_comb_remover(graph, received, range(graph.scenario.users), None)[0], probe.received)
        graph.connect(sent, probe.sent)
        graph.connect(self._link.output, probe.frame)
        graph.connect(self.array.synchroniser.transmit_factors, probe.factors)
        graph.connect(weights, probe.weights)
        return Truth(probe.output, probe.noise)

    def figures(self, outcome: Outcome, learned: dict[str, Any]) -> dict[str, Any]:
        array, users = outcome.report(self.array.listener), outcome.report(self._users.synchroniser)
        if not (array and users):
            return {}
        return {"radio": {"base_station": array | outcome.report(self.array.synchroniser) | learned} | users}


def loses_phase(scenario: Scenario) -> bool:
    """Whether the phase must be tracked. On OFDM it must, unless no radio, motion or delay can turn it."""
    if scenario.behind_radios or not scenario.ofdm:
        return scenario.behind_radios
    model = channel_model(scenario)
    return not model.block_fading or model.longest_delay > 0
