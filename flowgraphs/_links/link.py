"""The link's wiring: pilots, air, base station and receivers, round any stream of downlink symbols."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dsp_blocks._core import InputError, Join, Output, Slot, Split, even_parts
from dsp_blocks._mimo import Beamformer, ChannelEstimator, PilotInserter, PilotSource, Precoder
from dsp_blocks._modulation import BitSource, GaussianSource, Mapper
from dsp_blocks._ofdm import LearningBeamformer, LearningEstimator
from dsp_blocks._probes import TrueGain
from dsp_blocks._receiver import Estimator, Receiver, UnaidedEm
from dsp_blocks._scenario import Scenario
from dsp_blocks._theory import estimator_kinds
from flowgraphs._runtime import Flowgraph, Outcome
from hw._emulation import LinkRadios, link_radios
from hw._radio import Air, BurstAir

BASE_STATION, AIR, USERS = "base station", "air", "users"


@dataclass
class BaseStation:
    """The base station's ports, with one estimate and one set of weights for each of its workers' subbands."""

    estimates: list[Output]
    weights: list[Output]
    downlink: Output


@dataclass
class UserBank:
    """The users on one worker, and their receivers by estimator."""

    group: str
    users: range
    receivers: dict[str, Receiver]
    true_gain: Output | None


@dataclass
class Link:
    """The parts of a wired link that more blocks may be connected to."""

    uplink: Air
    downlink: Air
    base_station: BaseStation
    banks: list[UserBank]

    def radio_figures(self, outcome: Outcome) -> dict[str, Any]:
        """Under ``radio``, what each end of an OFDM link counted and learned; nothing for bare symbols."""
        array, users = (outcome.report(air).get("modems") for air in (self.downlink, self.uplink))
        if not (array and users and (estimator := self.base_station.estimates[0].block)):
            return {}
        return {"radio": {"base_station": array[0] | outcome.report(estimator), "users": users}}


def add_payload(graph: Flowgraph, slot: Slot = Slot.DOWNLINK_DATA, group: str = BASE_STATION) -> Output:
    """Add a source of random symbols in the scenario's modulation."""
    if graph.scenario.modulation == "gaussian":
        return graph.add(GaussianSource(graph.scenario, slot), group).output
    mapper = Mapper(graph.scenario)
    graph.connect(graph.add(BitSource(graph.scenario, slot), group), mapper)
    return mapper.output


def split(graph: Flowgraph, whole: Output, axis: int, parts: list[range]) -> list[Output]:
    """A stream in parts, cut on the worker that makes it."""
    if len(parts) == 1:
        return [whole]
    cutter = Split(whole, axis, parts)
    graph.connect(whole, cutter)
    return cutter.outputs


def join(graph: Flowgraph, parts: list[Output], group: str) -> Output:
    """A stream put together from its subbands, on the worker that needs it."""
    if len(parts) == 1:
        return parts[0]
    joiner = graph.add(Join(parts, axis=0), group)
    for part, port in zip(parts, joiner.inputs, strict=True):
        graph.connect(part, port)
    return joiner.output


def _add_beamforming(
    graph: Flowgraph, scenario: Scenario
) -> tuple[ChannelEstimator, Beamformer] | tuple[LearningEstimator, LearningBeamformer]:
    """The paper's blocks, which are told the large-scale fading, or behind a radio those that learn it."""
    if scenario.waveform != "ofdm":
        return ChannelEstimator(scenario), Beamformer(scenario)
    estimator, beamformer = LearningEstimator(scenario), LearningBeamformer(scenario)
    graph.connect(estimator.large_scale, beamformer.large_scale)
    return estimator, beamformer


def add_base_station(graph: Flowgraph, uplink: Output, symbols: Output, radio_group: str = AIR) -> BaseStation:
    """From received uplink samples and the users' data symbols to the antennas' samples."""
    scenario = graph.scenario
    if "pilot" in scenario.estimator:
        graph.connect(symbols, inserter := PilotInserter(scenario))
        symbols = inserter.output
    parts = even_parts(scenario.subbands, scenario.base_station_workers)
    estimates, weights, samples = [], [], []
    for number, (heard, data) in enumerate(
        zip(split(graph, uplink, 0, parts), split(graph, symbols, 0, parts), strict=True)
    ):
        share = scenario.replace(subbands=len(parts[number]), base_station_workers=1) if len(parts) > 1 else scenario
        estimator, beamformer = _add_beamforming(graph, share)
        precoder = Precoder(share)
        graph.group(f"{BASE_STATION} {number + 1}" if number else BASE_STATION, estimator, beamformer, precoder)
        graph.connect(heard, estimator, beamformer, precoder.weights)
        graph.connect(data, precoder)
        estimates.append(estimator.output)
        weights.append(beamformer.output)
        samples.append(precoder.output)
    return BaseStation(estimates, weights, join(graph, samples, radio_group))


def add_users(
    graph: Flowgraph,
    downlink: Output,
    true_gain: Output | None,
    own_estimators: Sequence[type[Estimator]] = (),
    users: range | None = None,
) -> list[UserBank]:
    """A receiver for each estimator, on one worker for all users or on one for each.

    Give ``users`` if the ``downlink`` is that of some users alone; they share a worker.
    """
    scenario = graph.scenario
    kinds = estimator_kinds(scenario, own_estimators)
    if "em" in kinds and scenario.waveform == "ofdm":
        kinds["em"] = UnaidedEm  # behind a radio, the constants are not known
    parts = [users] if users else even_parts(scenario.users, scenario.users if scenario.user_workers == "each" else 1)
    truths = split(graph, true_gain, 1, parts) if true_gain else [None] * len(parts)
    banks = []
    for users, heard, truth in zip(parts, split(graph, downlink, 1, parts), truths, strict=True):
        bank = UserBank(USERS if len(parts) == 1 else f"user {users[0]}", users, {}, truth)
        for name, kind in kinds.items():
            receiver = bank.receivers[name] = graph.add(Receiver(scenario, kind, users), bank.group, f"Receiver {name}")
            graph.connect(heard, receiver)
            if kind.needs_truth:
                if truth is None:
                    raise InputError(f"estimator: {name} needs the true gain, which these radios cannot tell; drop it")
                graph.connect(truth, receiver.true_gain)
        banks.append(bank)
    return banks


def add_link(
    graph: Flowgraph,
    symbols: Output,
    uplink: Output | None = None,
    own_estimators: Sequence[type[Estimator]] = (),
    radios: LinkRadios | None = None,
) -> Link:
    """Wire the whole TDD link for downlink ``symbols``. ``uplink`` is what the users send (their pilots alone)."""
    scenario = graph.scenario
    radios = radios or link_radios(scenario)
    air = BurstAir if scenario.waveform == "ofdm" else Air
    up = graph.add(air(radios.users, radios.base_station, scenario.frame), AIR, "Uplink air")
    down = graph.add(air(radios.base_station, radios.users, scenario.frame), AIR, "Downlink air")
    if uplink is None:
        uplink = graph.add(PilotSource(scenario), USERS if scenario.user_workers == "bank" else "user 0").output
    graph.connect(uplink, up)
    base_station = add_base_station(graph, up.output, symbols)
    graph.connect(base_station.downlink, down)
    true_gain = None
    if radios.truth:
        probe = graph.add(TrueGain(scenario, radios.truth), AIR)
        graph.connect(join(graph, base_station.weights, AIR), probe)
        true_gain = probe.output
    return Link(up, down, base_station, add_users(graph, down.output, true_gain, own_estimators))
