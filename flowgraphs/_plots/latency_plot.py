"""The picture of a latency test."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

_LINE, _ALARM, _QUIET = "#0072B2", "#D55E00", "#999999"
_MOST_BLOCKS = 36


def draw_latency(result: dict[str, Any]) -> Figure:
    """The tail of the latency, its course over the run, and where it builds up from block to block."""
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["tail", "blocks"], ["course", "blocks"]])
    sampled = "turnaround_us" in result
    pace = f"{result['sample_rate'] / 1e6:.4g} Msample/s" if sampled else f"{result['symbol_rate']:,.0f} symbols/s"
    figure.suptitle(
        "{antennas}×{users}, {subbands} subbands at {pace} ({megahertz:.3g} MHz), chunks of {chunk}, "
        "{placement}".format(**result["scenario"], pace=pace, megahertz=result["bandwidth_hz"] / 1e6)
    )
    _draw_tail(axes["tail"], result)
    _draw_course(axes["course"], result)
    (_draw_loads if sampled else _draw_blocks)(axes["blocks"], result["blocks"])
    if sampled:
        axes["tail"].set(title="Turnaround", xlabel="Time since the last pilot sample, µs", ylabel="Share of frames")
        axes["course"].set(ylabel="Turnaround, µs")
    for panel in axes.values():
        panel.grid(alpha=0.25)
    return figure


def _log_microseconds(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.set_xlabel("Time since due, µs")
    low, high = axes.get_xlim()
    marks = (1,) if high > 300 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 5, 7)
    axes.xaxis.set_major_locator(LogLocator(subs=marks))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _draw_tail(axes: Axes, result: dict[str, Any]) -> None:
    edges, counts = (np.array(result["distribution"][key]) for key in ("latency_us", "chunks"))
    axes.axvline(result["deadline"]["us"], color=_ALARM, linestyle="--", label="deadline")
    if len(counts):
        axes.step(edges, np.cumsum(counts[::-1])[::-1] / counts.sum(), where="pre", color=_LINE)
        for name, share, marker in (("p50", 0.5, "o"), ("p99", 0.01, "s"), ("p999", 0.001, "^")):
            if share * counts.sum() >= 1:
                value = result["latency_us"][name]
                axes.plot(value, share, marker, color=_LINE, label=f"p{100 - 100 * share:g} {value:,.0f} µs")
    axes.set(yscale="log", ylabel="Share of chunks this late or later", title="End to end")
    _log_microseconds(axes)
    axes.legend(loc="best")


def _draw_course(axes: Axes, result: dict[str, Any]) -> None:
    timeline = result["timeline"]
    frames, missing = np.array(timeline["frame"]), np.array(timeline["missing"]) > 0
    axes.plot(frames, np.array(timeline["worst_us"], float), ".-", color=_LINE, markersize=3, linewidth=0.8)
    axes.axhline(result["deadline"]["us"], color=_ALARM, linestyle="--", label="deadline")
    if missing.any():
        floor = np.full(missing.sum(), 0.03)
        axes.plot(frames[missing], floor, "|", color=_ALARM, transform=axes.get_xaxis_transform(), label="dropped")
    axes.set(xlabel="Frame", ylabel="Latest decision, µs", title="Frame by frame")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.legend(loc="best")


def _draw_loads(axes: Axes, blocks: list[dict[str, Any]]) -> None:
    shown = [block for block in blocks if not block["name"].startswith("Radio in")][:_MOST_BLOCKS]  # those only wait
    axes.barh([block["name"] for block in shown], [100 * block["busy"] for block in shown], color=_LINE)
    axes.invert_yaxis()
    axes.set(xlabel="Share of the time, %", title="Load by block")


def _draw_blocks(axes: Axes, blocks: list[dict[str, Any]]) -> None:
    timed = sorted((block for block in blocks if block["latency_us"]["p50"]), key=lambda b: b["latency_us"]["p50"])
    shown = timed
    if len(timed) > _MOST_BLOCKS:
        busiest = sorted(timed, key=lambda block: -block["busy"])[:_MOST_BLOCKS]
        shown = [block for block in timed if block in busiest]
    rows = np.arange(len(shown))
    median, p99, longest = ([block["latency_us"][key] for block in shown] for key in ("p50", "p99", "max"))
    axes.hlines(rows, median, longest, color=_QUIET, linewidth=1)
    axes.plot(median, rows, "o", color=_LINE, label="p50")
    axes.plot(p99, rows, "s", color=_LINE, fillstyle="none", label="p99")
    axes.plot(longest, rows, "|", color=_ALARM, label="max")
    labels = [f"{block['name']}  ({block['busy']:.1%}, {block['queue']})" for block in shown]
    axes.set_yticks(rows, labels, fontsize=8, parse_math=False)
    axes.invert_yaxis()
    axes.set_title(f"{'By block' if shown is timed else 'The busiest blocks'} (load, deepest queue)")
    if shown:
        _log_microseconds(axes)
    axes.legend(loc="lower left")
