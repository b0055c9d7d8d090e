"""Time and peak memory of ``pilotless run`` at ten times the antennas, subbands and frames. Linear growth is 10."""

import json
import os
import subprocess
import sys

from benchmarks.timing import show

BASE = {"antennas": 100, "subbands": 256, "frames": 23}


def measure(sizes: dict[str, int]) -> tuple[float, float]:
    """The seconds of streaming and the peak MB of a run, each the least of three."""
    command = [sys.executable, "-m", "flowgraphs", "run", "--json", "--estimator=blind", "--placement=inline"]
    command += [f"--{name}={size}" for name, size in sizes.items()]
    runs = []
    for _ in range(3):
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            assert process.stdout
            rate = json.load(process.stdout)["blocks_per_second"]
            runs.append((sizes["frames"] * sizes["subbands"] / rate, os.wait4(process.pid, 0)[2].ru_maxrss / 1e3))
    return min(seconds for seconds, _ in runs), min(memory for _, memory in runs)


def main() -> None:
    _, idle = measure(BASE | {"subbands": 1})
    seconds, memory = measure(BASE)
    show("Peak memory with one subband, taken off below", idle, "MB")
    for name, size in BASE.items():
        more_seconds, more_memory = measure(BASE | {name: 10 * size})
        show(f"{name} {size} to {10 * size}: time", more_seconds / seconds)
        show(f"{name} {size} to {10 * size}: memory", (more_memory - idle) / (memory - idle))


if __name__ == "__main__":
    main()
