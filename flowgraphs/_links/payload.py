"""The two ends of what a link carries: sources of symbols and packets, and their reception and decoding."""

from dataclasses import dataclass
from typing import NamedTuple

from dsp_blocks._blocks import (
    BitSource,
    GaussianSource,
    Mapper,
    PacketDecoder,
    PacketProbe,
    PacketSource,
    SoftDemapper,
    TrackingDecoder,
)
from dsp_blocks._core import Output, Slot
from dsp_blocks._receiver import SecondTry
from dsp_blocks._transfer import FileReceiver
from flowgraphs._links.routing import feed, sending_group
from flowgraphs._runtime import Flowgraph


@dataclass
class Reception:
    """One receiver of some ``users`` on the worker ``group``, and as much of the truth as is known."""

    name: str
    slot: Slot
    users: range
    group: str | None
    equalised: Output
    noise: Output  # the variance expected of each equalised symbol's error
    gain: Output | None = None  # the estimate of the effective gain
    true_gain: Output | None = None
    sent: Output | None = None
    decoder: PacketDecoder | None = None
    removed_phase: Output | None = None  # a gain whose phase was taken out of the samples before the receiver
    any_turn: bool = False  # whether the symbols are right only up to a quarter-turn
    second_try: SecondTry | None = None  # for a packet that fails
    tones: Output | None = None  # the pilots, if that takes them


class Truth(NamedTuple):
    """Once a frame, the true gain; and on OFDM the power of the noise and interference."""

    gain: Output
    noise: Output | None = None


def add_source(graph: Flowgraph, source: BitSource | PacketSource) -> Output:
    """Add a source of labels at the end that sends in its slot, and return its symbols."""
    mapper = Mapper(graph.scenario)
    graph.connect(graph.add(source, sending_group(graph.scenario, source.slots[0])), mapper)
    return mapper.output


def add_payload(graph: Flowgraph, slot: Slot = Slot.DOWNLINK_DATA) -> Output:
    """Add a source of random symbols in the scenario's modulation."""
    if graph.scenario.bits_per_symbol:
        return add_source(graph, BitSource(graph.scenario, slot))
    return graph.add(GaussianSource(graph.scenario, slot), sending_group(graph.scenario, slot)).output


def add_soft_demapper(graph: Flowgraph, reception: Reception) -> Output:
    """The log-likelihood ratios of what a receiver equalised, on its worker."""
    demapper = graph.add(SoftDemapper(graph.scenario, reception.users), name=f"SoftDemapper {reception.name}")
    return feed(graph, demapper, input=reception.equalised, noise=reception.noise).output


def add_decoder(graph: Flowgraph, reception: Reception, *takers: PacketProbe | FileReceiver) -> PacketDecoder:
    """Decode a reception, which gets its ``decoder``, and give the packets to the ``takers``."""
    scenario, users, turns = graph.scenario, reception.users, reception.any_turn
    again = reception.second_try and TrackingDecoder(scenario, users, turns, reception.second_try)
    decoder = reception.decoder = again or PacketDecoder(scenario, reception.slot, users, turns)
    graph.connect(add_soft_demapper(graph, reception), graph.add(decoder, name=f"PacketDecoder {reception.name}"))
    if again and reception.gain:
        feed(graph, again, equalised=reception.equalised, gain=reception.gain)
    if again and reception.tones:
        graph.connect(reception.tones, again.tones)
    for taker in takers:
        graph.connect(decoder, graph.add(taker, name=f"{type(taker).__name__} {reception.name}"))
        graph.connect(decoder.valid, taker.valid)
    return decoder
