"""Timing rivals in turn, so that a machine's drift falls on all alike, and printing the ratios."""

import statistics
import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

Key = TypeVar("Key", bound=Hashable)
Trial = Callable[[], float]
"""Does some work and returns the seconds that one coherence block, or one frame, took."""


def per_block(work: Callable[[], object], blocks: int, repeats: int = 1) -> Trial:
    """A trial that times ``repeats`` calls, each of which handles ``blocks`` coherence blocks."""

    def trial() -> float:
        work()  # brings its own data back into the caches
        start = time.perf_counter()
        for _ in range(repeats):
            work()
        return (time.perf_counter() - start) / (blocks * repeats)

    return trial


class Turns:
    """Trials that have taken turns, after one round to warm up. ``seconds`` are their medians."""

    def __init__(self, trials: Mapping[Any, Trial], rounds: int = 15) -> None:
        self._rounds = [{name: trial() for name, trial in trials.items()} for _ in range(1 + rounds)][1:]
        self.seconds = {name: statistics.median(turn[name] for turn in self._rounds) for name in trials}

    def speed(self, of: Hashable, over: Hashable) -> float:
        """The median of the ratios within each round, in which the machine's drift cancels."""
        return statistics.median(turn[over] / turn[of] for turn in self._rounds)


def median_times(trials: Mapping[Key, Trial], rounds: int = 15) -> dict[Key, float]:
    """Each trial's median time in µs, over rounds in which every trial takes a turn.

    On a shared host the shortest time would go to whichever trial met a quiet moment.
    """
    return {name: 1e6 * seconds for name, seconds in Turns(trials, rounds).seconds.items()}


def show(label: str, value: float | None, unit: str = "×", target: float | None = None) -> None:
    """One line: a figure, and how it stands against its target."""
    if value is None:
        print(f"  {label:<64} not installed")
        return
    verdict = "" if target is None else f"   target {target:g}: {'met' if value >= target else 'MISSED'}"
    print(f"  {label:<64}{value:8.2f} {unit}{verdict}", flush=True)
