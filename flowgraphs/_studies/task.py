"""The unit of work: one part of a study at one point."""

import json
from dataclasses import dataclass

from dsp_blocks._core import RunError
from dsp_blocks._scenario import Scenario
from flowgraphs._runtime import one_blas_thread
from flowgraphs._studies.base import Study


@dataclass(frozen=True)
class Task:
    """Its result is JSON text, so that it is the same whether it comes from here, a worker or the disk."""

    study: Study
    scenario: Scenario
    part: int
    channel_stamp: str  # the scenario's, where and when the work was planned

    def __call__(self) -> str:
        with one_blas_thread():  # the workers use the cores, and sums then add up in one order everywhere
            measured = self.study.measure(self.scenario, self.part)
        if self.scenario.channel_stamp != self.channel_stamp:
            raise RunError(
                f"channel: {self.scenario.channel} has changed, or differs on a worker; run again on one file"
            )
        return json.dumps(measured, default=lambda array: array.tolist())
