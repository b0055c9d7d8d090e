"""Send files over the link."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from dsp_blocks._core import Output, RunError, Slot, leaving_result
from dsp_blocks._parameters import PARAMETERS
from dsp_blocks._parts import symbols_spent
from dsp_blocks._scenario import Scenario
from dsp_blocks._transfer import FileReceiver, FileSender
from flowgraphs._jobs.scored import ratio
from flowgraphs._links import (
    Reception,
    add_combiner,
    add_decoder,
    add_link,
    add_payload,
    add_source,
    join,
    sending_group,
)
from flowgraphs._runtime import Flowgraph, Outcome, check_memory

PathName = str | os.PathLike[str]


def sending_scenario(scenario: Scenario) -> Scenario:
    """The scenario as ``send`` runs it: coded (at 1/2 if not set), in whole slots, for as many frames as it takes.

    Of its estimators only the last that needs no truth is kept, which by default is the best blind one.
    """
    kinds = scenario.algorithms.estimators
    practical = [name for name in scenario.estimator if not kinds[name].needs_truth] or scenario.estimator
    return scenario.replace(
        code_rate=scenario.code_rate or 0.5, decide="slot", estimator=practical[-1], frames=PARAMETERS["frames"].high
    )


class FileLink:
    """The flowgraph of ``send``. Acknowledgements return on a stream of their own, not over the air."""

    def __init__(self, scenario: Scenario, files: Sequence[PathName], directory: PathName, attempts: int = 16) -> None:
        scenario = sending_scenario(scenario)
        check_memory(scenario)
        self.graph = graph = Flowgraph(scenario)
        self._slot = slot = Slot.UPLINK_DATA if scenario.uplink else Slot.DOWNLINK_DATA
        self.sender = FileSender(scenario, files, slot, attempts=attempts)
        self._receivers: list[FileReceiver] = []
        symbols = add_source(graph, self.sender)
        if scenario.uplink:
            self.link = add_link(graph, add_payload(graph), symbols)
            receptions = [add_combiner(graph, self.link.base_station)]
        else:
            self.link = add_link(graph, symbols)
            receptions = [bank[0] for bank in self.link.banks]
        answers = [self._add_receiver(reception, directory) for reception in receptions]
        graph.connect(join(graph, answers, sending_group(scenario, slot)), self.sender.acknowledged)

    def _add_receiver(self, reception: Reception, directory: PathName) -> Output:
        self._receivers.append(receiver := FileReceiver(self.graph.scenario, directory, self._slot, reception.users))
        add_decoder(self.graph, reception, receiver)
        return receiver.acknowledged

    def run(self, progress: Callable[[int], object] | None = None) -> dict[str, Any]:
        """Stream until every file has arrived or been given up. An error leaves with the ``result`` so far."""
        with leaving_result(lambda: self._result(self.graph.outcome)):
            result = self._result(self.graph.run(progress))
            if failures := _failures(result):
                error = RunError(failures)
                vars(error)["outcome"] = self.graph.outcome
                raise error
        return result

    def _result(self, outcome: Outcome) -> dict[str, Any]:
        scenario = self.graph.scenario
        symbols = symbols_spent(scenario, self._slot)
        arrivals = {user["user"]: user for block in self._receivers for user in outcome.report(block).get("users", [])}
        users = []
        for number, sent in enumerate(outcome.report(self.sender).get("users", [])):
            user = arrivals.get(number, {"user": number, "path": None, "bytes": 0, "error": "its worker died"})
            if user["error"] and sent["error"]:
                user["error"] = sent["error"]
            users.append(user | {"blocks": sent["sent"], "failed_blocks": sent["failed"]})

        def figures(some: list[dict[str, Any]]) -> dict[str, float | None]:
            size, blocks, failed = (sum(user[key] for user in some) for key in ("bytes", "blocks", "failed_blocks"))
            return {
                "goodput_bits_per_symbol": ratio(8 * size, blocks * symbols),
                "block_error_rate": ratio(failed, blocks),
            }

        return {
            "version": 1,
            "scenario": scenario.to_dict(),
            **figures(users),
            **self.link.radio_figures(outcome),
            "users": [user | figures([user]) for user in users],
            "frames": {"sent": outcome.frames_sent, "late": outcome.frames_late},
        }


def _failures(result: dict[str, Any]) -> str:
    """One line that names each user without a file, and why; empty if there is none."""
    by_cause: dict[str, list[str]] = {}
    for user in result["users"]:
        if user["error"]:
            by_cause.setdefault(user["error"], []).append(f"user {user['user']}")
    causes = "; ".join(f"{', '.join(users)}: {cause}" for cause, users in by_cause.items())
    weak = any(user["error"] and user["failed_blocks"] for user in result["users"])
    return causes and f"no file for {causes}{'; raise the SNR, or lower code_rate or the modulation' * weak}"


def send(
    scenario: Scenario,
    files: PathName | Sequence[PathName],
    directory: PathName,
    attempts: int = 16,
    progress: Callable[[int], object] | None = None,
) -> dict[str, Any]:
    """Send a file to every user, or a file each, and return what ``pilotless send --json`` prints.

    The files appear as ``directory/user-K/NAME``. With the scenario's ``uplink`` they come from the users instead.
    A block is sent at most ``attempts`` times. If any file does not arrive, ``RunError`` names the user and the cause,
    and carries the ``result``.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else files
    return FileLink(scenario, paths, directory, attempts).run(progress)
