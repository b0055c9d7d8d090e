"""``pilotless latency``."""

from typing import Any

import click

from dsp_blocks._core import InputError, RunError, taking_result
from dsp_blocks._scenario import BASE_STATION, EMULATOR, FRAME, LINK, Condition, Scenario, reads, when
from flowgraphs._cli.latency_tables import print_latency
from flowgraphs._cli.options import json_option
from flowgraphs._cli.output import print_json, progress_bar
from flowgraphs._cli.scenario_options import Use, scenario_options
from flowgraphs._plots.style import check_plot_path, save


def _as_timed(scenario: Scenario) -> Scenario:
    from flowgraphs._stations import in_ofdm_symbols

    return scenario.replace(chunk=in_ofdm_symbols(scenario, scenario.chunk)) if scenario.behind_radios else scenario


_WHOLE = Condition(lambda scenario: not scenario.behind_radios, "on radios, where the base station is timed alone")
USE = Use(reads(FRAME, EMULATOR, BASE_STATION, "symbol_rate frames", when(_WHOLE, LINK)), adjusted=_as_timed)


@click.command("latency")
@scenario_options(USE)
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
    if search and scenario.symbol_rate:
        raise InputError("symbol_rate: --find-rate chooses the rates itself; drop one of the two")
    if plot is not None:
        check_plot_path(plot)

    from flowgraphs._jobs import find_rate, measure_latency
    from flowgraphs._runtime import check_memory

    check_memory(scenario)
    show = print_json if as_json else print_latency
    with taking_result(show), progress_bar("Frames of this trial" if search else "Frames", scenario.frames) as progress:
        result = (find_rate if search else measure_latency)(scenario, progress=progress, **limits)
    show(result)
    if plot:
        from flowgraphs._plots.latency_plot import draw_latency

        save(draw_latency(result), plot)
    if result["failures"]:
        raise RunError("; ".join(result["failures"]))
