"""The plots of studies."""

import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter

from flowgraphs._plots.network_plot import draw_map, draw_rates
from flowgraphs._plots.style import colour

Row = dict[str, Any]


class Drawn(Protocol):
    """What a plot must know of a study."""

    label: ClassVar[str]
    figures: ClassVar[dict[str, str]]
    logarithmic: ClassVar[bool]
    unused: ClassVar[frozenset[str]]


DASHES = ("-", "--", ":", "-.")
_AXES = {
    "snr_down": "Downlink SNR, dB",
    "snr_up": "Uplink SNR, dB",
    "speed_kmh": "Speed, km/h",
    "antennas": "Antennas, M",
    "sites": "Sites",
    "users": "Users, K",
    "coherence_symbols": "Coherence interval τc, symbols",
    "downlink_symbols": "Downlink symbols, τd",
}


def panels(rows: int, columns: int, width: float = 5.0, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A grid of axes, row by row."""
    figure = Figure(figsize=(width * columns, 3.7 * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axes in grid:
        axes.grid(alpha=0.3)
    return figure, grid


def add_legend(figure: Figure) -> None:
    """One legend beside the panels, with each label once."""
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    named = {as_text(label): line for label, line in lines.items() if not str(label).startswith("_")}
    figure.legend(named.values(), named, loc="outside right center", fontsize=9, frameon=False)


def curve(axes: Axes, rows: Sequence[Row], along: str, key: str, marker: str = "o", **style: Any) -> None:
    """One figure of some rows against a swept parameter, with its confidence band."""
    numeric = all(isinstance(row[along], int | float) for row in rows)
    rows = sorted(rows, key=lambda row: row[along]) if numeric else rows
    x: list[Any] = [row[along] if numeric else as_text(row[along]) for row in rows]
    value, low, high = (np.array([row.get(key + end) for row in rows], float) for end in ("", "_low", "_high"))
    if axes.get_yscale() == "log":
        value, low = np.where(value > 0, value, np.nan), np.where(low > 0, low, value)
    if np.isfinite(value).any():
        (line,) = axes.plot(x, value, marker=marker, markersize=3, **style)
        axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.set_xlabel(_AXES.get(along, along.replace("_", " ")))
    if numeric and len(x) > 2 and x[0] > 0 and x[-1] >= 8 * x[0] and np.ptp(np.diff(np.log(x))) < np.log(1.6):
        axes.set_xscale("log")  # the values grow by steady factors
        axes.set_xticks(x if len(x) < 10 else x[:: len(x) // 5])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())


def distribution(axes: Axes, quantiles: Sequence[float], **style: Any) -> None:
    """A cumulative distribution of throughput from its evenly spaced quantiles, but for the largest half percent."""
    axes.plot(quantiles[:-1], np.linspace(0, 1, len(quantiles))[:-1], **style)
    axes.set(xlabel="Net throughput per user, Mbit/s", ylabel="Cumulative distribution", ylim=(0, 1))


def draw_distribution(kind: type[Drawn], result: dict[str, Any]) -> Figure:
    """The throughput study at one point."""
    figure, axes = _beside_map(result) if "network" in result else _one_panel()
    for name, quantiles in result["quantiles_mbps"].items():
        distribution(axes, quantiles, color=colour(name), label=name)
    axes.set_xlim(left=0)
    add_legend(figure)
    return titled(figure, kind, result)


def draw_network_rates(kind: type[Drawn], result: dict[str, Any], rates: dict[str, Any], *heading: str) -> Figure:
    """The map of one network, beside the distribution of its users' rates."""
    figure, axes = _beside_map(result)
    draw_rates(axes, rates, *heading)
    return titled(figure, kind, result)


def _one_panel() -> tuple[Figure, Axes]:
    figure, (axes,) = panels(1, 1, 7)
    return figure, axes


def _beside_map(result: dict[str, Any]) -> tuple[Figure, Axes]:
    figure, (left, right) = panels(1, 2, 5.5, width_ratios=(1, 1.3))
    figure.set_figheight(4.8)
    draw_map(left, result["network"])
    return figure, right


def draw_rows(kind: type[Drawn], result: dict[str, Any]) -> Figure:
    """A panel for each figure: curves against the first swept number, or without a sweep a mark for each row."""
    sweep, rows = result["sweep"], result["rows"]
    figure, grid = panels(1, len(kind.figures), 7.5 if len(kind.figures) == 1 else 5.5)
    swept = sorted(sweep, key=lambda name: isinstance(sweep[name][0], str | bool))
    others = [] if result["together"] else swept[1:]
    for axes, (key, heading) in zip(grid, kind.figures.items(), strict=True):
        positive = [row[key] for row in rows if row.get(key)]
        wide = kind.logarithmic and positive and max(positive) > 10 * min(positive)
        axes.set(ylabel=heading, yscale="log" if wide else "linear")
        if not sweep:
            _marks(axes, rows, kind.label, key)
            continue
        families = dict.fromkeys(tuple(str(row[name]) for name in others) for row in rows)
        for name in dict.fromkeys(row[kind.label] for row in rows):
            for family, (marker, dash) in zip(families, itertools.cycle(itertools.product("os^v", DASHES))):
                some = [row for row in rows if row[kind.label] == name and tuple(str(row[n]) for n in others) == family]
                label = ", ".join([name, *(f"{n} {value}" for n, value in zip(others, family, strict=True))])
                curve(axes, some, swept[0], key, color=colour(name), linestyle=dash, marker=marker, label=label)
    if sweep:
        add_legend(figure)
    return titled(figure, kind, result)


def _marks(axes: Axes, rows: Sequence[Row], label: str, key: str) -> None:
    shown = [row for row in rows if row.get(key) or (row.get(key) == 0 and axes.get_yscale() == "linear")]
    for place, row in enumerate(shown):
        axes.plot(place, row[key], "o", color=colour(row[label]))
        if row.get(f"{key}_low") is not None:
            axes.plot([place, place], [row[f"{key}_low"], row[f"{key}_high"]], "_-", color=colour(row[label]))
    axes.set_xticks(range(len(shown)), [as_text(row[label]) for row in shown])
    axes.set_xlim(-0.5, max(len(shown), 1) - 0.5)
    if axes.get_yscale() == "linear":
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def titled(figure: Figure, kind: type[Drawn], result: dict[str, Any]) -> Figure:
    forms = {"antennas": "M = {}", "users": "K = {}", "channel": "{}", "precoder": "{}", "modulation": "{}"}
    forms |= {"snr_down": "{:g} dB down", "snr_up": "{:g} dB up"}
    if result["scenario"].get("sites", 1) > 1:
        forms = {"sites": "{} sites"} | forms | {"antennas": "M = {} at each"}
        forms |= {"snr_down": "{:.3g} dBm down", "snr_up": "{:.3g} dBm up"}
    hidden = [*result["sweep"], *kind.unused]
    words = [form.format(result["scenario"][name]) for name, form in forms.items() if name not in hidden]
    figure.suptitle(as_text(", ".join(words)), fontsize=10)
    return figure


def as_text(value: object) -> str:
    """Users' text stays text: two dollar signs would start a formula."""
    return str(value).replace("$", r"\$")
