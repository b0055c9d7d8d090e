"""The base station, alone with its array."""

import contextlib
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp_blocks._algorithms import SUMS
from dsp_blocks._blocks import ArraySynchroniser, BeaconSender
from dsp_blocks._core import InputError, RunError, Slot
from dsp_blocks._scenario import Scenario
from flowgraphs._links import BASE_STATION, ArrayEdge, add_base_station, add_combiner
from flowgraphs._stations.station import RADIO, PathName, Station, station_scenario
from flowgraphs._stations.timekeeper import Timekeeper
from hw._modem import UNNAMED, ArrayEnd
from hw._radio import Radio

_CHUNK_ENTRIES = 2**16  # precoded at a time: they are still in the cache when they are modulated


def _rows_of_a_chunk(scenario: Scenario) -> int:
    """Cores share a chunk, and each brings its cache. Processes take turns at chunks, so each needs one."""
    workers, width = scenario.base_station_workers, scenario.subband_width
    cores, turns = (1, workers) if scenario.placement == "processes" else (workers, 1)
    cached = max(1, _CHUNK_ENTRIES // (scenario.subbands * width * scenario.antennas))
    return min(cached * cores, math.ceil(scenario.downlink_symbols / (width * turns)))


class BaseStationProgram(Station):
    """What ``pilotless base-station`` runs, on a ``radio`` given as a ``--radio`` text or as a sampled radio.

    It sends random packets, or ``send``: one file for all users or one each, round and round. With the scenario's
    ``uplink`` it decodes the users' packets too, and keeps their files under ``out``. ``record`` names a SigMF
    recording. The run ends after the scenario's ``frames`` if they are set, at ``stop``, or when all files have
    arrived and none is being sent.
    """

    name = "base station"
    _end: ArrayEnd

    def __init__(
        self,
        scenario: Scenario,
        radio: str | Radio,
        *,
        send: PathName | Sequence[PathName] = (),
        out: PathName | None = None,
        record: PathName | None = None,
    ) -> None:
        scenario = station_scenario(scenario)
        super().__init__(scenario, _rows_of_a_chunk(scenario))
        scenario, graph = self.scenario, self.graph
        if out is not None and not scenario.uplink:
            raise InputError("out: the base station gets no data without the uplink; set uplink at both ends")
        label = radio if isinstance(radio, str) else UNNAMED
        self._end = end = ArrayEnd(scenario, self._sampled_radio(radio, None, record), label)
        synchroniser = graph.add(ArraySynchroniser(scenario), BASE_STATION)
        edge = ArrayEdge(graph, end, RADIO, synchroniser, graph.add(BeaconSender(scenario), "beacon"))
        files = [send] if isinstance(send, str | os.PathLike) else send
        symbols = self._add_payload(Slot.DOWNLINK_DATA, files)
        pilots = edge.pilots(self._add_timekeeper(Timekeeper))
        ports = add_base_station(graph, pilots, symbols, edge.listener.frame)
        edge.send(ports.downlink)
        graph.keep(BASE_STATION)
        if scenario.uplink:
            ports.uplink = edge.data("uplink")
            self._add_reception(add_combiner(graph, ports, f"uplink {scenario.combiner}", "uplink"), out)
        self._count_frames(edge.last)
        if scenario.chunk != self._usual_chunk and not end.radio.continues_bursts:
            self._notes.append("this radio takes whole bursts, so the downlink leaves only after its last chunk")

    @property
    def notes(self) -> list[str]:
        return self._notes + self._end.calibrator.notes

    def _learned(self) -> dict[str, Any]:
        synchroniser, estimator = map(self.graph.block, ("ArraySynchroniser", "ChannelEstimator"))
        learned = {key: value for key, value in estimator.report().items() if key != SUMS}
        return super()._learned() | synchroniser.report() | learned

    def _finish(self) -> None:
        """Closing would cut off the last downlink, so listen until it has left."""
        end = self._end
        with contextlib.suppress(RunError):  # the work is done, whatever has become of the radio
            end.radio.receive(np.empty((1, end.ports), np.complex64), end.start(end.frame + 1) + end.layout.symbol)
