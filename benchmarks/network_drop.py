"""One drop of a cell-free network, against batched NumPy: ``python -m benchmarks.network_drop``.

A drop is its geometry, every site's statistics, and the gains of as many blocks as the throughput study draws.
"""

import functools
import itertools
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

from benchmarks.numpy_network import NumpyNetwork
from benchmarks.timing import Trial, median_times, show
from dsp_blocks import Scenario, draw_gains, power_shares
from dsp_blocks._algorithms.precoding import norm_draws

DRAWS = 8000
_PEAK = """
import resource, dsp_blocks, flowgraphs
flowgraphs.study("throughput", dsp_blocks.Scenario(deployment="cell-free"), drops=2, workers=1)
print(max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / 2**10)
"""


def ours(scenario: Scenario, draws: int) -> np.ndarray:
    drawn = draw_gains(scenario, draws)
    return hardening_bound(drawn.gain * np.sqrt(scenario.downlink_power * power_shares(scenario)), drawn.interference)


def rival(scenario: Scenario, draws: int) -> np.ndarray:
    return hardening_bound(*NumpyNetwork(scenario, norm_draws(scenario.sites, scenario.antennas)).gains(draws))


def hardening_bound(gain: np.ndarray, interference: np.ndarray) -> np.ndarray:
    return np.log2(1 + np.abs(gain.mean(axis=0)) ** 2 / (1 + interference.mean(axis=0) + gain.var(axis=0)))


def fresh_drops(work: Callable[[Scenario, int], object], draws: int, **sizes: int) -> Trial:
    numbers = itertools.count(1)

    def trial() -> float:
        start = time.process_time()
        work(Scenario(deployment="cell-free", drop=next(numbers), **sizes), draws)
        return time.process_time() - start

    return trial


def main() -> None:
    scenario = Scenario(deployment="cell-free")
    gap = np.abs(ours(scenario, DRAWS) - rival(scenario, DRAWS)).max()
    show("Greatest difference of a user's hardening bound from NumPy's", gap, "bit/symbol")
    drops = functools.partial(fresh_drops, draws=DRAWS)
    for sizes in ({"sites": 100, "antennas": 4}, {"sites": 400, "antennas": 1}):
        times = median_times({work: drops(work, **sizes) for work in (ours, rival)}, rounds=5)
        show("{sites} × {antennas}, 40 users, lp-mmse: one drop".format(**sizes), times[ours] / 1e6, "s")
        show("  speed over batched NumPy", times[rival] / times[ours], target=3 if sizes["antennas"] == 4 else None)
    scaling = median_times({sites: fresh_drops(ours, 2000, sites=sites) for sites in (100, 300, 1000)}, rounds=3)
    for sites, microseconds in scaling.items():
        show(f"{sites} × 4, 2,000 blocks: time for each site", microseconds / sites / 1e3, "ms")
    peak = subprocess.run([sys.executable, "-c", _PEAK], capture_output=True, text=True, check=True).stdout
    show("Peak memory of the throughput study at 100 × 4", float(peak), "MiB")


if __name__ == "__main__":
    main()
