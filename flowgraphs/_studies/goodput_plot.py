"""The plot of the goodput study."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from flowgraphs._plots.style import colour
from flowgraphs._studies.plot import Drawn, Row, add_legend, as_text, curve, panels, titled


def draw_goodput(kind: type[Drawn], result: dict[str, Any]) -> Figure:
    """Goodput under each bound: curves against the first swept number, or else bars. Other sweeps make panels."""
    sweep = result["sweep"]
    along = next((name for name in sweep if not isinstance(sweep[name][0], str | bool)), None)
    others = [] if along and result["together"] else [name for name in sweep if name != along]
    families: dict[str, list[Row]] = {}
    for row in result["rows"]:
        families.setdefault(", ".join(f"{name.replace('_', ' ')} {row[name]}" for name in others), []).append(row)
    if along and len(families) == 1 and any(row.get("of_genie") for row in result["rows"]):
        return titled(_beside_the_genie(result["rows"], along), kind, result)
    columns = math.ceil(len(families) ** 0.5)
    figure, grid = panels(math.ceil(len(families) / columns), columns, 7.5 if columns == 1 else 6, sharey=True)
    for axes, (title, rows) in zip(grid, families.items(), strict=False):
        if along:
            _curves(axes, rows, along)
        else:
            _bars(axes, rows)
        axes.set(title=as_text(title), ylabel="Goodput per user, bit/symbol")
    grid[0].set_ylim(bottom=0)
    for unused in grid[len(families) :]:
        unused.remove()
    add_legend(figure)
    return titled(figure, kind, result)


def _beside_the_genie(rows: list[Row], along: str) -> Figure:
    figure, (levels, shares) = panels(1, 2)
    _curves(levels, rows, along)
    for name in dict.fromkeys(row["estimator"] for row in rows):
        curve(shares, [row for row in rows if row["estimator"] == name], along, "of_genie", color=colour(name))
    shares.axhline(1, color=colour("genie"), linewidth=1)
    levels.set(ylabel="Goodput per user, bit/symbol", ylim=(0, None))
    shares.set(ylabel="Share of the genie's goodput")
    shares.yaxis.set_major_formatter(PercentFormatter(1, 0))
    add_legend(figure)
    return figure


def _curves(axes: Axes, rows: list[Row], along: str) -> None:
    for name in dict.fromkeys(row["estimator"] for row in rows):
        own = [row for row in rows if row["estimator"] == name]
        curve(axes, own, along, "goodput", color=colour(name), label=name)
        curve(axes, own, along, "bound", color=colour(name), linestyle="--", linewidth=1, marker="")
    if any(row["bound"] is not None for row in rows):
        axes.plot([], [], "--", color="grey", linewidth=1, label="its bound")


def _bars(axes: Axes, rows: list[Row]) -> None:
    for place, row in enumerate(rows):
        axes.bar(place, row["goodput"], 0.6, color=colour(row["estimator"]), zorder=2)
        axes.plot([place, place], [row["goodput_low"], row["goodput_high"]], "k_-", linewidth=1)
        if row["bound"] is not None:
            axes.plot([place - 0.4, place + 0.4], [row["bound"]] * 2, "--", color="grey", label="its bound")
    forms = ["{estimator}" + "\n{modulation}\nrate {code_rate:.3g}" * bool(row["code_rate"]) for row in rows]
    labels = [as_text(form.format(**row)) for form, row in zip(forms, rows, strict=True)]
    axes.set_xticks(range(len(rows)), labels)
