"""Latency tests: pace the link, time every chunk from when it was due, and judge the result against limits."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp_blocks._algorithms import Estimator
from dsp_blocks._core import Array, InputError, Parameter, leaving_result
from dsp_blocks._scenario import Scenario
from flowgraphs._jobs.latency_trials import Progress, Trials, trials_of
from flowgraphs._runtime import WARM_UP_FRAMES

_MOST_FRAMES = 10**6
_TIMELINE_POINTS = 400
_STEP, _STEPS_DOWN, _STEPS_UP, _HALVINGS = 1.25, 12, 4, 3
_PACE = ("symbol_rate", "bandwidth_hz", "sample_rate", "frame_seconds")
_SEARCHED = (*_PACE, "frames", "deadline", "latency_us", "failures")  # the keys that are kept of each trial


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

    On OFDM it is the base station's turnaround that is timed, by default at the scenario's ``sample_rate``. Otherwise
    a frame misses its deadline if any decision comes later than ``deadline_us`` (one frame) after it was due.
    ``failures`` lists the limits that were broken, so a test asserts that it is empty. ``max_late`` counts frames that
    were dropped, lost or past the deadline, and for ``max_p99_us`` a dropped or lost frame is infinitely late.
    ``RunError`` and ``KeyboardInterrupt`` leave with the ``result`` so far.
    """
    limits = _Limits(deadline_us, max_p99_us, max_late)
    _check_frames(scenario)
    trials = trials_of(scenario.with_estimators(own_estimators))
    return _trial(trials, scenario.symbol_rate or trials.usual_rate, limits, progress)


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
    trials, results = trials_of(scenario), []

    def holds(symbol_rate: float) -> bool:
        results.append(_trial(trials, min(float(f"{symbol_rate:.4g}"), 1e9), limits, progress))
        return not results[-1]["failures"]

    longest_us = min(limits.max_p99_us or math.inf, (limits.max_late is not None and limits.deadline_us) or math.inf)
    search_rates(holds, trials.flat_out(progress), lowest=1e6 * trials.waited_for / longest_us)
    best = max((each for each in results if not each["failures"]), key=lambda r: r["symbol_rate"], default=results[-1])
    return best | {"search": [{key: each[key] for key in _SEARCHED if key in each} for each in results]}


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


def _trial(trials: Trials, symbol_rate: float, limits: _Limits, progress: Progress) -> dict[str, Any]:
    with leaving_result(lambda: _result(trials, limits)):
        trials.run(symbol_rate, progress)
        return _result(trials, limits)


def _result(trials: Trials, limits: _Limits) -> dict[str, Any]:
    measures, figures = trials.measures(), trials.graph.outcome.figures()
    deadline_us, (edges, counts) = limits.deadline_us or measures.deadline_us, measures.delays.distribution()
    missed = (measures.worst_us > deadline_us) | measures.late
    result = {
        "version": 1,
        **measures.figures,
        "deadline": {"us": deadline_us, "missed_frames": int(np.count_nonzero(missed))},
        "blocks": [
            {"name": block["name"], "group": block["group"]} | figures[block["name"]]
            for block in trials.graph.shape()["blocks"]
            if block["name"] in figures
        ],
        "distribution": {"latency_us": edges.tolist(), "chunks": counts.tolist()},
        "timeline": _timeline(measures.worst_us),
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
        timed = "turnarounds were" if "turnaround_us" in result else "chunks were decided"
        if in_time < 0.99 - 1e-12:
            failures.append(
                f"max_p99_us: {in_time:.2%} of the {timed} within {max_p99_us:g} µs, not 99%"
                + (f", as {absent} frames were dropped or lost" if absent else "")
            )
    return failures
