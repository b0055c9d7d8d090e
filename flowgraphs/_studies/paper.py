"""The numerical results of H. Q. Ngo and E. G. Larsson, "No Downlink Pilots are Needed in TDD Massive MIMO"."""

import json
import os
from collections.abc import Callable
from typing import Any

from dsp_blocks._scenario import Scenario
from flowgraphs._plots.style import save
from flowgraphs._studies.checkpoint import writable_folder
from flowgraphs._studies.files import check_path, write_csv, write_text
from flowgraphs._studies.paper_plots import FIGURES, point
from flowgraphs._studies.run import RESULT_VERSION, Execution, Plan

# The gain of Algorithm 1 in 95%-likely throughput through a single keyhole, as the paper's text states it.
_PRINTED_GAINS = {("mr", "mean"): 0.60, ("zf", "mean"): 0.66, ("mr", "pilot"): 0.20, ("zf", "pilot"): 0.15}


def _plans(quick: bool) -> dict[str, Plan]:
    """The paper's text fixes the settings, but not the values along the figures' axes: those are chosen here."""
    both = {"channel": "rayleigh,keyhole", "precoder": "mr,zf"}
    link = Scenario(modulation="gaussian", snr_down=5, snr_up=0, estimator=("mean", "pilot", "blind", "bayes"))
    blind, errors = link.replace(estimator="blind"), {"draws": 5000 if quick else 20_000}
    by_snr, by_antennas = both | {"snr_down": "-10:20:5"}, {"precoder": "mr,zf", "antennas": "20,30,50,70,100,140,200"}
    improved = link.replace(estimator="blind,bayes")
    cell = link.replace(snr_up=-5, power_control="max-min", estimator="mean,pilot,blind,genie")
    every_precoder = both | {"precoder": "mr,zf,mr-long-term"}
    frames = {"channel": "rayleigh,keyhole", "users": "5,20", "coherence_symbols": "50,100,200,400"}

    def drops(draws: int) -> dict[str, Any]:
        return {"drops": 100, "draws": draws // 2} if quick else {"drops": 1000, "draws": draws}

    return {
        "nmse_by_snr": Plan("nmse", link, by_snr, errors),
        "nmse_short_slots": Plan("nmse", blind, by_snr | {"downlink_symbols": "20,50"}, errors),
        "nmse_endless_slot": Plan("nmse", blind, by_snr, errors | {"exact_power": True}),
        "nmse_by_antennas": Plan("nmse", improved, by_antennas | {"keyholes": "1,2,5"}, errors),
        "nmse_by_antennas_rayleigh": Plan("nmse", improved.replace(channel="rayleigh"), by_antennas, errors),
        "throughput": Plan("throughput", cell, every_precoder, drops(4000)),
        "throughput_low_snr": Plan("throughput", cell.replace(snr_down=-5, snr_up=-15), every_precoder, drops(2000)),
        "throughput_uniform_in_distance": Plan(
            "throughput", cell, {"precoder": "mr,zf"}, drops(4000) | {"uniform_in": "distance"}
        ),
        "throughput_by_coherence": Plan(
            "throughput", cell.replace(precoder="mr", estimator="mean,pilot,blind"), frames, drops(1000)
        ),
    }


def _headline(studies: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for (precoder, rival), printed in _PRINTED_GAINS.items():
        area = point(studies["throughput"], channel="keyhole", precoder=precoder)
        distance = point(studies["throughput_uniform_in_distance"], precoder=precoder)
        ours = {key: at["p5_gains"]["blind"][f"over_{rival}"] for key, at in (("area", area), ("distance", distance))}
        rows.append({"precoder": precoder, "over": rival, "paper": printed} | ours)
    return rows


def redraw(folder: str | os.PathLike[str], quick: bool, execution: Execution) -> dict[str, Any]:
    """``draw_figures``, for any way of running."""
    folder, plans = writable_folder("folder", folder), _plans(quick)
    files = [*(f"{name}.png" for name in FIGURES), *(f"{name}.csv" for name in plans), "figures.json"]
    for file in files:
        check_path("folder", folder / file)
    studies = dict(zip(plans, execution.run(list(plans.values())), strict=True))
    result = {"version": RESULT_VERSION, "quick": quick, "files": files, "headline": _headline(studies)}
    write_text(folder / "figures.json", json.dumps(result | {"studies": studies}, allow_nan=False))
    for name, study in studies.items():
        write_csv(study, folder / f"{name}.csv")
    for name, draw in FIGURES.items():
        save(draw(studies), folder / f"{name}.png")
    return result


def draw_figures(
    folder: str | os.PathLike[str],
    quick: bool = False,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Redraw the paper's numerical figures in a folder, and return what ``pilotless figures --json`` prints.

    ``quick`` takes 100 drops instead of the paper's 1,000, and fewer draws. The other keywords are those of ``study``.
    """
    return redraw(folder, quick, Execution(workers, scheduler, checkpoint, progress))
