"""Goodput and estimation error of one receiver, measured frame by frame on the streamed link."""

import math
from collections.abc import Sequence
from typing import Any

from dsp_blocks._blocks import PacketSource
from dsp_blocks._core import Array, Slot
from dsp_blocks._parts import symbols_spent
from dsp_blocks._probes import Capture, TrackingErrorProbe
from dsp_blocks._scenario import Scenario
from flowgraphs._links import add_decoder, add_link, add_payload, add_source
from flowgraphs._runtime import Flowgraph
from flowgraphs._studies.best_code import RATES
from flowgraphs._studies.slot_trial import choose_on_slots


def best_goodput(scenario: Scenario, modulations: Sequence[str], trial_packets: int, packets: int) -> dict[str, Any]:
    """Choose the code on the first frames, and count what it ``delivered`` in each of those that follow."""
    trial, frames = (math.ceil(count / scenario.users) for count in (trial_packets, packets))
    rates = [scenario.code_rate] if scenario.given.get("code_rate") else RATES
    if len(modulations) == len(rates) == 1:
        coded = scenario.replace(modulation=modulations[0])
    else:
        coded = choose_on_slots(scenario.replace(frames=trial), modulations, rates)
    skipped = trial * scenario.behind_radios  # emulated radios go through their frames from the first
    coded = coded.replace(frames=skipped + frames)
    graph, source = Flowgraph(coded, first_frame=trial - skipped), PacketSource(coded)
    ((reception,),) = add_link(graph, add_source(graph, source)).banks
    decoder = add_decoder(graph, reception)
    graph.connect(decoder.valid, capture := Capture(decoder.valid, coded.frames))
    report = graph.run().report(capture)
    valid = iter(report["samples"].sum(axis=1).tolist())
    delivered = [next(valid) if count else 0 for count in report["counts"]][skipped:]
    return {
        "modulation": coded.modulation,
        "code_rate": coded.code_rate,
        "packets": frames * scenario.users,
        "failed": frames * scenario.users - sum(delivered),
        "delivered": delivered,
        "ceiling": 8 * source.payload_bytes / symbols_spent(coded, Slot.DOWNLINK_DATA),
    }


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
