"""The users' wiring: a receiver for each estimator, and what it must be told."""

from dsp_blocks._algorithms import Estimator
from dsp_blocks._blocks import PhaseRemover, Receiver
from dsp_blocks._core import InputError, Output, Slot, even_parts
from flowgraphs._links.media import loses_phase
from flowgraphs._links.payload import Reception, Truth
from flowgraphs._links.routing import USERS, add_comb_remover, feed, split
from flowgraphs._runtime import Flowgraph


def add_users(
    graph: Flowgraph, downlink: Output, truth: Truth | None, users: range | None = None
) -> list[list[Reception]]:
    """A receiver for each estimator, on one worker for all users or on one for each.

    Give ``users`` if the ``downlink`` is that of some users alone; they share a worker.
    """
    scenario = graph.scenario
    parts = [users] if users else even_parts(scenario.users, scenario.users if scenario.user_workers == "each" else 1)
    told = [split(graph, port, 1, parts) for port in truth or () if port]
    banks = []
    for users, heard, *own in zip(parts, split(graph, downlink, 1, parts), *told, strict=True):
        group = USERS if len(parts) == 1 else f"user {users[0]}"
        banks.append(_add_bank(graph, heard, Truth(*own) if own else None, users, group))
    return banks


def _add_bank(graph: Flowgraph, heard: Output, truth: Truth | None, users: range, group: str) -> list[Reception]:
    scenario, kinds, lost = graph.scenario, graph.scenario.algorithms.estimators, loses_phase(graph.scenario)
    data, with_pilots = add_comb_remover(graph, heard, users, group)

    def needs_tracking(kind: type[Estimator]) -> bool:
        return lost and not (kind.follows_phase or kind.needs_pilots or kind.needs_truth)

    receivers = {
        name: graph.add(Receiver(scenario, kind, users), group, f"Receiver {name}") for name, kind in kinds.items()
    }
    if any(map(needs_tracking, kinds.values())):  # a listed receiver finds the phase for them, or else one more
        tracker = next((receivers[name] for name, kind in kinds.items() if kind.lends_phase), None)
        if tracker is None:
            graph.connect(data, tracker := graph.add(Receiver(scenario, "track", users), group, "Phase tracker"))
        remover = feed(graph, graph.add(PhaseRemover(*data.shape), group), input=data, gain=tracker.gain)
    bank = []
    for (name, kind), receiver in zip(kinds.items(), receivers.values(), strict=True):
        reception = Reception(name, Slot.DOWNLINK_DATA, users, group, receiver.output, receiver.noise, receiver.gain)
        finds_own_phase = kind.follows_phase and not kind.needs_truth and not kind.needs_pilots
        reception.any_turn = lost or (scenario.ofdm and finds_own_phase)
        reception.second_try = kind.second_try(scenario)
        if reception.second_try and reception.second_try.measure:
            reception.tones = receiver.tones
        if needs_tracking(kind):
            graph.connect(remover, receiver)
            reception.removed_phase = tracker.gain if tracker else None
        else:
            graph.connect(with_pilots if kind.needs_pilots else data, receiver)
        if truth and not reception.any_turn:
            reception.true_gain = truth.gain
        if kind.needs_truth:
            if truth is None:
                raise InputError(f"estimator: {name} needs the true gain, which these radios cannot tell; drop it")
            graph.connect(truth.gain, receiver.true_gain)
            if truth.noise:
                graph.connect(truth.noise, receiver.true_noise)
        bank.append(reception)
    return bank
