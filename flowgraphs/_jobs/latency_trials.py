"""What a latency test times: the whole link of bare symbols, or on OFDM the base station's program alone."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsp_blocks._core import Array, Slot
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario
from flowgraphs._jobs.latency_probe import merged_delays
from flowgraphs._jobs.paced_radio import PacedRadio, emulate_uplink
from flowgraphs._jobs.scored import ScoredLink
from flowgraphs._runtime import WARM_UP_FRAMES, Flowgraph, Histogram
from flowgraphs._stations import BaseStationProgram

DEFAULT_SYMBOL_RATE = 5_000.0

Progress = Callable[[int], object] | None


class Measures(NamedTuple):
    """Of one trial. The arrays have an entry for each frame after the warm-up."""

    figures: dict[str, Any]  # the keys of the result that need no judging
    delays: Histogram
    worst_us: Array  # 0 for a frame in which nothing was timed
    late: Array  # whether the radio found it late, whatever the deadline
    deadline_us: float  # unless another is given


class Trials(ABC):
    """Runs a scenario at one symbol rate after another. ``graph`` is the latest trial's."""

    graph: Flowgraph
    usual_rate: float
    waited_for = 0  # how many more symbols must arrive before the first can be passed on

    @abstractmethod
    def flat_out(self, progress: Progress) -> float:
        """The symbol rate with no pace."""

    @abstractmethod
    def run(self, symbol_rate: float, progress: Progress) -> None:
        """Run one trial."""

    @abstractmethod
    def measures(self) -> Measures:
        """Of the latest trial, as far as it has come."""


class WholeLink(Trials):
    """From when each chunk was due until it is decided."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.usual_rate = scenario, DEFAULT_SYMBOL_RATE
        length = scenario.frame.lengths[Slot.DOWNLINK_DATA]
        self.waited_for = (length if scenario.decide == "slot" else min(scenario.chunk, length)) - 1

    def flat_out(self, progress: Progress) -> float:
        outcome = ScoredLink(self._scenario.replace(symbol_rate=0)).graph.run(progress)
        return (outcome.frames_per_second or 1) * self._scenario.coherence_symbols

    def run(self, symbol_rate: float, progress: Progress) -> None:
        self._link = ScoredLink(self._scenario.replace(symbol_rate=symbol_rate))
        for probe in self._link.latency_probes:
            probe.by_frame = True
        self.graph = self._link.graph
        self.graph.measure()
        self.graph.run(progress)

    def measures(self) -> Measures:
        outcome, scenario = self.graph.outcome, self.graph.scenario
        scored, reports = self._link.result(outcome), [outcome.report(probe) for probe in self._link.latency_probes]
        worst_us = np.zeros(max(outcome.frames_sent, WARM_UP_FRAMES))
        for report in filter(None, reports):
            np.maximum.at(worst_us, report["worst"][:, 0], report["worst"][:, 1] / 1000)
        figures = {
            "scenario": scored["scenario"],
            "symbol_rate": scenario.symbol_rate,
            "bandwidth_hz": scenario.symbol_rate * scenario.subbands,
            "frames": scored["frames"],
            "latency_us": scored["latency_us"],
            "fill_us": 1e6 * self.waited_for / scenario.symbol_rate,
        }
        worst_us, frame_us = worst_us[WARM_UP_FRAMES:], 1e6 * scenario.coherence_symbols / scenario.symbol_rate
        return Measures(figures, merged_delays(reports), worst_us, np.zeros(len(worst_us), bool), frame_us)


class Turnaround(Trials):
    """From each frame's last pilot sample until the radio is handed its first precoded one.

    The emulator makes the uplink beforehand. The array is not calibrated, which would cost no more in each frame.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._layout, self._uplink = scenario, layout_of(scenario), emulate_uplink(scenario)
        self._samples = self._layout.mean_period / scenario.coherence_symbols  # for each symbol
        self.usual_rate = scenario.sample_rate / self._samples

    def flat_out(self, progress: Progress) -> float:
        ends: list[float] = []

        def note_end(frames: int) -> None:
            ends.append(time.perf_counter())
            if progress:
                progress(frames)

        self._run(None, note_end)
        return self._scenario.coherence_symbols / max(float(np.median(np.diff(ends))), 1e-7)

    def run(self, symbol_rate: float, progress: Progress) -> None:
        self._symbol_rate = symbol_rate
        self._run(symbol_rate * self._samples, progress)

    def _run(self, pace: float | None, progress: Progress) -> None:
        self._radio = radio = PacedRadio(self._scenario, self._uplink, pace)
        self._end = radio.first + self._scenario.frames - WARM_UP_FRAMES
        self._station = station = BaseStationProgram(self._scenario.replace(calibration="off", frames=self._end), radio)
        self.graph = station.graph
        self.graph.measure()

        def after_frame(_: int) -> None:
            if progress:
                progress(min(max(radio.frame + 1 - radio.first + WARM_UP_FRAMES, 0), self._scenario.frames))
            if radio.frame + 1 >= self._end:
                station.stop()

        station.run(after_frame)

    def measures(self) -> Measures:
        layout, radio, pace = self._layout, self._radio, self._symbol_rate * self._samples
        timed, delays = range(radio.first, min(radio.frame + 1, self._end)), Histogram()
        turnarounds = np.array([radio.turnaround_ns.get(frame, 0) for frame in timed], np.int64)
        delays.fresh += turnarounds[turnarounds > 0].tolist()
        sent, skipped = WARM_UP_FRAMES + len(timed), len(timed) - len(delays.fresh)
        as_run = self._scenario.replace(chunk=self._station.scenario.chunk, placement=self._station.scenario.placement)
        figures = {
            "scenario": as_run.to_dict(),
            "symbol_rate": self._symbol_rate,
            "bandwidth_hz": pace * layout.subcarriers / layout.fft_size,
            "sample_rate": pace,
            "frame_seconds": layout.mean_period / pace,
            "frames": {"sent": sent, "received": sent - skipped, "late": skipped, "lost": 0},
            "latency_us": delays.percentiles_us(),
            "turnaround_us": delays.percentiles_us(),
            "fill_us": 0.0,
        }
        late = np.array([frame in radio.late for frame in timed], bool) & (turnarounds > 0)
        allowed = min(layout.downlink(0), layout.downlink(1)) - layout.uplink_data
        return Measures(figures, delays, turnarounds / 1000, late, 1e6 * allowed / pace)


def trials_of(scenario: Scenario) -> Trials:
    return Turnaround(scenario) if scenario.behind_radios else WholeLink(scenario)
