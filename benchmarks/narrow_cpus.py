"""The base station and the link with numba held to AVX2 or to a generic x86-64, and OpenBLAS held likewise."""

import os
import platform
import subprocess
import sys

from benchmarks import graphs
from benchmarks.numpy_link import NumpyLink
from benchmarks.throughput import sized
from benchmarks.timing import median_times, per_block, show

CPUS = {
    "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma", "OPENBLAS_CORETYPE": "Haswell"},
    "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "OPENBLAS_CORETYPE": "Nehalem"},
}


def compare(cpu: str) -> None:
    small, large = sized(64), sized(256)
    trials = {
        "base station": graphs.base_station(small),
        "NumPy base station": per_block(NumpyLink(small).base_station, small.subbands, 16),
        "link": graphs.whole_link(large),
        "NumPy link": per_block(NumpyLink(large).whole_link, large.subbands, 2),
    }
    times = median_times(trials, rounds=5)
    for name in ("base station", "link"):
        show(f"{cpu}: {name} ({times[name]:.1f} µs a block), over NumPy", times[f"NumPy {name}"] / times[name])


def main() -> None:
    if platform.machine() != "x86_64":
        print("  needs an x86-64 CPU")
        return
    for cpu, settings in CPUS.items():
        script = f"from benchmarks.narrow_cpus import compare; compare({cpu!r})"
        subprocess.run([sys.executable, "-c", script], env=os.environ | settings | {"OPENBLAS_NUM_THREADS": "1"})


if __name__ == "__main__":
    main()
