"""The link's wiring: pilots, air, base station and receivers, round any stream of downlink symbols."""

from dataclasses import dataclass
from typing import Any

from dsp_blocks._core import Output, Slot, even_parts
from dsp_blocks._mimo import (
    Beamformer,
    ChannelEstimator,
    Combiner,
    PilotInserter,
    PilotSource,
    Precoder,
    UplinkTransmitter,
)
from dsp_blocks._ofdm import CombInserter
from flowgraphs._links.media import Medium, SymbolAir
from flowgraphs._links.reception import Reception, Truth
from flowgraphs._links.routing import AIR, BASE_STATION, base_station_worker, join, sending_group, split
from flowgraphs._links.users import add_users
from flowgraphs._links.waveforms import waveform_of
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

    def radio_figures(self, outcome: Outcome) -> dict[str, Any]:
        """Under ``radio``, what each end of an OFDM link counted and learned; nothing for bare symbols."""
        return self.medium.figures(outcome, outcome.report(self.base_station.estimators[0]))


def add_uplink(graph: Flowgraph, symbols: Output | None) -> Output:
    """All that the users send: their pilots, and after them any data ``symbols``."""
    if symbols is None:
        return graph.add(PilotSource(graph.scenario), sending_group(graph.scenario, Slot.UPLINK_DATA)).output
    graph.connect(symbols, transmitter := UplinkTransmitter(graph.scenario))
    return transmitter.output


def add_base_station(graph: Flowgraph, uplink: Output, symbols: Output) -> BaseStation:
    """From received uplink samples and the users' data symbols to the antennas' samples."""
    scenario, waveform = graph.scenario, waveform_of(graph.scenario)
    if scenario.frame.lengths[Slot.DOWNLINK_PILOTS]:
        inserter = CombInserter(scenario) if scenario.pilot_rows else PilotInserter(scenario)
        graph.connect(symbols, inserter)
        symbols = inserter.output
    by_sites = scenario.sites > 1  # or else by subbands
    parts = even_parts(scenario.sites if by_sites else scenario.subbands, waveform.parts)
    if by_sites:
        antennas = [range(part.start * scenario.antennas, part.stop * scenario.antennas) for part in parts]
        inputs = zip(parts, split(graph, uplink, 1, antennas), [symbols] * len(parts), strict=True)
    else:
        inputs = zip(parts, split(graph, uplink, 0, parts), split(graph, symbols, 0, parts), strict=True)
    estimators, weights, samples = [], [], []
    for number, (part, heard, data) in enumerate(inputs):
        whole, sites = by_sites or len(parts) == 1, part if by_sites else None
        share = scenario if whole else scenario.replace(subbands=len(part), base_station_workers=1)
        estimator = ChannelEstimator(share, waveform.learns, sites)
        beamformer = Beamformer(share, waveform.learns, sites)
        graph.group(base_station_worker(number), estimator, beamformer)
        graph.connect(heard, estimator)
        graph.connect(waveform.for_precoding(graph, estimator.output), beamformer)
        if waveform.learns:
            graph.connect(estimator.statistics, beamformer.statistics)
        for worker, dealt in enumerate(waveform.dealt(graph, data), number):
            graph.connect(dealt, precoder := graph.add(Precoder(share, sites), base_station_worker(worker)))
            graph.connect(beamformer, precoder.weights)
            samples.append(precoder.output)
        estimators.append(estimator)
        weights.append(beamformer.output)
    return BaseStation(uplink, estimators, weights, samples)


def add_combiner(
    graph: Flowgraph, base_station: BaseStation, name: str = "uplink", group: str = BASE_STATION
) -> Reception:
    """The base station's receiver of uplink data."""
    waveform, estimators = waveform_of(graph.scenario), base_station.estimators
    combiner = graph.add(Combiner(graph.scenario, waveform.learns), group)
    graph.connect(base_station.uplink, combiner)
    graph.connect(join(graph, [each.output for each in estimators], group), combiner.estimate)
    if waveform.learns:
        graph.connect(estimators[0].statistics, combiner.statistics)
    users = range(graph.scenario.users)
    return Reception(name, Slot.UPLINK_DATA, users, group, waveform.combined(graph, combiner), combiner.noise)


def add_link(
    graph: Flowgraph,
    symbols: Output,
    uplink_symbols: Output | None = None,
    *,
    on_grid: bool = False,
    with_truth: bool = False,
) -> Link:
    """Wire the whole TDD link for downlink ``symbols``, and any uplink data.

    ``on_grid`` leaves out OFDM's transforms and radios. ``with_truth`` finds the true gain even if no genie needs it.
    """
    scenario, waveform = graph.scenario, waveform_of(graph.scenario)
    medium = SymbolAir(graph) if on_grid else waveform.medium(graph)
    base_station = add_base_station(graph, medium.uplink(add_uplink(graph, uplink_symbols)), symbols)
    downlink, base_station.uplink = medium.downlink(base_station.downlink)

    truth = None
    if with_truth or not scenario.sampled or any(kind.needs_truth for kind in scenario.algorithms.estimators.values()):
        weights = join(graph, base_station.weights, AIR, 2 if scenario.sites > 1 else 0)
        truth = medium.truth(weights, symbols, downlink)
    return Link(medium, base_station, add_users(graph, downlink, truth), truth)
