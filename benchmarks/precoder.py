"""The precoder block beside GNU Radio's matrix multiply, each in its own flowgraph on one core.

GNU Radio keeps one matrix throughout; ours takes a new one for every coherence block.
"""

import subprocess
from pathlib import Path

from benchmarks import graphs
from benchmarks.throughput import SCENARIO, sized
from benchmarks.timing import median_times, show

SYSTEM_PYTHON = "/usr/bin/python3"


def gnuradio() -> float:
    command = [SYSTEM_PYTHON, Path(__file__).with_name("gnuradio_matrix.py"), SCENARIO.antennas, SCENARIO.users]
    return float(subprocess.check_output(list(map(str, command)))) * SCENARIO.downlink_symbols


def main() -> None:
    trials = {"Precoder": graphs.precoder(sized(64))}
    probe = [SYSTEM_PYTHON, "-c", "import gnuradio.blocks"]
    if Path(SYSTEM_PYTHON).exists() and subprocess.run(probe, capture_output=True).returncode == 0:
        trials["GNU Radio multiply_matrix_cc"] = gnuradio
    times = median_times(trials, rounds=5)
    for name, time in times.items():
        show(name, time, "µs")
    ours, *theirs = times.values()
    show("Precoder over GNU Radio", theirs[0] / ours if theirs else None)


if __name__ == "__main__":
    main()
