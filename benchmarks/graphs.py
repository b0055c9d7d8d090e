"""Our side of the throughput benchmarks: real flowgraphs, timed by their own frame clock after warm-up."""

import numpy as np

import dsp_blocks as dsp
from benchmarks.timing import Trial
from flowgraphs import Flowgraph, run


class Recorded(dsp.Source):
    """The same samples in every frame, in place of a radio or a payload."""

    def __init__(self, scenario: dsp.Scenario, slot: dsp.Slot, ports: int) -> None:
        self.output = dsp.Output(scenario.subbands, ports)
        self.slots = (slot,)
        shape = (scenario.frame.lengths[slot], scenario.subbands, 2 * ports)
        self._samples = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)

    def work(self, span: dsp.Span) -> None:
        self.output.send(self._samples[span.offset : span.offset + span.count], span)


class RecordedWeights(dsp.Source):
    """The same precoding weights in every frame."""

    slots = (dsp.Slot.UPLINK_PILOTS,)

    def __init__(self, scenario: dsp.Scenario) -> None:
        self.output = dsp.Output(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self._weights = dsp.draw_channel(scenario)[None]

    def work(self, span: dsp.Span) -> None:
        if span.offset == 0:
            self.output.send(self._weights, span)


class Discard(dsp.Block):
    """Takes the antennas' samples, in place of a radio."""

    def __init__(self, scenario: dsp.Scenario) -> None:
        self.input = dsp.Input(scenario.subbands, scenario.antennas)

    def work(self, chunk: dsp.Chunk) -> None:
        pass


def base_station(scenario: dsp.Scenario) -> Trial:
    """Pilots and symbols in, precoded samples out."""

    def trial() -> float:
        graph = Flowgraph(scenario)
        pilots = Recorded(scenario, dsp.Slot.UPLINK_PILOTS, scenario.antennas)
        symbols, precoder = Recorded(scenario, dsp.Slot.DOWNLINK_DATA, scenario.users), dsp.Precoder(scenario)
        graph.connect(pilots, dsp.ChannelEstimator(scenario), dsp.Beamformer(scenario), precoder.weights)
        graph.connect(symbols, precoder, Discard(scenario))
        return _time_of_a_block(graph)

    return trial


def precoder(scenario: dsp.Scenario) -> Trial:
    """The precoding product alone, with new weights in every frame."""

    def trial() -> float:
        graph, block, weights = Flowgraph(scenario), dsp.Precoder(scenario), RecordedWeights(scenario)
        graph.connect(weights, block.weights)
        graph.connect(Recorded(scenario, dsp.Slot.DOWNLINK_DATA, scenario.users), block, Discard(scenario))
        return _time_of_a_block(graph)

    return trial


def _time_of_a_block(graph: Flowgraph) -> float:
    rate = graph.run().frames_per_second
    assert rate
    return 1 / (rate * graph.scenario.subbands)


def whole_link(scenario: dsp.Scenario) -> Trial:
    """``pilotless run``: fading, noise, both directions, the receiver and the scoring."""
    return lambda: 1 / run(scenario)["blocks_per_second"]
