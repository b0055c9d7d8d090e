"""The base station and the whole link, against NumPy and PyTorch by hand, Sionna's blocks, and the sgemm rate."""

import importlib.util
import sys
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import graphs
from benchmarks.numpy_link import NumpyLink
from benchmarks.released import HERE, Script, released_tree
from benchmarks.second_core import CONTROL, show_control
from benchmarks.timing import Trial, Turns, median_times, per_block, show
from dsp_blocks import Scenario

SCENARIO = Scenario(estimator=("blind",), placement="inline", chunk=100)
BATCHES, SHARED_BATCHES = (16, 100, 300), (100, 300)  # subbands on one core and on two; each gets its best
BLOCKS = 2400  # in one trial of ours


def sized(subbands: int, **changes: Any) -> Scenario:
    return SCENARIO.replace(subbands=subbands, frames=3 + max(12, BLOCKS // subbands), **changes)


def sgemm_limit() -> Trial:
    """The time of the base station's multiply-adds at the rate of a large sgemm.

    Despreading, the Gram matrix and the weights are K×K×M complex products, and precoding is τd×K×M.
    """
    flops = 8 * SCENARIO.users * SCENARIO.antennas * (3 * SCENARIO.users + SCENARIO.downlink_symbols)
    left, right, out = np.ones((3, 2048, 2048), np.float32)
    return per_block(lambda: np.matmul(left, right, out=out), round(2 * 2048**3 / flops))


def against_the_release() -> None:
    old, new = (Script(tree, "throughput_trial.py") for tree in (released_tree(), HERE))
    for graph in ("base_station", "whole_link"):
        turns = Turns({script: partial(script, graph, {"subbands": 100}) for script in (old, new)})
        show(f"{graph.replace('_', ' ').capitalize()}, one core, over the release", turns.speed(new, old), target=1)


def second_core() -> None:
    for graph in (graphs.base_station, graphs.whole_link):
        turns = Turns({cores: graph(sized(300, base_station_workers=cores)) for cores in (1, 2)} | CONTROL)
        show(f"{graph.__name__.replace('_', ' ').capitalize()}, two cores over one", turns.speed(2, 1), target=1.6)
        show_control(turns)


def main() -> None:
    threadpool_limits(1)
    rivals: dict[str, Any] = {"NumPy": NumpyLink}
    if importlib.util.find_spec("sionna") and "--no-sionna" not in sys.argv:
        from benchmarks.torch_link import SionnaLink, TorchLink

        rivals |= {"PyTorch": TorchLink, "Sionna": SionnaLink}

    trials: dict[tuple[str, int], Trial] = {("limit", 0): sgemm_limit()}
    trials["base station, 14", 100] = graphs.base_station(sized(100, chunk=14))
    for batch in BATCHES:
        trials["base station", batch] = graphs.base_station(sized(batch))
        trials["link", batch] = graphs.whole_link(sized(batch))
        for name, kind in rivals.items():
            rival = kind(sized(batch))
            trials[f"{name} base station", batch] = per_block(rival.base_station, batch, 1024 // batch)
            trials[f"{name} link", batch] = per_block(rival.whole_link, batch, 512 // batch)
    for batch in SHARED_BATCHES:
        trials["base station, two cores", batch] = graphs.base_station(sized(batch, base_station_workers=2))
        trials["link, two cores", batch] = graphs.whole_link(sized(batch, base_station_workers=2))
        trials["link in threads", batch] = graphs.whole_link(sized(batch, placement="threads"))

    times: dict[str, float] = {}
    print("µs per coherence block (M=100, K=10, τd=100, ZF), at the best number of subbands")
    for (name, batch), time in sorted(median_times(trials).items(), key=lambda item: (item[0][0], item[1])):
        if name not in times:
            times[name] = time
            show(f"{name} ({batch} subbands)" if batch else "sgemm limit of the base station", time, "µs")

    def speed_up(ours: str, over: str) -> float | None:
        return times[over] / times[ours] if over in times else None

    print("Ratios")
    show("Base station, one core, over NumPy", speed_up("base station", "NumPy base station"), target=2.2)
    show("Base station, one core, over PyTorch", speed_up("base station", "PyTorch base station"), target=2.2)
    show("Base station, one core, over Sionna", speed_up("base station", "Sionna base station"), target=3)
    show("Base station, one core, of the sgemm limit", speed_up("base station", "limit"), target=0.7)
    show("In chunks of 14 symbols, of that speed", speed_up("base station, 14", "base station"), target=0.75)
    show("Bandwidth of two cores, flat out", SCENARIO.coherence_symbols / times["base station, two cores"], "MHz")
    show("Whole link, one core, over NumPy", speed_up("link", "NumPy link"), target=2.5)
    show("Whole link, one core, over PyTorch", speed_up("link", "PyTorch link"), target=2.5)
    show("Whole link, one core, over Sionna", speed_up("link", "Sionna link"), target=2.5)
    show("Whole link in threads, over one core", speed_up("link in threads", "link"))
    second_core()
    against_the_release()


if __name__ == "__main__":
    main()
