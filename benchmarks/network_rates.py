"""The tables of docs/networks.md, in about 15 minutes of CPU time: ``python -m benchmarks.network_rates [FOLDER]``.

The folder keeps each study's result and plot, and the finished parts of a run that was stopped.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from dsp_blocks import Scenario
from flowgraphs import save_study, study

ESTIMATORS = ("mean", "pilot", "blind", "bayes", "genie")
CELL_FREE = {"deployment": "cell-free", "estimator": ESTIMATORS}
SETUPS = {
    "400 × 1": (Scenario(**CELL_FREE, sites=400, antennas=1), ("mr", "mr-long-term", "lp-mmse"), 40, 2000),
    "100 × 4": (Scenario(**CELL_FREE), ("mr", "mr-long-term", "lp-mmse"), 40, 2000),
    "Cellular": (Scenario(deployment="cellular", estimator=ESTIMATORS), ("mr", "rzf", "mmse"), 10, 1000),
}


def run(folder: Path, title: str, kind: str, scenario: Scenario, **options: Any) -> dict[str, Any]:
    result = study(kind, scenario, checkpoint=folder / "parts", **options)
    name = f"{kind}_{title.lower().replace(' × ', 'x')}_{scenario.precoder}"
    for ending in ("json", "png"):
        save_study(result, folder / f"{name}.{ending}")
    return result


def line(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print("Net bit/s/Hz for each user: the 5th percentile, and the mean")
    line("Set-up", "Precoder", *ESTIMATORS, "95% interval of mean's mean")
    for title, (scenario, precoders, drops, draws) in SETUPS.items():
        for precoder in precoders:
            options = {"drops": drops, "draws": draws, "bandwidth": 1e6}  # so that Mbit/s are bit/s/Hz
            result = run(folder, title, "throughput", scenario.replace(precoder=precoder), **options)
            rows = {row["estimator"]: row for row in result["rows"]}
            cells = ("{p5_mbps:.2f}, {mean_mbps:.2f}".format(**rows[name]) for name in ESTIMATORS)
            spread = "{mean_mbps_low:.2f} to {mean_mbps_high:.2f}".format(**rows["mean"])
            line(title, precoder, *cells, spread)

    print("\nOne drop of 400 × 1, in bit a downlink symbol: goodput's 5th percentile and mean, and the bound")
    line("Precoder", *ESTIMATORS)
    for precoder in SETUPS["400 × 1"][1]:
        scenario = SETUPS["400 × 1"][0].replace(precoder=precoder, subbands=32)
        result = run(folder, "400 × 1", "goodput", scenario, packets=800, draws=8000)
        fifths = (np.quantile(result["users"][name]["goodput"], 0.05) for name in ESTIMATORS)
        cells = (
            f"{low:.2f}, {row['goodput']:.2f} ({row['bound']:.2f})"
            for low, row in zip(fifths, result["rows"], strict=True)
        )
        line(precoder, *cells)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "build/networks"))
