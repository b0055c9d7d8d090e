"""Kernels that cores share, on each of numba's threading layers."""

import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from dsp_blocks import Scenario
from flowgraphs import BaseStationProgram
from hw import Ether

SCRIPT = """
import os, threading, numpy as np
from dsp_blocks._numerics.cores import own_part, shared, using_cores

@shared
def mark(part, parts, pair):
    for n in own_part(len(pair[0]), part, parts):
        pair[0][n] += np.ones(pair[1]).size * (part + 1)

def marks(size=1):
    with using_cores(2) as cores:
        out = np.zeros(5, int)
        for _ in range(300):
            mark((out, size))
        assert (out // 300).tolist() == [1, 1, cores, cores, cores]
        return cores

assert marks() == 2
found = []
threads = [threading.Thread(target=lambda: found.append(marks())) for _ in range(4)]
[thread.start() for thread in threads], [thread.join() for thread in threads]
assert len(found) == 4 and marks() == 2
if not (child := os.fork()):
    os._exit(0 if marks() else 1)
assert os.waitpid(child, 0)[1] == 0
try:
    marks(2**57)
except MemoryError:
    print("refused")
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_parts_cover_the_work_from_any_thread_and_after_a_fork(layer, tmp_path):
    (script := tmp_path / "cores.py").write_text(SCRIPT)
    settings = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"}
    done = subprocess.run([sys.executable, script], env=os.environ | settings, capture_output=True, text=True)
    assert done.stdout == "refused\n", done.stderr


def test_blas_keeps_to_one_thread_until_the_last_station_has_ended():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}

    scenario, seen = Scenario(waveform="ofdm", antennas=3, users=2, subbands=12, frames=1, calibration="off"), []
    first, second = (BaseStationProgram(scenario, Ether(scenario).base_station) for _ in range(2))
    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("this NumPy's BLAS has no threads to limit")
        first.run(lambda _: seen or (second.run(), seen.append(threads())))
        assert (seen, threads()) == ([{1}], {2})


def test_every_blas_is_limited_though_none_was_loaded_when_the_runtime_was():
    script = """
from flowgraphs._runtime import one_blas_thread
from threadpoolctl import threadpool_info
with one_blas_thread():
    import numpy, scipy.linalg
    print({1} | {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"})
"""
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True).stdout.strip() == b"{1}"
