"""The accuracy tables of docs/estimators.md and docs/channels.md, measured on the stream.

``python -m benchmarks.estimator_accuracy nmse|running|unaided|models|doppler``, or ``file PATH`` for measured channels.
"""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from dsp_blocks import Scenario, constellation, fit_constellation
from flowgraphs import run

NAMES = ("mean", "pilot", "blind", "bayes", "em", "genie")


def stream(**parameters: Any) -> dict[str, Any]:
    """Every estimator that applies, on 100 data symbols, with the downlink pilots on top of them."""
    names = [name for name in NAMES if name != "em" or parameters.get("modulation") != "gaussian"]
    usual = {"estimator": names, "downlink_symbols": 110, "decide": "slot", "placement": "inline", "chunk": 100}
    return run(Scenario(**usual | {"subbands": 128, "frames": 100} | parameters))["estimators"]


def row(labels: Iterable[object], figures: dict[str, Any], *keys: str) -> None:
    cells = [str(label) for label in labels]
    for key in keys:
        for name in NAMES[:-1] if key == "nmse" else NAMES:
            cells.append(format(figures[name][key], ".2e" if key == "nmse" else ".4f") if name in figures else "")
    print(f"| {' | '.join(cells)} |", flush=True)


def nmse() -> None:
    cases = [(channel, precoder, "gaussian", 5, 0) for channel in ("rayleigh", "keyhole") for precoder in ("mr", "zf")]
    cases += [("rayleigh", "zf", "qpsk", 5, 0), ("keyhole", "mr", "qpsk", 5, 0), ("keyhole", "zf", "16qam", 15, 10)]
    cases += [("keyhole", "zf", "64qam", 25, 20), ("keyhole", "zf", "256qam", 30, 25)]
    cases += [("keyhole", "zf", "256qam", 5, 0), ("keyhole", "zf", "16qam", -10, -10)]
    for channel, precoder, modulation, down, up in cases:
        figures = stream(
            channel=channel, precoder=precoder, modulation=modulation, snr_down=down, snr_up=up, frames=400
        )
        row((channel, precoder, modulation, f"{down}/{up}"), figures, "nmse")


def running() -> None:
    for decide in ("running", "slot"):
        row([decide], stream(snr_up=10, decide=decide), "ser")


def unaided() -> None:
    """One link in plain noise, with any phase and 120 dB of gain. The bound is the error with known symbols."""
    random, shape = np.random.default_rng(0), (100, 20_000)
    for modulation, snrs in (("qpsk", (0, 10)), ("16qam", (10, 20)), ("64qam", (18, 24)), ("256qam", (20, 30))):
        for snr in snrs:
            power = 10 ** (-snr / 10)
            gain = 10 ** random.uniform(-3, 3, shape[1]) * np.exp(2j * np.pi * random.random(shape[1]))
            noise = (power / 2) ** 0.5 * (random.standard_normal(shape) + 1j * random.standard_normal(shape))
            samples = gain * (random.choice(constellation(modulation), shape) + noise)
            error = np.mean(np.abs(fit_constellation(samples, modulation, gain)[0] / gain - 1) ** 2)
            print(f"| {modulation} | {snr} | {error:.1e} | {error / (power / shape[0]):.2f} |", flush=True)


def models() -> None:
    cases = [{"channel": "rayleigh"}, {"k_factor_db": 10}, {"channel": "rayleigh", "correlation": 0.9}]
    for case in (*cases, {"channel": "keyhole"}, {"keyholes": 4}):
        row([case], stream(**case), "nmse")


def doppler() -> None:
    for channel in ("rayleigh", "keyhole"):
        for shift in (0, 3e-5, 1e-4, 3e-4, 1e-3):
            row((channel, f"{shift:g}"), stream(channel=channel, doppler=shift, decide="running", frames=30), "ser")


def file(path: str) -> None:
    for precoder, modulation in (("mr", "qpsk"), ("zf", "qpsk"), ("zf", "16qam")):
        row((precoder, modulation), stream(channel=path, precoder=precoder, modulation=modulation), "nmse", "ser")


def main() -> None:
    tables = {table.__name__: table for table in (nmse, running, unaided, models, doppler, file)}
    name, *arguments = sys.argv[1:] or ["nmse"]
    tables[name](*arguments)  # type: ignore[operator]


if __name__ == "__main__":
    main()
