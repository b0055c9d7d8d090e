"""The link's wiring: pilots, air, base station and receivers, round any stream of downlink symbols."""

from dataclasses import dataclass
from typing import Any

from dsp_blocks._algorithms import SUMS, frames_after_learning, prediction_figures
from dsp_blocks._blocks import (
    Beamformer,
    ChannelEstimator,
    Combiner,
    CombInserter,
    DelayAligner,
    OfdmDealer,
    PilotInserter,
    PilotSource,
    Precoder,
    UplinkPhaseTracker,
    UplinkTransmitter,
)
from dsp_blocks._core import Output, Slot, even_parts
from dsp_blocks._scenario import Scenario
from flowgraphs._links.media import GridAir, Medium, RadioAir, loses_phase
from flowgraphs._links.payload import Reception, Truth
from flowgraphs._links.routing import AIR, BASE_STATION, base_station_worker, feed, join, sending_group, split
from flowgraphs._links.users import add_users
from flowgraphs._links.warm_up import WarmUp, gated
from flowgraphs._runtime import Flowgraph, Outcome


@dataclass
class BaseStation:
    """The base station's ports. ``uplink`` has the data that it hears, and ``downlink`` each worker's share.

    There is one estimator and one set of weights for each part of the band, or of the sites, that a worker has.
    """

    uplink: Output
    estimators: list[ChannelEstimator]
    weights: list[Output]
    downlink: list[Output]


@dataclass
class Link:
    """The parts of a wired link that more blocks may be connected to. ``banks`` has the receivers of each worker."""

    medium: Medium
    base_station: BaseStation
    banks: list[list[Reception]]
    truth: Truth | None
    warm_up: WarmUp | None

    def radio_figures(self, outcome: Outcome) -> dict[str, Any]:
        """Under ``radio``, what each end of an OFDM link counted and learned; and how good any ``prediction`` was."""
        reports = [outcome.report(estimator) for estimator in self.base_station.estimators]
        learned = {key: value for key, value in reports[0].items() if key not in (SUMS, "prediction")}
        return self.medium.figures(outcome, learned) | prediction_figures(reports)


def add_uplink(graph: Flowgraph, symbols: Output | None) -> Output:
    """All that the users send: their pilots, and after them any data ``symbols``."""
    if symbols is None:
        return graph.add(PilotSource(graph.scenario), sending_group(graph.scenario, Slot.UPLINK_DATA)).output
    return feed(graph, UplinkTransmitter(graph.scenario), input=symbols).output


def add_base_station(
    graph: Flowgraph, uplink: Output, symbols: Output, frames: Output | None = None, warm_up: WarmUp | None = None
) -> BaseStation:
    """From received uplink samples and the users' data symbols to the antennas' samples.

    Behind radios, ``frames`` has each one's number on the air. Frames of a ``warm_up`` get no downlink.
    """
    scenario, workers = graph.scenario, graph.scenario.base_station_workers
    if not graph._apart and (scenario.sites == 1 or scenario.placement == "inline"):
        graph.share(BASE_STATION)  # within its kernels, which beats threads of Python
        workers = 1
    if scenario.pilot_rows or scenario.frame.lengths[Slot.DOWNLINK_PILOTS]:
        inserter = CombInserter(scenario) if scenario.pilot_rows else PilotInserter(scenario)
        symbols = feed(graph, inserter, input=symbols).output
    by_sites = scenario.sites > 1  # or else by subbands, unless learning or the transforms need all of them
    whole_band = not by_sites and (scenario.ofdm or scenario.learns or scenario.predicts)
    parts = even_parts(scenario.sites if by_sites else scenario.subbands, 1 if whole_band else workers)
    if by_sites:
        antennas = [range(part.start * scenario.antennas, part.stop * scenario.antennas) for part in parts]
        inputs = zip(parts, split(graph, uplink, 1, antennas), [symbols] * len(parts), strict=True)
    else:
        inputs = zip(parts, split(graph, uplink, 0, parts), split(graph, symbols, 0, parts), strict=True)
    estimators, weights, samples = [], [], []
    measures, numbered = scenario.learns or scenario.predicts, scenario.predicts and frames is not None
    for number, (part, heard, data) in enumerate(inputs):
        whole, sites = by_sites or len(parts) == 1, part if by_sites else None
        share = scenario if whole else scenario.replace(subbands=len(part), base_station_workers=1)
        estimator = ChannelEstimator(share, scenario.learns, sites, numbered)
        beamformer = Beamformer(share, measures, sites)
        graph.group(base_station_worker(number), estimator, beamformer)
        graph.connect(heard, estimator)
        if frames and numbered:
            graph.connect(frames, estimator.frame)
        aligned = [DelayAligner(*estimator.output.shape)] if not by_sites and loses_phase(scenario) else []
        graph.connect(gated(graph, estimator.output, warm_up), *aligned, beamformer)
        if measures:
            graph.connect(estimator.statistics, beamformer.statistics)
        hands = [data]
        if scenario.behind_radios and workers > 1:  # they take chunks in turn
            hands = feed(graph, OfdmDealer(scenario, scenario.users, workers), input=data).outputs
        for worker, dealt in enumerate(hands, number):
            precoder = graph.add(Precoder(share, sites), base_station_worker(worker))
            samples.append(feed(graph, precoder, input=dealt, weights=beamformer.output).output)
        estimators.append(estimator)
        weights.append(beamformer.output)
    return BaseStation(uplink, estimators, weights, samples)


def add_combiner(
    graph: Flowgraph, base_station: BaseStation, name: str = "uplink", group: str = BASE_STATION
) -> Reception:
    """The base station's receiver of uplink data."""
    scenario, estimators = graph.scenario, base_station.estimators
    combiner = feed(graph, graph.add(Combiner(scenario, scenario.learns), group), input=base_station.uplink)
    graph.connect(join(graph, [each.output for each in estimators], group, _axis_of_parts(scenario)), combiner.estimate)
    if scenario.learns:
        graph.connect(estimators[0].statistics, combiner.statistics)
    equalised = combiner.output
    if loses_phase(scenario):
        equalised = feed(graph, UplinkPhaseTracker(scenario), input=equalised, noise=combiner.noise).output
    return Reception(name, Slot.UPLINK_DATA, range(scenario.users), group, equalised, combiner.noise)


def _axis_of_parts(scenario: Scenario) -> int:
    """That along which workers share an estimate or the weights."""
    return 2 if scenario.sites > 1 else 0


def _add_warm_up(graph: Flowgraph, medium: Medium, stream: Output, scored: range) -> WarmUp:
    """Where no drop lasts long enough, the predictor gets its time once."""
    frames, lasts = graph.scenario.algorithms.channel_estimator.learning_frames, frames_after_learning(graph.scenario)
    warm_up = WarmUp(stream, medium.drop if lasts else lambda frame: 0, frames, scored)
    return feed(graph, graph.add(warm_up, AIR), input=stream)


def add_link(
    graph: Flowgraph,
    symbols: Output,
    uplink_symbols: Output | None = None,
    *,
    with_truth: bool = False,
    scored: range | None = None,
) -> Link:
    """Wire the whole TDD link for downlink ``symbols``, and any uplink data.

    ``with_truth`` finds the true gain even if no genie needs it. Given ``scored``, the link has a ``warm_up``: only
    those frames get a downlink, counted among the ones before which a predictor has had its time to learn.
    """
    scenario = graph.scenario
    medium = RadioAir(graph) if scenario.behind_radios else GridAir(graph)
    uplink = medium.uplink(add_uplink(graph, uplink_symbols))
    warm_up = None if scored is None else _add_warm_up(graph, medium, medium.frames or uplink, scored)
    base_station = add_base_station(graph, uplink, symbols, medium.frames, warm_up)
    downlink, base_station.uplink = medium.downlink(base_station.downlink)
    downlink = gated(graph, downlink, warm_up)

    truth = None
    needed = any(kind.needs_truth for kind in scenario.algorithms.estimators.values())
    if with_truth or needed or not loses_phase(scenario):
        weights = join(graph, base_station.weights, AIR, _axis_of_parts(scenario))
        truth = medium.truth(weights, symbols, downlink)
    return Link(medium, base_station, add_users(graph, downlink, truth), truth, warm_up)
