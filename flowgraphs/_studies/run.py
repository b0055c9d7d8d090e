"""Running a study over a sweep."""

import contextlib
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsp_blocks._core import InputError, Parameter, leaving_result
from dsp_blocks._parameters import PARAMETERS
from dsp_blocks._scenario import Scenario
from flowgraphs._studies import kinds
from flowgraphs._studies.checkpoint import Checkpoint
from flowgraphs._studies.streaming import is_streamed, learning_note
from flowgraphs._studies.sweep import read_sweep, sweep_points
from flowgraphs._studies.task import Task
from flowgraphs._studies.workers import run_locally, run_on_cluster

if TYPE_CHECKING:
    from dsp_blocks._algorithms import Estimator

RESULT_VERSION = 1
_MOST_TASKS = 200_000


class Plan:
    """A study, checked at every point of its sweep and cut into ``tasks``.

    All defaults are settled here: a task's scenario has every parameter set, so equal tasks do the same work.
    """

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        sweep: Mapping[str, Any],
        options: Mapping[str, Any],
        together: bool = False,
    ) -> None:
        kind = kinds.find(name)
        if not isinstance(sweep, Mapping):
            raise InputError(f"sweep: {sweep!r} is not a mapping; give one such as {{'snr_down': [0, 5, 10]}}")
        for key in options:
            if key not in kind.options():
                raise InputError(f"{key}: this study has no such option; choose from {', '.join(kind.options())}")
        self._sweep, self._together = read_sweep(kind, sweep.items()), together
        self._points: list[tuple[dict[str, Any], Task, int]] = []
        self.tasks: list[Task] = []
        self._prepared: list[Scenario] = []
        for at in sweep_points(self._sweep, together):
            swept = {key: value for key, value in at.items() if key in kind.options()}
            changes = {key: value for key, value in at.items() if key not in swept}
            asked = scenario.replace(**kind.fixed, **changes)
            measurement = kind(**{**options, **swept}).settled(asked)
            prepared = measurement.prepare(asked)
            for key in changes:
                if key in measurement.unused_in(prepared):
                    raise InputError(f"sweep: this study has no use for {key}; choose another parameter")
                if getattr(prepared, key) != getattr(asked, key):
                    raise InputError(f"sweep: this study sets {key} itself; choose another parameter")
            self._prepared.append(prepared)
            prepared = Scenario(**{key: getattr(prepared, key) for key in PARAMETERS})
            parts, stamp = measurement.parts(prepared), prepared.channel_stamp
            if len(self.tasks) + parts > _MOST_TASKS:
                raise InputError(f"sweep: the work has more than {_MOST_TASKS} parts; give fewer points or draws")
            self.tasks += [Task(measurement, prepared, part, stamp) for part in range(parts)]
            self._points.append((at, self.tasks[-1], parts))

    @property
    def notes(self) -> list[str]:
        """Those of the scenario at any point."""
        streams = self.tasks[0].study.streams
        learning = [learning_note(scenario, streams) for scenario in self._prepared if scenario.predicts]
        return list(dict.fromkeys([note for scenario in self._prepared for note in scenario.notes] + learning))

    def result(self, measured: Sequence[str | None]) -> dict[str, Any]:
        """The study's JSON, from each task's result. Points that lack any are left out."""
        rows, points, first = [], [], 0
        for at, task, count in self._points:
            parts, first = measured[first : first + count], first + count
            if None not in parts:
                own_rows, details = task.study.summarise(task.scenario, [json.loads(str(part)) for part in parts])
                rows += [at | row for row in own_rows]
                if task.scenario.predicts and task.study.streams and is_streamed(task.scenario):
                    details["learning_frames"] = task.scenario.algorithms.channel_estimator.learning_frames
                points.append({"at": at} | details)
        task = self._points[0][1]
        result = {
            "version": RESULT_VERSION,
            "study": type(task.study).__name__.lower(),
            "scenario": task.scenario.to_dict(),
            "options": {key: getattr(task.study, key) for key in task.study.options()},
            "sweep": self._sweep,
            "together": self._together,
            "complete": len(points) == len(self._points),
            "rows": rows,
        }
        only = {key: value for point in points for key, value in point.items() if key != "at"}
        return _plain(result | ({"points": points} if self._sweep else only))


def _plain(value: Any) -> Any:
    """Ready for JSON: lists for arrays, and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, str):
        return str(value)  # the name alone, of an algorithm of one's own
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class Execution:
    """How plans are run; ``study`` explains the fields. None of them changes a result."""

    workers: int | None = None
    scheduler: str | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: Callable[[int, int], object] | None = None
    keep: bool = True  # the checkpoint's files, after the job is complete

    def run(self, plans: Sequence[Plan]) -> list[dict[str, Any]]:
        """The result of each plan. An error leaves with the first one's ``result`` so far."""
        workers = (
            None if self.workers is None else Parameter(int, "", low=1, high=1024).convert("workers", self.workers)
        )
        if self.scheduler is not None and (workers or not self.scheduler.strip()):
            raise InputError("scheduler: give either its address, as tcp://HOST:PORT, or a count of local workers")
        tasks = [task for plan in plans for task in plan.tasks]
        store = None if self.checkpoint is None else Checkpoint(self.checkpoint, tasks, self.keep)
        measured = [store.load(index) if store else None for index in range(len(tasks))]
        missing = [index for index, result in enumerate(measured) if result is None]
        left, report = [tasks[index] for index in missing], self.progress or (lambda done, total: None)
        stream = run_on_cluster(left, self.scheduler) if self.scheduler and left else run_locally(left, workers)
        with leaving_result(lambda: plans[0].result(measured)):
            report(len(tasks) - len(left), len(tasks))
            with contextlib.closing(stream):
                for count, (index, result) in enumerate(stream, 1):
                    measured[missing[index]] = result
                    if store:
                        store.save(missing[index], result)
                    report(len(tasks) - len(left) + count, len(tasks))
        starts = np.cumsum([0, *(len(plan.tasks) for plan in plans)])
        results = [plan.result(measured[start:]) for plan, start in zip(plans, starts, strict=False)]
        if store:
            store.finish()
        return results


def study(
    name: str,
    scenario: Scenario,
    own_estimators: Sequence[type["Estimator"]] = (),
    *,
    sweep: Mapping[str, Any] | None = None,
    together: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Run a study and return what ``pilotless study NAME --json`` prints. ``options`` are its own, such as ``draws``.

    ``own_estimators`` run beside the scenario's. ``sweep`` maps parameters or options to their values; every
    combination is run, or with ``together`` the values in step. The work goes to ``workers`` local processes (all
    cores), or to the Dask ``scheduler`` at an address; the result is the same. Finished parts are kept in the folder
    ``checkpoint`` and not done again. ``progress`` is told the parts done and their total.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario: {scenario!r} is not one; give a Scenario")
    scenario = scenario.with_estimators(own_estimators if isinstance(own_estimators, Sequence) else [own_estimators])
    plan = Plan(name, scenario, {} if sweep is None else sweep, options, together)
    return Execution(workers, scheduler, checkpoint, progress).run([plan])[0]
