"""The main job: stream the link and score each estimator."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsp_blocks._block import Block
from dsp_blocks._errors import RunError
from dsp_blocks._estimators.base import Estimator
from dsp_blocks._modulation import Demapper
from dsp_blocks._probes import ErrorProbe, GainProbe
from dsp_blocks._scenario import Scenario
from flowgraphs._latency_probe import LatencyProbe, latency_us
from flowgraphs._link import add_link, add_payload, split
from flowgraphs._memory import check_memory
from flowgraphs._runtime.graph import Flowgraph
from flowgraphs._runtime.outcome import Outcome
from flowgraphs._scores import scores


class ScoredLink:
    """The flowgraph of ``run``: random payload, the link, and probes on every receiver."""

    def __init__(
        self, scenario: Scenario, own_estimators: Sequence[type[Estimator]] = (), first_frame: int = 0
    ) -> None:
        check_memory(scenario)
        self.graph = graph = Flowgraph(scenario, first_frame=first_frame)
        self.symbols = add_payload(graph)
        self.link = add_link(graph, self.symbols, own_estimators=own_estimators)
        self._probes: dict[str, list[list[Block]]] = {}  # by estimator, then by bank
        self._latency_probes: list[LatencyProbe] = []
        sent_parts = split(graph, self.symbols, 1, [bank.users for bank in self.link.banks])
        for bank, sent in zip(self.link.banks, sent_parts, strict=True):
            for name, receiver in bank.receivers.items():
                errors = graph.add(ErrorProbe(scenario, bank.users), bank.group, f"ErrorProbe {name}")
                decisions = receiver.output
                if scenario.bits_per_symbol:
                    demapper = graph.add(Demapper(scenario, bank.users), name=f"Demapper {name}")
                    graph.connect(receiver, demapper)
                    decisions = demapper.output
                if name == list(bank.receivers)[-1]:  # by now every estimator has decided
                    self._latency_probes.append(LatencyProbe(decisions))
                    graph.connect(decisions, self._latency_probes[-1])
                if scenario.bits_per_symbol:
                    graph.connect(decisions, errors.decided)
                graph.connect(sent, errors.sent)
                graph.connect(receiver, errors.equalised)
                probes: list[Block] = [errors]
                if bank.true_gain:
                    gains = graph.add(GainProbe(scenario, bank.users), bank.group, f"GainProbe {name}")
                    graph.connect(receiver.gain, gains.gain)
                    graph.connect(bank.true_gain, gains.true_gain)
                    probes.append(gains)
                self._probes.setdefault(name, []).append(probes)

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
        scenario, estimators, received = self.graph.scenario, {}, []
        for name, banks in self._probes.items():
            users = []
            for bank, probes in zip(self.link.banks, banks, strict=True):
                sums = {key: value for probe in probes for key, value in outcome.report(probe).items()}
                received.append(sums.pop("frames", 0))
                users += [{key: np.asarray(value)[n] for key, value in sums.items()} for n in range(len(bank.users))]
            estimators[name] = scores(users, scenario.bits_per_symbol)
        sent, late, rate = outcome.frames_sent, outcome.frames_late, outcome.frames_per_second
        return {
            "version": 1,
            "scenario": scenario.to_dict(),
            "estimators": estimators,
            "frames": {"sent": sent, "received": min(received), "late": late, "lost": sent - late - min(received)},
            "latency_us": latency_us([outcome.report(probe) for probe in self._latency_probes]),
            "blocks_per_second": rate and rate * scenario.subbands,
        }


def run(
    scenario: Scenario,
    own_estimators: Sequence[type[Estimator]] = (),
    progress: Callable[[int], object] | None = None,
) -> dict[str, Any]:
    """Stream the link and return what ``pilotless run --json`` prints.

    ``own_estimators`` run beside the scenario's. ``progress`` is told how many frames are over after each.
    """
    return ScoredLink(scenario, own_estimators).run(progress)
