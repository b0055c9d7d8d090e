"""What lies between the two ends' symbols: the OFDM blocks at either end's radio, and the emulated air."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from dsp_blocks._algorithms import channel_model
from dsp_blocks._blocks import ArraySynchroniser, BeaconSender, OfdmDemodulator, OfdmModulator, PilotGate
from dsp_blocks._core import Frame, Output, Slot
from dsp_blocks._probes import GridTruth, RadioTruth, TrueGain
from dsp_blocks._scenario import Scenario
from flowgraphs._links.payload import Truth
from flowgraphs._links.routing import AIR, BASE_STATION, USERS, add_comb_remover, feed, join
from flowgraphs._runtime import Flowgraph, Outcome
from hw._emulation import EmulatedLink, Loopback
from hw._modem import ArrayEnd, PilotListener, Transmitter, UplinkListener, UplinkTimer, UserEnd, UserSynchroniser
from hw._radio import Air


class ArrayEdge:
    """The array's modem, with the blocks that touch the radio in the group ``radio``.

    The radio hears the pilots, is handed the beacon and the downlink, and only then is asked for the uplink data,
    which therefore never holds the downlink up. ``heard`` are the samples of those slots. ``last`` are the frame's
    latest state, and what else must have come before the radio is through with the frame.
    """

    def __init__(
        self, graph: Flowgraph, end: ArrayEnd, radio: str, synchroniser: ArraySynchroniser, beacon: BeaconSender
    ) -> None:
        self._graph, self._end, self._radio = graph, end, radio
        self.synchroniser, self._beacon = synchroniser, beacon
        self.sent: list[Output] = []
        self.heard: list[Output] = []
        self.last: list[Output] = []

    def pilots(self, after: Output) -> Output:
        """The pilots' symbols, read once ``after`` has come."""
        graph, scenario, synchroniser = self._graph, self._graph.scenario, self.synchroniser
        self.listener = listener = graph.add(PilotListener(self._end, [after], scenario.chunk), self._radio, "Radio in")
        feed(graph, listener, after=[after])
        feed(graph, synchroniser, input=listener.preamble, frame=listener.frame, ratios=listener.ratios)
        feed(graph, self._beacon, input=synchroniser.message, factors=synchroniser.transmit_factors)
        self._transmit(self._beacon.output, "Radio out, beacon")
        symbols = self._demodulated(listener.output, BASE_STATION, "pilots")
        return feed(graph, PilotGate(scenario), input=symbols, absent=synchroniser.absent).output

    def send(self, downlink: Sequence[Output]) -> None:
        """Modulate each worker's share of the precoded symbols, on that worker, and transmit it."""
        graph, factors = self._graph, self.synchroniser.transmit_factors
        for share in downlink:
            modulator = feed(graph, OfdmModulator(graph.scenario, self._end.ports), input=share, factors=factors)
            self._transmit(modulator.output, "Radio out")
        self.last = [self.listener.state, *self.sent]

    def data(self, group: str) -> Output:
        """After ``send``: the symbols of the uplink data, demodulated in ``group``."""
        listener = UplinkListener(self._end, Slot.UPLINK_DATA, self.last, self._graph.scenario.chunk)
        feed(self._graph, self._graph.add(listener, self._radio, "Radio in, data"), after=self.last)
        self.last = [listener.state]
        return self._demodulated(listener.output, group, "data")

    def _transmit(self, samples: Output, name: str) -> None:
        transmitter = self._graph.add(Transmitter([self._end], samples.per_frame), self._radio, name)
        self._graph.connect(samples, transmitter)
        self.sent.append(transmitter.sent)

    def _demodulated(self, samples: Output, group: str, name: str) -> Output:
        self.heard.append(samples)
        graph = self._graph
        demodulator = graph.add(OfdmDemodulator(graph.scenario, self._end.ports), group, f"OfdmDemodulator {name}")
        return feed(graph, demodulator, input=samples, factors=self.synchroniser.receive_factors).output


class UserEdge:
    """The modems of some users side by side, with the blocks that touch their radios in the group ``radio``."""

    def __init__(self, graph: Flowgraph, ends: Sequence[UserEnd], radio: str) -> None:
        self._graph, self._ends, self._radio = graph, ends, radio

    def send(self, uplink: Output, after: Output, ahead: int = 0) -> Output:
        """Transmit the uplink, ``ahead`` frames before its downlink. Returns the transmitter's ``sent``."""
        graph = self._graph
        modulator = graph.add(OfdmModulator(graph.scenario, len(self._ends)), self._radio, "OfdmModulator uplink")
        transmitter = graph.add(Transmitter(self._ends), self._radio, "Radio out, uplink")
        graph.connect(after, graph.add(UplinkTimer(self._ends, after, ahead), self._radio), modulator.factors)
        graph.connect(uplink, modulator, transmitter)
        return transmitter.sent

    def downlink(self, after: Sequence[Output], faintest: float | None = None) -> Output:
        """The downlink's symbols at unit noise, read once all of ``after`` have come."""
        graph, scenario, users = self._graph, self._graph.scenario, len(self._ends)
        self.synchroniser = graph.add(UserSynchroniser(self._ends, after, scenario.chunk, faintest), self._radio)
        feed(graph, self.synchroniser, after=after)
        group = USERS if scenario.user_workers == "bank" or users == 1 else self._radio
        demodulator = graph.add(OfdmDemodulator(scenario, users), group, "OfdmDemodulator downlink")
        return feed(graph, demodulator, input=self.synchroniser.output, factors=self.synchroniser.factors).output


class Medium(ABC):
    """Wires the uplink first, and then the downlink."""

    frames: Output | None = None  # after ``uplink``: a ``PilotListener``'s, if frames have other numbers on the air

    @abstractmethod
    def uplink(self, sent: Output) -> Output:
        """From what the users send, to a stream in which the base station hears their pilots."""

    @abstractmethod
    def downlink(self, shares: list[Output]) -> tuple[Output, Output]:
        """From what each worker precodes: what the users hear, and a stream that has any uplink data."""

    @abstractmethod
    def truth(self, weights: Output, sent: Output, received: Output) -> Truth:
        """What a genie is told, given the base station's weights, and all users' data symbols at either end."""

    @abstractmethod
    def drop(self, frame: int) -> int:
        """Which realisation of the channel the present frame meets. It must be asked in the group of the air."""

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
        return feed(self._graph, self._up, input=sent).output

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

    def drop(self, frame: int) -> int:
        return self._fading.model.drop(frame)


class RadioAir(Medium):
    """Both ends' modems, and the emulated radios between them."""

    def __init__(self, graph: Flowgraph) -> None:
        self._link = link = graph.add(EmulatedLink(graph.scenario), AIR)
        synchroniser, beacon = link.beaconing.synchroniser, link.beaconing.sender
        graph.group(AIR, synchroniser, beacon)  # the link also runs them, in frames that carry no data
        self.array = ArrayEdge(graph, link.array, AIR, synchroniser, beacon)
        self._users = UserEdge(graph, link.users, AIR)
        self._graph, self._has_data = graph, graph.scenario.uplink

    def uplink(self, sent: Output) -> Output:
        self._pilots = self.array.pilots(self._users.send(sent, self._link.output))
        self.frames = self.array.listener.frame
        return self._pilots

    def downlink(self, shares: list[Output]) -> tuple[Output, Output]:
        self.array.send(shares)
        data = self.array.data(BASE_STATION) if self._has_data else self._pilots
        return self._users.downlink(self.array.sent), data

    def truth(self, weights: Output, sent: Output, received: Output) -> Truth:
        graph, probe = self._graph, self._graph.add(RadioTruth(self._graph.scenario, self._link), AIR)
        data, _ = add_comb_remover(graph, received, range(graph.scenario.users), None)
        factors = self.array.synchroniser.transmit_factors
        feed(graph, probe, received=data, sent=sent, frame=self._link.output, factors=factors, weights=weights)
        return Truth(probe.output, probe.noise)

    def drop(self, frame: int) -> int:
        return self._link.drop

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
