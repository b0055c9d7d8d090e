"""What the streamed link's one receiver makes of each slot: the rates that it bears, its packets, and its error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp_blocks._algorithms import channel_model, frames_after_learning
from dsp_blocks._blocks import BitSource, PacketProbe, PacketSource
from dsp_blocks._core import Array, Block
from dsp_blocks._parameters import PARAMETERS
from dsp_blocks._probes import RateProbe, TrackingErrorProbe
from dsp_blocks._scenario import Scenario
from flowgraphs._links import add_decoder, add_link, add_payload, add_source
from flowgraphs._runtime import Flowgraph


def _with_learning(scenario: Scenario, first: int, frames: range) -> tuple[range, range]:
    """An endless stream from the drop of the ``first`` frame that counts, and the places of the ``frames`` in it."""
    start = passed = first
    if each := frames_after_learning(scenario):
        start, passed = first // each * channel_model(scenario).drop_frames, first - first % each
    return range(start, start + int(PARAMETERS["frames"].high)), range(frames.start - passed, frames.stop - passed)


class ScoredStream:
    """A link on which some ``frames`` are scored. The frames in which a predictor learns come between, uncounted."""

    def __init__(
        self, scenario: Scenario, source: BitSource | PacketSource | None, frames: range, with_truth: bool = False
    ) -> None:
        first = 0 if scenario.behind_radios else frames.start  # emulated radios go through theirs from the first
        stream, scored = (
            _with_learning(scenario, first, frames) if scenario.predicts else (range(first, frames.stop), None)
        )
        self.graph = Flowgraph(scenario.replace(frames=len(stream)), first_frame=stream.start)
        self._frames, self._start = frames, stream.start
        symbols = add_source(self.graph, source) if source else add_payload(self.graph)
        self.link = add_link(self.graph, symbols, with_truth=with_truth, scored=scored)
        ((self.reception,),) = self.link.banks

    def run(self, probe: Block) -> tuple[dict[str, Any], Array]:
        """The probe's report, and the places of the scored frames among all that were streamed."""
        if not (warm_up := self.link.warm_up):
            return self.graph.run().report(probe), np.array(self._frames) - self._start
        outcome = self.graph.run(lambda _: self.graph.stop() if len(warm_up.scored) == len(self._frames) else None)
        return outcome.report(probe), np.array(warm_up.scored) - self._start


def rates_borne(
    scenario: Scenario, rates: Sequence[Sequence[float]], frames: range, second_try: bool = True, guided: bool = False
) -> Array:
    """How many of each user's own rising ``rates`` its slots bear, ``(frames, users)``; see ``RateProbe``."""
    stream = ScoredStream(scenario, source := BitSource(scenario), frames)
    graph, reception = stream.graph, stream.reception
    again = reception.second_try if second_try else None
    probe = RateProbe(scenario, rates, reception.any_turn, again, guided, 0 if stream.link.warm_up else frames.start)
    assert reception.gain
    graph.connect(source, probe.sent)
    graph.connect(reception.equalised, probe.equalised)
    graph.connect(reception.noise, probe.noise)
    graph.connect(reception.gain, probe.gain)
    if again and reception.tones:
        graph.connect(reception.tones, probe.tones)
    report, places = stream.run(probe)
    return report["borne"][places] if stream.link.warm_up else report["borne"]


class _RunningTotals(PacketProbe):
    """Reports how many packets each user had ``delivered`` by the end of each frame."""

    def start(self) -> None:
        self._totals: list[Array] = []

    def end_frame(self, frame: int) -> None:
        self._totals.append(super().report()["delivered"].copy())

    def report(self) -> dict[str, Any]:
        return {"delivered": np.array(self._totals)}


def packets_delivered(scenario: Scenario, frames: range) -> Array:
    """1 for each packet of the scenario's code that arrives, ``(frames, users)``, as ``pilotless run`` counts them."""
    stream = ScoredStream(scenario, source := PacketSource(scenario), frames)
    add_decoder(stream.graph, stream.reception, probe := _RunningTotals(scenario, source.payload_bytes))
    stream.graph.connect(source.packets, probe.sent)
    report, places = stream.run(probe)
    return np.diff(report["delivered"], axis=0, prepend=0)[places]


def tracking_errors(scenario: Scenario) -> Array:
    """For each frame, the sums of ``|α̂ − α|²`` and of ``|α|²`` over its data symbols: ``(frames, 2, users)``."""
    stream = ScoredStream(scenario, None, range(scenario.frames), with_truth=True)
    graph, link, reception = stream.graph, stream.link, stream.reception
    assert link.truth and reception.gain
    probe = TrackingErrorProbe(scenario, bool(reception.removed_phase), reception.any_turn)
    graph.connect(reception.gain, probe.gain)
    graph.connect(link.truth.gain, probe.true_gain)
    if reception.removed_phase:
        graph.connect(reception.removed_phase, probe.removed_phase)
    return stream.run(probe)[0]["sums"]
