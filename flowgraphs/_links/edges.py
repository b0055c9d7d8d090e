"""The OFDM blocks between the link's symbols and a sampled radio, at either end."""

from collections.abc import Sequence

from dsp_blocks._blocks import ArraySynchroniser, BeaconSender, OfdmDemodulator, OfdmModulator, PilotGate
from dsp_blocks._core import Output, Slot
from flowgraphs._links.routing import BASE_STATION, USERS
from flowgraphs._runtime import Flowgraph
from hw._modem import ArrayEnd, PilotListener, Transmitter, UplinkListener, UplinkTimer, UserEnd, UserSynchroniser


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
        graph.connect(after, listener.after[0])
        graph.connect(listener.preamble, synchroniser)
        graph.connect(listener.frame, synchroniser.frame)
        graph.connect(listener.ratios, synchroniser.ratios)
        graph.connect(synchroniser.message, self._beacon)
        graph.connect(synchroniser.transmit_factors, self._beacon.factors)
        self._transmit(self._beacon.output, "Radio out, beacon")
        graph.connect(self._demodulated(listener.output, BASE_STATION, "pilots"), gate := PilotGate(scenario))
        graph.connect(synchroniser.absent, gate.absent)
        return gate.output

    def send(self, downlink: Sequence[Output]) -> None:
        """Modulate each worker's share of the precoded symbols, on that worker, and transmit it."""
        graph = self._graph
        for share in downlink:
            graph.connect(share, modulator := OfdmModulator(graph.scenario, self._end.ports))
            graph.connect(self.synchroniser.transmit_factors, modulator.factors)
            self._transmit(modulator.output, "Radio out")
        self.last = [self.listener.state, *self.sent]

    def data(self, group: str) -> Output:
        """After ``send``: the symbols of the uplink data, demodulated in ``group``."""
        listener = UplinkListener(self._end, Slot.UPLINK_DATA, self.last, self._graph.scenario.chunk)
        self._graph.add(listener, self._radio, "Radio in, data")
        for stream, port in zip(self.last, listener.after, strict=True):
            self._graph.connect(stream, port)
        self.last = [listener.state]
        return self._demodulated(listener.output, group, "data")

    def _transmit(self, samples: Output, name: str) -> None:
        transmitter = self._graph.add(Transmitter([self._end], samples.per_frame), self._radio, name)
        self._graph.connect(samples, transmitter)
        self.sent.append(transmitter.sent)

    def _demodulated(self, samples: Output, group: str, name: str) -> Output:
        self.heard.append(samples)
        demodulator = OfdmDemodulator(self._graph.scenario, self._end.ports)
        self._graph.connect(samples, self._graph.add(demodulator, group, f"OfdmDemodulator {name}"))
        self._graph.connect(self.synchroniser.receive_factors, demodulator.factors)
        return demodulator.output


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
        for sent, port in zip(after, self.synchroniser.after, strict=True):
            graph.connect(sent, port)
        group = USERS if scenario.user_workers == "bank" or users == 1 else self._radio
        demodulator = graph.add(OfdmDemodulator(scenario, users), group, "OfdmDemodulator downlink")
        graph.connect(self.synchroniser, demodulator)
        graph.connect(self.synchroniser.factors, demodulator.factors)
        return demodulator.output
