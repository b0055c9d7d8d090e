"""Wiring that adds packets and uplink data to the link, and how packets are scored."""

from typing import Any

from dsp_blocks._coding import PacketDecoder, PacketSource
from dsp_blocks._core import Output, Slot
from dsp_blocks._mimo import Combiner, UplinkTransmitter
from dsp_blocks._modulation import Mapper, SoftDemapper
from dsp_blocks._ofdm import Layout, TrackingCombiner, Unturn
from dsp_blocks._receiver import Receiver
from dsp_blocks._scenario import Scenario
from flowgraphs._jobs import ratio
from flowgraphs._links.link import BASE_STATION, USERS, Link, join
from flowgraphs._runtime import Flowgraph


def sending_group(scenario: Scenario, slot: Slot) -> str:
    """The worker that makes a data slot's symbols."""
    if slot == Slot.DOWNLINK_DATA:
        return BASE_STATION
    return USERS if scenario.user_workers == "bank" else "user 0"


def slot_symbols(scenario: Scenario, slot: Slot) -> int:
    """The symbols that goodput is counted over in a frame: a data slot and the pilots before it, on all subbands.

    With OFDM, the beacon or the ranging symbol counts too, and so does all silence but ``guard_symbols``.
    """
    if scenario.waveform == "ofdm":
        return Layout(scenario).spent(slot)
    return (scenario.frame.lengths[slot] + scenario.frame.lengths[slot - 1]) * scenario.subbands


def add_packets(graph: Flowgraph, source: PacketSource) -> Output:
    """Add a source of packets at the end that sends in its slot, and return its symbols."""
    mapper = Mapper(graph.scenario)
    graph.connect(graph.add(source, sending_group(graph.scenario, source.slots[0])), mapper)
    return mapper.output


def add_uplink_transmitter(graph: Flowgraph, symbols: Output) -> Output:
    """From the users' data symbols to all that they send, for ``add_link``'s ``uplink``."""
    graph.connect(symbols, transmitter := UplinkTransmitter(graph.scenario))
    return transmitter.output


def add_combiner(graph: Flowgraph, link: Link) -> Combiner:
    """The base station's receiver of uplink data."""
    kind = TrackingCombiner if graph.scenario.waveform == "ofdm" else Combiner
    combiner = graph.add(kind(graph.scenario), BASE_STATION)
    graph.connect(link.uplink, combiner)
    graph.connect(join(graph, link.base_station.estimates, BASE_STATION), combiner.estimate)
    return combiner


def add_decoder(
    graph: Flowgraph,
    receiver: Receiver | Combiner,
    users: range | None = None,
    name: str = "",
    quarter_turns: bool = False,
) -> PacketDecoder:
    """Demap and decode what a receiver of some ``users`` (all) equalised, on its worker. See ``PacketDecoder``."""
    slot = Slot.UPLINK_DATA if isinstance(receiver, Combiner) else Slot.DOWNLINK_DATA
    quarter_turns |= graph.scenario.waveform == "ofdm" and slot == Slot.DOWNLINK_DATA
    demapper = graph.add(SoftDemapper(graph.scenario, users), name=f"SoftDemapper {name}".strip())
    decoder = graph.add(PacketDecoder(graph.scenario, slot, users, quarter_turns), name=f"PacketDecoder {name}".strip())
    graph.connect(receiver, demapper, decoder)
    graph.connect(receiver.noise, demapper.noise)
    return decoder


def add_unturned(graph: Flowgraph, receiver: Receiver | Combiner, decoder: PacketDecoder, name: str = "") -> Output:
    """A receiver's equalised symbols, without the quarter-turn that an OFDM downlink leaves to its decoder."""
    if graph.scenario.waveform != "ofdm" or isinstance(receiver, Combiner):
        return receiver.output
    unturn = graph.add(Unturn(*receiver.output.shape), name=f"Unturn {name}".strip())
    graph.connect(receiver, unturn)
    graph.connect(decoder.turns, unturn.turns)
    return unturn.output


def packet_scores(sums: list[dict[str, Any]], most_bits_per_symbol: float) -> dict[str, Any]:
    """The figures of some users' packets, from each one's sums in a ``PacketProbe``. Goodput is the users' mean."""
    sent, delivered, wrong = (
        sum(int(user.get(key, 0)) for user in sums) for key in ("packets", "delivered", "undetected")
    )
    return {
        "block_error_rate": ratio(sent - delivered, sent),
        "goodput_bits_per_symbol": ratio(delivered * most_bits_per_symbol, sent),
        "blocks": sent,
        "undetected_errors": wrong,
    }
