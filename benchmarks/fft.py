"""The batched FFT against SciPy's, along the time axis of a slot of 14 OFDM symbols with its antennas last."""

import numpy as np
import scipy.fft

from benchmarks.timing import median_times, per_block, show
from dsp_blocks._core import aligned_zeros
from dsp_blocks._numerics import Fft

SYMBOLS = 14


def compare(size: int, antennas: int, target: float | None) -> None:
    source, out, fft = aligned_zeros((SYMBOLS * size, antennas)), aligned_zeros((SYMBOLS * size, antennas)), Fft(size)
    source.view(np.float32)[:] = np.random.default_rng(0).normal(size=(len(source), 2 * antennas))
    slot = source.reshape(SYMBOLS, size, antennas)
    scratch = np.zeros_like(slot)  # stays zero, so that transforms in place can be repeated
    works = {
        "ours": lambda: fft(source, out),
        "new array": lambda: scipy.fft.fft(slot, axis=1),
        "in place": lambda: scipy.fft.fft(scratch, axis=1, overwrite_x=True),
    }
    times = median_times({name: per_block(work, source.size, 3) for name, work in works.items()})
    label = f"{size} points, {antennas} antennas: {1 / times['ours']:,.0f} Msample/s, over SciPy's best"
    show(label, min(times["new array"], times["in place"]) / times["ours"], target=target)


def main() -> None:
    for size in (512, 768, 1024, 1536, 2048):
        compare(size, 32, 3)
    for antennas in (1, 100):
        compare(1024, antennas, None)


if __name__ == "__main__":
    main()
