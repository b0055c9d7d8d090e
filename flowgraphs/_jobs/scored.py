"""The main job: stream the link, and turn the probes' sums into each estimator's published figures."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsp_blocks._algorithms import Estimator
from dsp_blocks._blocks import Demapper, Derotator, PacketProbe, PacketSource
from dsp_blocks._core import Block, Output, Slot, leaving_result
from dsp_blocks._parts import symbols_spent
from dsp_blocks._probes import ErrorProbe, GainProbe
from dsp_blocks._receiver import median_evm
from dsp_blocks._scenario import Scenario
from flowgraphs._jobs.latency_probe import LatencyProbe, latency_us
from flowgraphs._links import Reception, add_combiner, add_decoder, add_link, add_payload, add_source, feed, split
from flowgraphs._runtime import Flowgraph, Hosts, Outcome, check_memory

Probes = tuple[range, list[Block]]
"""Some users, and the probes on one of their receivers, its ``ErrorProbe`` first."""


class ScoredLink:
    """The flowgraph of ``run``: random payload, the link, and probes on every receiver."""

    def __init__(self, scenario: Scenario, first_frame: int = 0, hosts: Hosts | None = None) -> None:
        check_memory(scenario)
        self.graph = graph = Flowgraph(scenario, first_frame=first_frame)
        graph.place(hosts)
        self._packets: dict[Slot, PacketSource] = {}
        symbols = self._add_payload(Slot.DOWNLINK_DATA)
        uplink_symbols = self._add_payload(Slot.UPLINK_DATA) if scenario.uplink else None
        self.link = add_link(graph, symbols, uplink_symbols)
        self._probes: dict[str, list[Probes]] = {}  # by estimator, then by bank
        self.latency_probes: list[LatencyProbe] = []
        self.receptions: list[Reception] = []

        sent_parts = split(graph, symbols, 1, [bank[0].users for bank in self.link.banks])
        for bank, sent in zip(self.link.banks, sent_parts, strict=True):
            for reception in bank:  # the last is timed: by then every estimator has decided
                self._probes.setdefault(reception.name, []).append(self._score(reception, sent, reception is bank[-1]))
        if uplink_symbols:
            self._uplink = self._score(add_combiner(graph, self.link.base_station), uplink_symbols)

    def _add_payload(self, slot: Slot) -> Output:
        if not self.graph.scenario.code_rate:
            return add_payload(self.graph, slot)
        self._packets[slot] = PacketSource(self.graph.scenario, slot)
        return add_source(self.graph, self._packets[slot])

    def _score(self, reception: Reception, sent: Output, timed: bool = False) -> Probes:
        """Decide, decode if there is a code, and compare with what was sent."""
        graph, scenario, name, users = self.graph, self.graph.scenario, reception.name, reception.users
        errors = graph.add(ErrorProbe(scenario, users, reception.slot), reception.group, f"ErrorProbe {name}")
        probes: list[Block] = [errors, *([self._score_packets(reception)] if scenario.code_rate else [])]
        reception.sent, decisions = sent, reception.equalised
        self.receptions.append(reception)
        if scenario.bits_per_symbol:
            demapper = graph.add(Demapper(scenario, users), name=f"Demapper {name}")
            decisions = feed(graph, demapper, input=reception.equalised).output
        if timed:
            self.latency_probes.append(feed(graph, LatencyProbe(decisions), input=decisions))
        if scenario.bits_per_symbol:
            graph.connect(decisions, errors.decided)
        feed(graph, errors, sent=sent, equalised=reception.equalised)
        if reception.gain and reception.true_gain:
            gains = graph.add(GainProbe(scenario, users), reception.group, f"GainProbe {name}")
            probes.append(feed(graph, gains, gain=reception.gain, true_gain=reception.true_gain))
        return users, probes

    def _score_packets(self, reception: Reception) -> PacketProbe:
        """Also takes out of the equalised symbols any quarter-turn that the decoder found."""
        graph, source = self.graph, self._packets[reception.slot]
        probe = PacketProbe(graph.scenario, source.payload_bytes, reception.users)
        decoder = add_decoder(graph, reception, probe)
        graph.connect(source.packets, probe.sent)
        if reception.any_turn:
            derotator = graph.add(Derotator(*reception.equalised.shape), name=f"Derotator {reception.name}")
            reception.equalised = feed(graph, derotator, input=reception.equalised, turns=decoder.turns).output
        return probe

    def run(self, progress: Callable[[int], object] | None = None) -> dict[str, Any]:
        """Stream. ``RunError`` and ``KeyboardInterrupt`` leave with the ``result`` so far."""
        with leaving_result(lambda: self.result(self.graph.outcome)):
            return self.result(self.graph.run(progress))

    def result(self, outcome: Outcome) -> dict[str, Any]:
        """The JSON of ``pilotless run``."""
        scenario = self.graph.scenario
        estimators = {name: self._scores(outcome, banks, Slot.DOWNLINK_DATA) for name, banks in self._probes.items()}
        uplink = {"uplink": self._scores(outcome, [self._uplink], Slot.UPLINK_DATA)} if scenario.uplink else {}
        received = [outcome.report(own[0]).get("frames", 0) for banks in self._probes.values() for _, own in banks]
        sent, late, rate = outcome.frames_sent, outcome.frames_late, outcome.frames_per_second
        return {
            "version": 1,
            "scenario": scenario.to_dict(),
            "estimators": estimators,
            **uplink,
            **self.link.radio_figures(outcome),
            "frames": {"sent": sent, "received": min(received), "late": late, "lost": sent - late - min(received)},
            "latency_us": latency_us([outcome.report(probe) for probe in self.latency_probes]),
            "blocks_per_second": rate and rate * scenario.subbands,
        }

    def most_goodput(self, slot: Slot) -> float:
        """A user's goodput in bits a symbol if no packet fails."""
        return 8 * self._packets[slot].payload_bytes / symbols_spent(self.graph.scenario, slot)

    def _scores(self, outcome: Outcome, banks: list[Probes], slot: Slot) -> dict[str, Any]:
        scenario, users = self.graph.scenario, []
        for some, probes in banks:
            sums = {key: value for probe in probes for key, value in outcome.report(probe).items()}
            sums.pop("frames", None)
            users += [{key: np.asarray(value)[n] for key, value in sums.items()} for n in range(len(some))]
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
    return ScoredLink(scenario.with_estimators(own_estimators)).run(progress)


def ratio(top: float, bottom: float) -> float | None:
    """``top / bottom``, or None where that is no finite number."""
    value = float(top) / float(bottom) if bottom else math.nan
    return value if math.isfinite(value) else None


def _errors(sums: list[dict[str, Any]], bits: int) -> dict[str, float | None]:
    def total(key: str) -> Any:
        return sum(user.get(key, 0) for user in sums)

    error_power = ratio(total("error_energy"), total("energy"))
    return {
        "evm": error_power and math.sqrt(error_power),
        "evm_median": median_evm(np.atleast_1d(total("block_errors"))),
        "ser": ratio(total("symbol_errors"), total("symbols")) if bits else None,
        "ber": ratio(total("bit_errors"), total("symbols") * bits),
    }


def _nmse(user: dict[str, Any]) -> float | None:
    return ratio(user["squared_error"] * user["blocks"], abs(user["gain"]) ** 2) if "blocks" in user else None


def scores(sums: list[dict[str, Any]], bits: int) -> dict[str, Any]:
    """One estimator's figures, overall and under ``users``, from each user's sums.

    ``nmse`` is ``E|α̂ − α|² / |E α|²`` for a user, and the mean of those overall. ``evm`` is ``√(Σ|ŝ − s|² / Σ|s|²)``,
    which a few deep fades dominate on a keyhole channel; ``evm_median`` is its median over coherence blocks.
    """
    users = [{"user": number, "nmse": _nmse(user)} | _errors([user], bits) for number, user in enumerate(sums)]
    known = [user["nmse"] for user in users if user["nmse"] is not None]
    return {"nmse": ratio(sum(known), len(known))} | _errors(sums, bits) | {"users": users}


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
