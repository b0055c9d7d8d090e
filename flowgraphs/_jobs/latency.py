"""Latency tests: pace the link, time every chunk from when it was due, and judge the result against limits."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp_blocks._core import Array, InputError, Slot, leaving_result
from dsp_blocks._receiver import Estimator
from dsp_blocks._scenario import Parameter, Scenario
from flowgraphs._jobs.latency_probe import merged_delays
from flowgraphs._jobs.scored import ScoredLink
from flowgraphs._runtime import WARM_UP_FRAMES, Outcome

DEFAULT_SYMBOL_RATE = 5_000.0
_MOST_FRAMES = 10**6
_TIMELINE_POINTS = 400
_STEP, _STEPS_DOWN, _STEPS_UP, _HALVINGS = 1.25, 12, 4, 3

Progress = Callable[[int], object] | None


@dataclass(frozen=True)
class _Limits:
    deadline_us: float | None
    max_p99_us: float | None
    max_late: int | None

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            accepted = Parameter(int, "", 0, _MOST_FRAMES) if name == "max_late" else Parameter(float, "", 1e-3, 1e12)
            if value is not None:
                object.__setattr__(self, name, accepted.convert(name, value))


def measure_latency(
    scenario: Scenario,
    *,
    deadline_us: float | None = None,
    max_p99_us: float | None = None,
    max_late: int | None = None,
    own_estimators: Sequence[type[Estimator]] = (),
    progress: Progress = None,
) -> dict[str, Any]:
    """Stream the link at the scenario's ``symbol_rate`` (5,000 if unset); returns ``pilotless latency --json``.

    A frame misses its deadline if any decision comes later than ``deadline_us`` (one frame) after it was due.
    ``failures`` lists the limits that were broken, so a test asserts that it is empty. ``max_late`` counts frames that
    were dropped, lost or past the deadline, and for ``max_p99_us`` a dropped or lost frame is infinitely late.
    ``RunError`` and ``KeyboardInterrupt`` leave with the ``result`` so far.
    """
    limits = _Limits(deadline_us, max_p99_us, max_late)
    _check_frames(scenario)
    scenario = scenario.with_estimators(own_estimators)
    paced = scenario if scenario.symbol_rate else scenario.replace(symbol_rate=DEFAULT_SYMBOL_RATE)
    return _trial(paced, limits, progress)


def find_rate(
    scenario: Scenario,
    *,
    deadline_us: float | None = None,
    max_p99_us: float | None = None,
    max_late: int | None = None,
    own_estimators: Sequence[type[Estimator]] = (),
    progress: Progress = None,
) -> dict[str, Any]:
    """Search for the highest symbol rate that keeps the limits of ``measure_latency``; with none, ``max_late`` is 0.

    Returns the result at that rate, with every trial under ``search``. If no rate held, it is that of the last trial,
    and has ``failures``.
    """
    limits = _Limits(deadline_us, max_p99_us, 0 if max_late is None and max_p99_us is None else max_late)
    _check_frames(scenario)
    scenario = scenario.with_estimators(own_estimators)
    trials: list[dict[str, Any]] = []

    def holds(symbol_rate: float) -> bool:
        rounded = min(float(f"{symbol_rate:.4g}"), 1e9)
        trials.append(_trial(scenario.replace(symbol_rate=rounded), limits, progress))
        return not trials[-1]["failures"]

    link = ScoredLink(scenario.replace(symbol_rate=0))
    flat_out = (link.graph.run(progress).frames_per_second or 1) * scenario.coherence_symbols
    longest_us = min(limits.max_p99_us or math.inf, (limits.max_late is not None and limits.deadline_us) or math.inf)
    search_rates(holds, flat_out, lowest=1e6 * _symbols_waited_for(scenario) / longest_us)
    best = max((trial for trial in trials if not trial["failures"]), key=lambda t: t["symbol_rate"], default=trials[-1])
    keys = ("symbol_rate", "bandwidth_hz", "frames", "deadline", "latency_us", "failures")
    return best | {"search": [{key: trial[key] for key in keys} for trial in trials]}


def search_rates(holds: Callable[[float], bool], start: float, lowest: float) -> None:
    """Try rates in small steps from ``start`` until the verdict changes, then halve the gap.

    Bisection from zero would fail: at low rates a chunk takes so long to fill that limits are broken again.
    """
    rate, held_at_start = start, holds(start)
    step, steps = (_STEP, _STEPS_UP) if held_at_start else (1 / _STEP, _STEPS_DOWN)
    for _ in range(steps):
        if rate * step < lowest:
            return
        if holds(rate * step) != held_at_start:
            break
        rate *= step
    else:
        return
    held, failed = sorted((rate, rate * step))
    for _ in range(_HALVINGS):
        middle = math.sqrt(held * failed)
        held, failed = (middle, failed) if holds(middle) else (held, middle)


def _check_frames(scenario: Scenario) -> None:
    if not WARM_UP_FRAMES < scenario.frames <= _MOST_FRAMES:
        raise InputError(
            f"frames: {scenario.frames} is out of range for a latency test, whose first {WARM_UP_FRAMES} frames "
            f"warm up; give {WARM_UP_FRAMES + 1} to {_MOST_FRAMES}"
        )


def _symbols_waited_for(scenario: Scenario) -> int:
    """How many more symbols must arrive before the first of a downlink slot can be decided."""
    length = scenario.frame.lengths[Slot.DOWNLINK_DATA]
    return (length if scenario.decide == "slot" else min(scenario.chunk, length)) - 1


def _trial(scenario: Scenario, limits: _Limits, progress: Progress) -> dict[str, Any]:
    link = ScoredLink(scenario)
    for probe in link.latency_probes:
        probe.by_frame = True
    link.graph.measure()
    with leaving_result(lambda: _result(link, link.graph.outcome, limits)):
        return _result(link, link.graph.run(progress), limits)


def _result(link: ScoredLink, outcome: Outcome, limits: _Limits) -> dict[str, Any]:
    scenario, scored, figures = link.graph.scenario, link.result(outcome), outcome.figures()
    reports = [outcome.report(probe) for probe in link.latency_probes]
    worst_us = np.zeros(max(outcome.frames_sent, WARM_UP_FRAMES))  # 0 for a frame that brought no decision
    for report in filter(None, reports):
        np.maximum.at(worst_us, report["worst"][:, 0], report["worst"][:, 1] / 1000)
    worst_us = worst_us[WARM_UP_FRAMES:]
    deadline_us = limits.deadline_us or 1e6 * scenario.coherence_symbols / scenario.symbol_rate
    edges, counts = merged_delays(reports).distribution()
    result = {
        "version": 1,
        "scenario": scored["scenario"],
        "symbol_rate": scenario.symbol_rate,
        "bandwidth_hz": scenario.symbol_rate * scenario.subbands,
        "frames": scored["frames"],
        "latency_us": scored["latency_us"],
        "fill_us": 1e6 * _symbols_waited_for(scenario) / scenario.symbol_rate,
        "deadline": {"us": deadline_us, "missed_frames": int(np.count_nonzero(worst_us > deadline_us))},
        "blocks": [
            {"name": block["name"], "group": block["group"]} | figures[block["name"]]
            for block in link.graph.shape()["blocks"]
            if block["name"] in figures
        ],
        "distribution": {"latency_us": edges.tolist(), "chunks": counts.tolist()},
        "timeline": _timeline(worst_us),
    }
    return result | {"failures": broken_limits(result, limits.max_p99_us, limits.max_late)}


def _timeline(worst_us: Array) -> dict[str, list[Any]]:
    """In stretches of frames: the first frame, the longest delay, and how many frames brought no decision."""
    starts = range(0, len(worst_us), max(1, math.ceil(len(worst_us) / _TIMELINE_POINTS)))
    stretches = [worst_us[start : start + starts.step] for start in starts]
    return {
        "frame": [WARM_UP_FRAMES + start for start in starts],
        "worst_us": [float(stretch.max()) or None for stretch in stretches],
        "missing": [int(np.count_nonzero(stretch == 0)) for stretch in stretches],
    }


def broken_limits(result: dict[str, Any], max_p99_us: float | None, max_late: int | None) -> list[str]:
    """One line for each limit that a result breaks."""
    frames, missed, failures = result["frames"], result["deadline"]["missed_frames"], []
    absent = frames["late"] + frames["lost"]
    if max_late is not None and absent + missed > max_late:
        failures.append(
            f"max_late: {absent + missed} frames were not on time ({frames['late']} dropped, {frames['lost']} lost, "
            f"{missed} past the deadline), over the limit of {max_late}"
        )
    if max_p99_us is not None:
        edges, counts = (np.array(result["distribution"][key]) for key in ("latency_us", "chunks"))
        arrived = max(0, frames["sent"] - WARM_UP_FRAMES - absent)
        in_time = counts[edges <= max_p99_us].sum() / max(1, counts.sum()) * arrived / max(1, arrived + absent)
        if in_time < 0.99 - 1e-12:
            failures.append(
                f"max_p99_us: {in_time:.2%} of the chunks were decided within {max_p99_us:g} µs, not 99%"
                + (f", as {absent} frames were dropped or lost" if absent else "")
            )
    return failures
