"""The programs that drive radios, against the previous release: from a replay, with FFT and LDPC, to samples out.

``python -m benchmarks.stations [cpu]``. With ``cpu`` it goes by CPU time, for a machine that is busy with other work.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.released import HERE, released_tree, run_script
from benchmarks.timing import show
from dsp_blocks import Scenario
from dsp_blocks._parts import layout_of

LINK: dict[str, Any] = {
    "antennas": 32, "users": 4, "subbands": 150, "coherence_symbols": 112, "modulation": "16qam", "code_rate": 0.5,
    "channel": "rayleigh", "impairments": "typical",
}  # fmt: skip
CLOCK = "cpu" if "cpu" in sys.argv[1:] else "clock"
ROUNDS = 3


class Recorded:
    """A link that one release has recorded for itself, at both ends."""

    def __init__(self, tree: Path | None, **changes: Any) -> None:
        self._tree, self._settings, self._folder = tree, LINK | changes, tempfile.TemporaryDirectory()
        self.samples = layout_of(Scenario(**self._settings)).period
        self._run("record")

    def seconds(self, task: str, **changes: Any) -> float:
        return float(self._run(task, **changes)[CLOCK]) if self._tree else float("nan")

    def _run(self, task: str, **changes: Any) -> Any:
        script = Path(__file__).with_name("station_trial.py")
        return run_script(self._tree, script, task, self._folder.name, json.dumps(self._settings | changes))


def in_turn(*trials: tuple[Recorded, str, dict[str, Any]], rounds: int = ROUNDS) -> list[float]:
    """Each trial's median, over rounds in which every one takes a turn."""
    times = [[link.seconds(task, **changes) for link, task, changes in trials] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def rate(link: Recorded, seconds: float) -> str:
    return f"{link.samples / seconds / 1e6:.1f} Msample/s"


def main() -> None:
    old, new = Recorded(released_tree()), Recorded(HERE)
    if released_tree() is None:
        print("  The previous release is not in this repository's history, so its ratios are not numbers.")
    two = {"placement": "threads", "base_station_workers": 2}
    before, one_core, two_cores = in_turn((old, "array", {}), (new, "array", {}), (new, "array", two))
    show(f"base-station, one core: {rate(new, one_core)}, over the release", before / one_core, target=8)
    show(f"base-station, two cores: {rate(new, two_cores)}, over one", one_core / two_cores, target=1.6)
    before, now = in_turn((old, "user", {}), (new, "user", {}))
    show(f"user, one core: {rate(new, now)}, over the release", before / now, target=3)
    before, now = in_turn((old, "turnaround", {}), (new, "turnaround", {"chunk": 4}), rounds=1)
    show(f"turnaround: {1e6 * now:,.0f} µs; the release's over ours", before / now, target=10)
    before, now = in_turn((old, "run", {"frames": 50}), (new, "run", {"frames": 50}), rounds=1)
    show(f"run --impairments typical: {1000 * now / 50:.0f} ms a frame, over the release", before / now, target=3)


if __name__ == "__main__":
    main()
