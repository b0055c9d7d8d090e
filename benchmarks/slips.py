"""How often ``dsp.track`` slips on unprecoded fading grids, and whether it knows: ``python -m benchmarks.slips``."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import dsp_blocks as dsp

CASES = [(14, 600, 25, 0, 500), (14, 600, 25, 300, 50), (14, 600, 15, 0, 50), (75, 37, 25, 400, 60)]


def normal(random: np.random.Generator, *shape: int) -> np.ndarray:
    return random.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def unprecoded(
    seed: int, rows: int = 14, columns: int = 600, doppler_hz: float = 0, spacing: float = 15e3, delay: float = 0
) -> np.ndarray:
    """The gain of twenty paths, in symbols of 1/14 ms. Their mean ``delay`` is by default 100 or 300 ns, in turn."""
    random = np.random.default_rng(seed)
    delays, shifts = (
        random.exponential(delay or (100e-9, 300e-9)[seed % 2], 20),
        np.cos(random.uniform(0, 2 * np.pi, 20)),
    )
    in_time = np.exp(2j * np.pi * np.outer(range(rows), doppler_hz / 14e3 * shifts)) * normal(random, 20) / 20**0.5
    return in_time @ np.exp(-2j * np.pi * spacing * np.outer(delays, range(columns)))


def has_slipped(found: np.ndarray, gain: np.ndarray, share: float = 0.01) -> bool:
    """Whether that ``share`` of the gain's energy is nearer to another quarter-turn than most of it is."""
    turns = np.rint(np.angle(found / gain) / (np.pi / 2)).astype(int) % 4
    energies = np.bincount(turns.ravel(), np.abs(gain.ravel()) ** 2)
    return bool(energies.max() < (1 - share) * energies.sum())


def verdicts(seeds: Iterable[int], snr_db: float, **channel: Any) -> np.ndarray:
    """How many grids of 16-QAM slip and are called reliable, slip and are not, hold and are, and hold and are not."""
    counts = np.zeros((2, 2), int)
    for seed in seeds:
        gain, random = unprecoded(seed, **channel), np.random.default_rng([seed, 1])
        sent = random.choice(dsp.constellation("16qam"), gain.shape)
        found = dsp.track(gain * sent + 10 ** (-snr_db / 20) * normal(random, *gain.shape), "16qam")
        counts[int(not has_slipped(found.gain, gain)), int(not found.reliable)] += 1
    return counts.ravel()


if __name__ == "__main__":
    print(
        "| Grid | SNR, dB | Doppler, Hz | Grids | Slipped | Of those, not `reliable` | Of the others |\n"
        + "|---" * 7
        + "|"
    )
    for rows, columns, snr_db, doppler_hz, count in CASES:
        seeds = range(2000, 2000 + count)
        missed, caught, _, doubted = verdicts(seeds, snr_db, rows=rows, columns=columns, doppler_hz=doppler_hz)
        print(f"| {rows} × {columns}", snr_db, doppler_hz, count, missed + caught, caught, f"{doubted} |", sep=" | ")
