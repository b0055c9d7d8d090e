"""Run the speed benchmarks, or those named, each in a fresh process: ``python -m benchmarks [NAME...]``."""

import os
import subprocess
import sys

SPEED = (
    "fft",
    "stations",
    "station_sizes",
    "prediction_cost",
    "throughput",
    "runtime",
    "precoder",
    "latency",
    "ldpc",
    "tracker",
    "gain_draws",
    "network_drop",
    "channels",
    "scope",
    "narrow_cpus",
    "scaling",
)

statuses = []
for name in sys.argv[1:] or SPEED:
    print(f"\n{name}", flush=True)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    statuses.append(subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment).returncode)
sys.exit(any(statuses))
