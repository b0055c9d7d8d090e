"""What the streamed link's one receiver makes of each slot: the rates that it bears, its packets, and its error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp_blocks._blocks import BitSource, PacketProbe, PacketSource
from dsp_blocks._core import Array
from dsp_blocks._probes import RateProbe, TrackingErrorProbe
from dsp_blocks._scenario import Scenario
from flowgraphs._links import Reception, add_decoder, add_link, add_payload, add_source
from flowgraphs._runtime import Flowgraph


def _link(scenario: Scenario, source: BitSource | PacketSource, frames: range) -> tuple[Flowgraph, Reception]:
    """It ends with these frames. Emulated radios go through theirs from the first."""
    start = 0 if scenario.behind_radios else frames.start
    graph = Flowgraph(scenario.replace(frames=frames.stop - start), first_frame=start)
    ((reception,),) = add_link(graph, add_source(graph, source)).banks
    return graph, reception


def rates_borne(
    scenario: Scenario, rates: Sequence[Sequence[float]], frames: range, second_try: bool = True, guided: bool = False
) -> Array:
    """How many of each user's own rising ``rates`` its slots bear, ``(frames, users)``; see ``RateProbe``."""
    graph, reception = _link(scenario, source := BitSource(scenario), frames)
    again = reception.second_try if second_try else None
    probe = RateProbe(scenario, rates, reception.any_turn, again, guided, frames.start)
    assert reception.gain
    graph.connect(source, probe.sent)
    graph.connect(reception.equalised, probe.equalised)
    graph.connect(reception.noise, probe.noise)
    graph.connect(reception.gain, probe.gain)
    if again and reception.tones:
        graph.connect(reception.tones, probe.tones)
    return graph.run().report(probe)["borne"]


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
    graph, reception = _link(scenario, source := PacketSource(scenario), frames)
    add_decoder(graph, reception, probe := _RunningTotals(scenario, source.payload_bytes))
    graph.connect(source.packets, probe.sent)
    return np.diff(graph.run().report(probe)["delivered"], axis=0, prepend=0)[-len(frames) :]


def tracking_errors(scenario: Scenario) -> Array:
    """For each frame, the sums of ``|α̂ − α|²`` and of ``|α|²`` over its data symbols: ``(frames, 2, users)``."""
    graph = Flowgraph(scenario)
    link = add_link(graph, add_payload(graph), with_truth=True)
    ((reception,),) = link.banks
    assert link.truth and reception.gain
    probe = TrackingErrorProbe(scenario, bool(reception.removed_phase), reception.any_turn)
    graph.connect(reception.gain, probe.gain)
    graph.connect(link.truth.gain, probe.true_gain)
    if reception.removed_phase:
        graph.connect(reception.removed_phase, probe.removed_phase)
    return graph.run().report(probe)["sums"]
