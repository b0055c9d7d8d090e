"""The studies beside an independent NumPy implementation's tables: ``python -m benchmarks.reference_tables DIR``.

DIR is the folder of a full ``pilotless figures DIR``, which gives the throughputs. The errors are computed here.
"""

import json
import sys
from pathlib import Path

from dsp_blocks import Scenario
from flowgraphs import study

ESTIMATORS = ("mean", "pilot", "blind", "bayes", "em")
NMSE = {  # good to about 5%, but for blind in the last row: 15%
    ("rayleigh", "mr", "gaussian", 5): (3.5e-3, 1.75e-3, 4.0e-3, 2.0e-3, None),
    ("rayleigh", "zf", "gaussian", 5): (3.85e-3, 1.9e-3, 3.3e-3, 2.05e-3, None),
    ("keyhole", "mr", "gaussian", 5): (0.34, 4.5e-3, 0.095, 4.6e-3, None),
    ("keyhole", "zf", "gaussian", 5): (0.34, 5.0e-3, 0.029, 4.4e-3, None),
    ("rayleigh", "zf", "qpsk", 5): (3.9e-3, None, 8.1e-4, 7.9e-4, 4.8e-4),
    ("keyhole", "mr", "qpsk", 5): (0.34, None, 0.092, 2.0e-3, 2.0e-3),
    ("keyhole", "zf", "16qam", 15): (0.285, None, 4.6e-3, 1.3e-3, 6.7e-5),
}
BOUNDS = ("mean", "pilot", "blind", "genie", "unf")
THROUGHPUT = {  # Mbit/s: 5th percentiles, good to about 8%, and means, to about 3%
    ("rayleigh", "mr"): ((19.4, 17.6, 20.4, 19.6, 20.0), (29.8, 27.1, 30.2, 30.1, 29.9)),
    ("rayleigh", "zf"): ((21.6, 19.5, 21.9, 21.8, 21.7), (45.1, 41.7, 45.9, 46.6, 45.2)),
    ("keyhole", "mr"): ((10.7, 14.8, 16.4, 16.6, None), (15.3, 24.4, 26.5, 27.2, None)),
    ("keyhole", "zf"): ((11.7, 15.8, 17.4, 17.8, None), (17.7, 35.1, 38.0, 39.3, None)),
}


def compare(label: str, ours: dict[str, float], theirs: dict[str, float | None]) -> None:
    cells = (f"{name} {ours[name]:.3g} ({ours[name] / value - 1:+.1%})" for name, value in theirs.items() if value)
    print(f"{label:<28}", *(f"{cell:<26}" for cell in cells), flush=True)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    rows = json.loads(Path(sys.argv[1], "figures.json").read_text())["studies"]["throughput"]["rows"]
    for (channel, precoder), columns in THROUGHPUT.items():
        here = [row for row in rows if (row["channel"], row["precoder"]) == (channel, precoder)]
        for key, values in zip(("p5_mbps", "mean_mbps"), columns, strict=True):
            ours = {row["estimator"]: row[key] for row in here}
            compare(f"{channel} {precoder} {key}", ours, dict(zip(BOUNDS, values, strict=True)))
    for (channel, precoder, modulation, snr), values in NMSE.items():
        scenario = Scenario(channel=channel, precoder=precoder, modulation=modulation, snr_down=snr, snr_up=snr - 5)
        ours = {row["estimator"]: row["nmse"] for row in study("nmse", scenario, workers=1)["rows"]}
        compare(f"{channel} {precoder} {modulation} nmse", ours, dict(zip(ESTIMATORS, values, strict=True)))


if __name__ == "__main__":
    main()
