"""The base station, alone with its array."""

import contextlib
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp_blocks._core import InputError, RunError, Slot
from dsp_blocks._scenario import Scenario
from flowgraphs._links import add_base_station, add_combiner
from flowgraphs._stations.station import PathName, Station
from flowgraphs._stations.timekeeper import Timekeeper
from hw._modem import UNNAMED, BaseStationModem
from hw._radio import Radio


class BaseStationProgram(Station):
    """What ``pilotless base-station`` runs, on a ``radio`` given as a ``--radio`` text or as a sampled radio.

    It sends random packets, or ``send``: one file for all users or one each, round and round. With the scenario's
    ``uplink`` it decodes the users' packets too, and keeps their files under ``out``. ``record`` names a SigMF
    recording. The run ends after the scenario's ``frames`` if they are set, at ``stop``, or when all files have
    arrived and none is being sent.
    """

    name = "base station"

    def __init__(
        self,
        scenario: Scenario,
        radio: str | Radio,
        *,
        send: PathName | Sequence[PathName] = (),
        out: PathName | None = None,
        record: PathName | None = None,
    ) -> None:
        super().__init__(scenario)
        scenario, graph = self.scenario, self.graph
        if out is not None and not scenario.uplink:
            raise InputError("out: the base station gets no data without the uplink; set uplink at both ends")
        label = radio if isinstance(radio, str) else UNNAMED
        self._modem = BaseStationModem(scenario, self._sampled_radio(radio, None, record), label)
        self._clock = Timekeeper(self._modem, scenario)
        heard, sink = self._add_radio((Slot.UPLINK_PILOTS, Slot.UPLINK_DATA)[: 1 + scenario.uplink])
        files = [send] if isinstance(send, str | os.PathLike) else send
        ports = add_base_station(graph, heard, self._add_payload(Slot.DOWNLINK_DATA, files))
        graph.connect(ports.downlink, sink)
        self._estimator = ports.estimators[0]
        if scenario.uplink:
            self._add_reception(add_combiner(graph, ports, f"uplink {scenario.combiner}"), out)

    def _learned(self) -> dict[str, Any]:
        return super()._learned() | self._estimator.report()

    def _finish(self) -> None:
        """Closing would cut off the last downlink, so listen until it has left."""
        after = sum(self._clock.frames.values()) * self.scenario.frame.symbols
        with contextlib.suppress(RunError):  # the work is done, whatever has become of the radio
            self._modem.receive(np.empty((1, *self._modem.shape), np.complex64), after)
