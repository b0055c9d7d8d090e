"""Time and peak memory of ``pilotless run`` at five and ten times the antennas, subbands and frames."""

import json
import os
import statistics
import subprocess
import sys

BASE = {"antennas": 100, "subbands": 200, "frames": 23}
FACTORS, ROUNDS = (5, 10), 3


def measure(sizes: dict[str, int]) -> tuple[float, float]:
    """The seconds of streaming, and the peak MB."""
    command = [sys.executable, "-m", "flowgraphs", "run", "--json", "--estimator=blind", "--placement=inline"]
    command += [f"--{name}={size}" for name, size in sizes.items()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        rate = json.load(process.stdout)["blocks_per_second"]
        return sizes["frames"] * sizes["subbands"] / rate, os.wait4(process.pid, 0)[2].ru_maxrss * 1024 / 1e6


def main() -> None:
    cases = {", ".join(f"{size} {name}" for name, size in BASE.items()): BASE}
    cases |= {f"{n} times the {name}": BASE | {name: n * size} for name, size in BASE.items() for n in FACTORS}
    rounds = [[measure(sizes) for sizes in cases.values()] for _ in range(ROUNDS)]
    medians = [[*map(statistics.median, zip(*runs, strict=True))] for runs in zip(*rounds, strict=True)]
    for label, (seconds, memory) in zip(cases, medians, strict=True):
        print(f"  {label:<48}{seconds:6.2f} s {seconds / medians[0][0]:6.1f} × {memory:7.0f} MB")


if __name__ == "__main__":
    main()
