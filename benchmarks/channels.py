"""Drawing CDL channels against Sionna on one core, and the memory that a long run takes.

Both draw CDL-C for 4 users and 16 dual-polarised columns at 14 times, and its response on 288 subcarriers. Sionna has
its best of several batch sizes, and the response is also made from its paths by one matrix product in PyTorch.
"""

import importlib.util
import itertools
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from benchmarks.timing import Trial, median_times, show
from dsp_blocks import Scenario
from dsp_blocks._algorithms import channel_model

SCENARIO = Scenario(channel="cdl-c", antennas=32, users=4, subbands=72, frequency=3.5e9, speed_kmh=30, redraw_every=1)
RATE, BATCHES = 28e3, (1, 4, 16)  # OFDM symbols a second; slots in a call
TIMES, FREQUENCIES = np.arange(14) / RATE, 30e3 * np.arange(-144, 144)


def per_slot(work: Callable[[], object], slots: int = 1) -> Trial:
    def trial() -> float:
        work()
        start, repeats = time.thread_time(), max(BATCHES) // slots
        for _ in range(repeats):
            work()
        return (time.thread_time() - start) / (repeats * slots)

    return trial


def sionna_trials(slots: int) -> dict[tuple[str, int], Trial]:
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel
    from sionna.phy.channel.tr38901 import CDL, AntennaArray

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    user, array = (
        AntennaArray(1, 1, "single", "V", "omni", 3.5e9),
        AntennaArray(1, 16, "dual", "cross", "38.901", 3.5e9),
    )
    cdl = CDL("C", 1e-7, 3.5e9, user, array, min_speed=30 / 3.6, max_speed=30 / 3.6)
    frequencies = torch.tensor(FREQUENCIES, dtype=torch.float32)

    def paths() -> tuple[torch.Tensor, torch.Tensor]:
        return cdl(4 * slots, len(TIMES), RATE)  # type: ignore[no-any-return]

    def by_product() -> torch.Tensor:
        a, tau = paths()
        return a.transpose(-1, -2).reshape(-1, a.shape[-2]) @ torch.exp(
            -2j * np.pi * tau[0, 0, 0, :, None] * frequencies
        )

    trials = {("paths", slots): per_slot(paths, slots), ("product", slots): per_slot(by_product, slots)}
    if slots == 1:  # its temporaries grow past any cache
        trials["response", 1] = per_slot(lambda: cir_to_ofdm_channel(frequencies, *paths()))
    return trials


def growth() -> float:
    """The peak of memory over 2,000 frames of one realisation, over that of 20."""
    model, peaks = channel_model(SCENARIO.replace(redraw_every=0)), []
    tracemalloc.start()
    for frames in (20, 2000):
        for frame in range(frames):
            model.sample(frame, TIMES, FREQUENCIES)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    return peaks[1] / peaks[0]


def main() -> None:
    model, drops = channel_model(SCENARIO), itertools.count()
    trials = {
        ("our paths", 1): per_slot(lambda: model.path_gains(next(drops), TIMES)),
        ("our response", 1): per_slot(lambda: model.sample(next(drops), TIMES, FREQUENCIES)),
    }
    for slots in BATCHES if importlib.util.find_spec("sionna") else ():
        trials |= sionna_trials(slots)
    times = median_times(trials, 5)

    def best(wanted: str) -> float | None:
        return min((each for (name, _), each in times.items() if name == wanted), default=None)

    for ours, label in (("our paths", "paths"), ("our response", "response")):
        show(f"A new slot's {label}", times[ours, 1] / 1e3, "ms")
    for theirs, ours, label in (
        ("paths", "our paths", "Paths, against Sionna's"),
        ("response", "our response", "Response, against Sionna's"),
        ("product", "our response", "Response, against Sionna's paths and one matrix product"),
    ):
        rival = best(theirs)
        show(label, rival and rival / times[ours, 1], target=5)
    show("Peak memory of 2,000 frames over that of 20", growth())


if __name__ == "__main__":
    main()
