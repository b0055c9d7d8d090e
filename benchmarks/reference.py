"""The studies beside the plain NumPy link of ``tests/reference.py``, at the paper's size: M = 100, K = 10, τd = 100."""

import numpy as np

from dsp_blocks import Cell, Scenario
from flowgraphs import study
from tests.reference import Link

SIZE = {"antennas": 100, "users": 10}
BLOCKS, DROPS, DRAWS = 20_000, 10, 8000
PAIRS = [(channel, precoder) for channel in ("rayleigh", "keyhole") for precoder in ("mr", "zf")]
ERRORS = [(*pair, "gaussian", 5, 0) for pair in PAIRS]
ERRORS += [("rayleigh", "zf", "qpsk", 5, 0), ("keyhole", "mr", "qpsk", 5, 0), ("keyhole", "zf", "16qam", 15, 10)]


def errors() -> None:
    print("NMSE: ours, how far it is above the reference's, and the 95% margin of the reference alone")
    for values in ERRORS:
        link = SIZE | dict(zip(("channel", "precoder", "modulation", "snr_down", "snr_up"), values, strict=True))
        theirs = Link(**link).nmse(BLOCKS)
        cells = []
        for row in study("nmse", Scenario(**link, estimator=list(theirs)), workers=1)["rows"]:
            value, error = theirs[row["estimator"]]
            cells.append(
                f"{row['estimator']} {row['nmse']:.2e} {row['nmse'] / value - 1:+.1%} ±{2 * error / value:.0%}"
            )
        print(f"  {' '.join(values[:3]):<22}", *(f"{cell:<27}" for cell in cells), flush=True)


def throughputs() -> None:
    print(f"Net throughput in Mbit/s on the same {DROPS} drops: ours, and how far it is above the reference's")
    for channel, precoder in PAIRS:
        link = SIZE | dict(channel=channel, precoder=precoder, snr_down=5, snr_up=-5, power_control="max-min")
        scenario = Scenario(**link, estimator="mean,pilot,blind,genie")
        drops = [Link(**link, beta_db=Cell().drop(scenario, n).beta_db).rates(DRAWS, n) for n in range(DROPS)]
        rows = study("throughput", scenario, drops=DROPS, draws=DRAWS, workers=1)["rows"]
        for key, statistic in (("p5_mbps", lambda mbps: np.quantile(mbps, 0.05)), ("mean_mbps", np.mean)):
            cells = []
            for row in (row for row in rows if row["estimator"] in drops[0]):
                data_share = (90 if row["estimator"] == "pilot" else 100) / 200
                value = 20 * data_share * statistic([drop[row["estimator"]] for drop in drops])
                cells.append(f"{row['estimator']} {row[key]:.1f} {row[key] / value - 1:+.1%}")
            print(f"  {f'{channel} {precoder} {key}':<22}", *(f"{cell:<27}" for cell in cells), flush=True)


if __name__ == "__main__":
    errors()
    throughputs()
