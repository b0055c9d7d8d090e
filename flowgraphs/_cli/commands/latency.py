"""``pilotless latency``."""

import functools
from typing import Any

import click

from dsp_blocks._core import InputError, RunError, taking_result
from dsp_blocks._scenario import Scenario
from flowgraphs._cli.options import json_option, scenario_options_for
from flowgraphs._cli.output import print_json, progress_bar
from flowgraphs._cli.unused import LATENCY
from flowgraphs._plots.style import check_plot_path, save
from flowgraphs._runtime import check_memory


@click.command("latency")
@scenario_options_for(LATENCY)
@click.option("--deadline-us", type=float, metavar="X", help="A frame with a later decision is a miss (one frame).")
@click.option("--max-p99-us", type=float, metavar="X", help="Exit with 1 unless 99% of chunks are decided so soon.")
@click.option("--max-late", type=int, metavar="N", help="Exit with 1 if more frames are dropped or miss the deadline.")
@click.option("--find-rate", "search", is_flag=True, help="Search for the highest rate that keeps those limits.")
@click.option("--plot", metavar="FILE", help="Draw the latency's tail, its course, and each block's share.")
@json_option
def command(scenario: Scenario, search: bool, plot: str | None, as_json: bool, **limits: Any) -> None:
    """Pace the link and measure its latency.

    The link runs at --symbol-rate, or else at 5,000 symbols a second. Each chunk is timed from when its first symbol
    was due until it is decided. With --waveform ofdm the base station runs alone, at --sample-rate, and is timed from
    each frame's last pilot sample to its first precoded sample.
    """
    check_memory(scenario)
    if search and scenario.symbol_rate:
        raise InputError("symbol_rate: --find-rate chooses the rates itself; drop one of the two")
    if plot is not None:
        check_plot_path(plot)

    from flowgraphs._jobs import find_rate, measure_latency

    show = functools.partial(_show, as_json=as_json)
    with taking_result(show), progress_bar("Frames of this trial" if search else "Frames", scenario.frames) as progress:
        result = (find_rate if search else measure_latency)(scenario, progress=progress, **limits)
    show(result)
    if plot:
        from flowgraphs._plots.latency_plot import draw_latency

        save(draw_latency(result), plot)
    if result["failures"]:
        raise RunError("; ".join(result["failures"]))


def _show(result: dict[str, Any], as_json: bool) -> None:
    from flowgraphs._cli.latency_tables import print_latency

    (print_json if as_json else print_latency)(result)
