"""The results of ``latency``, as tables."""

from typing import Any

from dsp_blocks._parameters import antennas_in_words
from flowgraphs._cli.output import console, new_table, number

_POINTS = {"p50": "p50", "p99": "p99", "p999": "p99.9", "max": "max"}


def _cells(latency_us: dict[str, float | None]) -> list[str]:
    return [number(latency_us[key], ",.0f") for key in _POINTS]


def _rate(result: dict[str, Any]) -> str:
    if "sample_rate" in result:
        return f"{result['sample_rate'] / 1e6:.4g} Msample/s, with frames of {1000 * result['frame_seconds']:.3g} ms"
    return f"{result['symbol_rate']:,.10g} symbols a second ({result['bandwidth_hz'] / 1e6:.3g} MHz)"


def _print_delays(result: dict[str, Any]) -> None:
    table = new_table("Time since due, in µs", "block", "group", *_POINTS.values(), "load", "queue", words=(0, 1))
    for block in result["blocks"]:
        table.add_row(
            block["name"], block["group"], *_cells(block["latency_us"]), f"{block['busy']:.1%}", str(block["queue"])
        )
    table.add_section()
    table.add_row("End to end", "", *_cells(result["latency_us"]), style="bold")
    console().print(table, "")


def _print_turnaround(result: dict[str, Any]) -> None:
    loads = new_table(
        "The base station alone; Radio in also waits for samples", "block", "group", "load", "queue", words=(0, 1)
    )
    for block in result["blocks"]:
        loads.add_row(block["name"], block["group"], f"{block['busy']:.1%}", str(block["queue"]))
    table = new_table("Turnaround, in µs", "from", "to", *_POINTS.values(), words=(0, 1))
    table.add_row("last pilot sample", "first precoded sample", *_cells(result["turnaround_us"]), style="bold")
    console().print(loads, "", table, "")


def print_latency(result: dict[str, Any]) -> None:
    """The trials of a search, if there was one; then latency by block and end to end, and the counts."""
    out, sampled = console(), "turnaround_us" in result
    out.print(
        "{array}, {users} users, {subbands} subbands at {rate}, chunks of {chunk}, placement {placement}\n".format(
            **result["scenario"], rate=_rate(result), array=antennas_in_words(result["scenario"])
        )
    )
    if "search" in result:
        pace = ("Msample/s", "frame in ms") if sampled else ("symbols/s", "MHz")
        trials = new_table("Search", *pace, "p99 in µs", "dropped", "past deadline", "held")
        for trial in result["search"]:
            trials.add_row(
                f"{trial['sample_rate'] / 1e6:.4g}" if sampled else f"{trial['symbol_rate']:,.10g}",
                f"{1000 * trial['frame_seconds'] if sampled else trial['bandwidth_hz'] / 1e6:.3g}",
                number(trial["latency_us"]["p99"], ",.0f"),
                str(trial["frames"]["late"]),
                str(trial["deadline"]["missed_frames"]),
                "no" if trial["failures"] else "yes",
            )
        out.print(trials, "")
    (_print_turnaround if sampled else _print_delays)(result)
    if result["fill_us"]:
        remark = "--chunk 1 with --decide running has none"
        out.print(f"Up to {result['fill_us']:,.0f} µs of that is the wait for later symbols; {remark}.")
    out.print(
        "Frames: {sent} sent, {received} received, {late} late and dropped, {lost} lost".format(**result["frames"])
    )
    out.print("Deadline of {us:,.0f} µs: missed by {missed_frames} of the frames received".format(**result["deadline"]))
    if "search" in result:
        out.print("No rate held." if result["failures"] else f"Highest rate held: {_rate(result)}")
