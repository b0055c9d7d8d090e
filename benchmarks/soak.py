"""A long paced run in processes: memory stays flat, and every frame is accounted for.

``python -m benchmarks.soak [MINUTES]`` (10) exits with 1 if either fails.
"""

import sys
import time

import psutil

import dsp_blocks as dsp
from flowgraphs import run

MOST_GROWTH_MB = 2.0


def main(minutes: float = 10) -> bool:
    scenario = dsp.Scenario(subbands=4, chunk=25, estimator="mean,blind", symbol_rate=4000, placement="processes")
    frames = round(60 * minutes * scenario.symbol_rate / scenario.coherence_symbols)
    readings: list[float] = []
    start, parent = time.monotonic(), psutil.Process()

    def watch(frames_over: int) -> None:
        if frames_over >= frames * (len(readings) + 1) / 10.1:
            readings.append(sum(process.memory_info().rss for process in (parent, *parent.children())) / 1e6)
            print(f"  {time.monotonic() - start:5.0f} s  {frames_over:7} frames  {readings[-1]:7.1f} MB", flush=True)

    result = run(scenario.replace(frames=frames), progress=watch)
    counts, growth = result["frames"], max(readings) - readings[0]
    print("  frames: {sent} sent, {received} received, {late} late, {lost} lost".format(**counts))
    print(f"  memory of all four processes grew by {growth:.1f} MB after the first tenth")
    return counts["received"] + counts["late"] == frames and growth < MOST_GROWTH_MB


if __name__ == "__main__":
    sys.exit(not main(*map(float, sys.argv[1:])))
