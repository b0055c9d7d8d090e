"""The main job: stream the link and score each estimator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp_blocks._coding import PacketDecoder, PacketProbe, PacketSource
from dsp_blocks._core import Block, Output, RunError, Slot
from dsp_blocks._mimo import Combiner
from dsp_blocks._modulation import Demapper
from dsp_blocks._probes import ErrorProbe, GainProbe
from dsp_blocks._receiver import Estimator, Receiver
from dsp_blocks._scenario import Scenario
from flowgraphs._jobs.latency_probe import LatencyProbe, latency_us
from flowgraphs._jobs.scoring import scores
from flowgraphs._links import (
    BASE_STATION,
    Reception,
    add_combiner,
    add_decoder,
    add_link,
    add_packets,
    add_payload,
    add_unturned,
    add_uplink_transmitter,
    check_memory,
    packet_scores,
    sending_group,
    slot_symbols,
    split,
)
from flowgraphs._runtime import Flowgraph, Outcome


@dataclass
class _Probes:
    """The probes on one receiver, its ``ErrorProbe`` first."""

    users: range
    blocks: list[Block]


class ScoredLink:
    """The flowgraph of ``run``: random payload, the link, and probes on every receiver."""

    def __init__(
        self, scenario: Scenario, own_estimators: Sequence[type[Estimator]] = (), first_frame: int = 0
    ) -> None:
        check_memory(scenario)
        self.graph = graph = Flowgraph(scenario, first_frame=first_frame)
        self._packets: dict[Slot, PacketSource] = {}
        self.symbols = self._add_payload(Slot.DOWNLINK_DATA)
        uplink_symbols = self._add_payload(Slot.UPLINK_DATA) if scenario.uplink else None
        uplink = uplink_symbols and add_uplink_transmitter(graph, uplink_symbols)
        self.link = add_link(graph, self.symbols, uplink, own_estimators)
        self.decoders: dict[str, list[PacketDecoder]] = {}  # by estimator, then by bank; empty if uncoded
        self._probes: dict[str, list[_Probes]] = {}  # likewise
        self._latency_probes: list[LatencyProbe] = []
        self.receptions: list[Reception] = []  # for the scope
        sent_parts = split(graph, self.symbols, 1, [bank.users for bank in self.link.banks])
        for bank, sent in zip(self.link.banks, sent_parts, strict=True):
            for name, receiver in bank.receivers.items():
                timed = name == list(bank.receivers)[-1]  # by then every estimator has decided
                probes = self._score(name, receiver, sent, Slot.DOWNLINK_DATA, bank.users, bank.group, timed)
                if bank.true_gain:
                    gains = graph.add(GainProbe(scenario, bank.users), bank.group, f"GainProbe {name}")
                    graph.connect(receiver.gain, gains.gain)
                    graph.connect(bank.true_gain, gains.true_gain)
                    probes.blocks.append(gains)
                    self.receptions[-1].true_gain = bank.true_gain
                self._probes.setdefault(name, []).append(probes)
        if uplink_symbols:
            combiner, users = add_combiner(graph, self.link), range(scenario.users)
            self._uplink = self._score("uplink", combiner, uplink_symbols, Slot.UPLINK_DATA, users, BASE_STATION)

    def _add_payload(self, slot: Slot) -> Output:
        scenario = self.graph.scenario
        if not scenario.code_rate:
            return add_payload(self.graph, slot, sending_group(scenario, slot))
        self._packets[slot] = PacketSource(scenario, slot)
        return add_packets(self.graph, self._packets[slot])

    def _score(
        self,
        name: str,
        receiver: Receiver | Combiner,
        sent: Output,
        slot: Slot,
        users: range,
        group: str,
        timed: bool = False,
    ) -> _Probes:
        """Decide, decode if there is a code, and compare with what was sent."""
        graph, scenario = self.graph, self.graph.scenario
        errors = graph.add(ErrorProbe(scenario, users, slot), group, f"ErrorProbe {name}")
        decoder = add_decoder(graph, receiver, users, name) if scenario.code_rate else None
        equalised = add_unturned(graph, receiver, decoder, name) if decoder else receiver.output
        probes, decisions = _Probes(users, [errors]), equalised
        self.receptions.append(Reception(name, receiver, users, group, sent, decoder=decoder, equalised=equalised))
        if scenario.bits_per_symbol:
            demapper = graph.add(Demapper(scenario, users), name=f"Demapper {name}")
            graph.connect(equalised, demapper)
            decisions = demapper.output
        if timed:
            self._latency_probes.append(LatencyProbe(decisions))
            graph.connect(decisions, self._latency_probes[-1])
        if scenario.bits_per_symbol:
            graph.connect(decisions, errors.decided)
        graph.connect(sent, errors.sent)
        graph.connect(equalised, errors.equalised)
        if decoder:
            source = self._packets[slot]
            packets = graph.add(PacketProbe(scenario, source.payload_bytes, users), group, f"PacketProbe {name}")
            graph.connect(decoder, packets)
            graph.connect(decoder.valid, packets.valid)
            graph.connect(source.packets, packets.sent)
            probes.blocks.append(packets)
            self.decoders.setdefault(name, []).append(decoder)
        return probes

    def run(self, progress: Callable[[int], object] | None = None) -> dict[str, Any]:
        """Stream. ``RunError`` and ``KeyboardInterrupt`` leave with the ``result`` so far."""
        try:
            self.outcome = self.graph.run(progress)
        except (RunError, KeyboardInterrupt) as error:
            if hasattr(error, "outcome"):
                error.result = self.result(error.outcome)  # type: ignore[union-attr]
            raise
        return self.result(self.outcome)

    def result(self, outcome: Outcome) -> dict[str, Any]:
        """The JSON of ``pilotless run``."""
        scenario = self.graph.scenario
        estimators = {name: self._scores(outcome, banks, Slot.DOWNLINK_DATA) for name, banks in self._probes.items()}
        uplink = {"uplink": self._scores(outcome, [self._uplink], Slot.UPLINK_DATA)} if scenario.uplink else {}
        received = [
            outcome.report(bank.blocks[0]).get("frames", 0) for banks in self._probes.values() for bank in banks
        ]
        sent, late, rate = outcome.frames_sent, outcome.frames_late, outcome.frames_per_second
        return {
            "version": 1,
            "scenario": scenario.to_dict(),
            "estimators": estimators,
            **uplink,
            **self.link.radio_figures(outcome),
            "frames": {"sent": sent, "received": min(received), "late": late, "lost": sent - late - min(received)},
            "latency_us": latency_us([outcome.report(probe) for probe in self._latency_probes]),
            "blocks_per_second": rate and rate * scenario.subbands,
        }

    def most_goodput(self, slot: Slot) -> float:
        """A user's goodput in bits a symbol if no packet fails."""
        return 8 * self._packets[slot].payload_bytes / slot_symbols(self.graph.scenario, slot)

    def _scores(self, outcome: Outcome, banks: list[_Probes], slot: Slot) -> dict[str, Any]:
        scenario, users = self.graph.scenario, []
        for bank in banks:
            sums = {key: value for probe in bank.blocks for key, value in outcome.report(probe).items()}
            sums.pop("frames", None)
            users += [{key: np.asarray(value)[n] for key, value in sums.items()} for n in range(len(bank.users))]
        figures = scores(users, scenario.bits_per_symbol)
        if scenario.code_rate:
            most = self.most_goodput(slot)
            figures |= packet_scores(users, most)
            for user, own in zip(figures["users"], users, strict=True):
                user |= packet_scores([own], most)
        return figures


def run(
    scenario: Scenario,
    own_estimators: Sequence[type[Estimator]] = (),
    progress: Callable[[int], object] | None = None,
) -> dict[str, Any]:
    """Stream the link and return what ``pilotless run --json`` prints.

    ``own_estimators`` run beside the scenario's. ``progress`` is told how many frames are over after each.
    """
    return ScoredLink(scenario, own_estimators).run(progress)
