"""The paper's figures, drawn from the results of its studies by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from flowgraphs._plots.style import colour
from flowgraphs._studies.base import Row
from flowgraphs._studies.plot import add_legend, curve, distribution, panels

Results = dict[str, Any]

_CHANNELS = {"rayleigh": "Rayleigh fading", "keyhole": "Single keyhole"}
_PRECODERS = {"mr": "MR", "zf": "ZF", "mr-long-term": "Long-term MR"}


def point(result: Results, **at: Any) -> dict[str, Any]:
    """The one point of a sweep that has these values."""
    (found,) = (candidate for candidate in result["points"] if at.items() <= candidate["at"].items())
    return found


def _rows(result: Results, **values: Any) -> list[Row]:
    return [row for row in result["rows"] if values.items() <= row.items()]


def _pair(title: str, headings: dict[str, str], **settings: Any) -> tuple[Figure, dict[str, Any]]:
    figure, grid = panels(1, 2, 4.9, sharey=True)
    figure.suptitle(title, fontsize=10)
    for axes, heading in zip(grid, headings.values(), strict=True):
        axes.set(title=heading, **settings)
    return figure, dict(zip(headings, grid, strict=True))


def _finished(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.label_outer()
    add_legend(figure)
    return figure


def _nmse_by_snr(precoder: str, studies: Results) -> Figure:
    title = f"{_PRECODERS[precoder]}, M = 100, K = 10, uplink SNR 0 dB, Gaussian symbols"
    figure, grid = _pair(title, _CHANNELS, yscale="log", ylabel="Normalised MSE")
    curves: list[tuple[str, str, dict[str, int], str, str]] = [
        ("mean", "nmse_by_snr", {}, "mean", "-"),
        ("pilot", "nmse_by_snr", {}, "pilot", "-"),
        ("blind", "nmse_short_slots", {"downlink_symbols": 20}, "blind, τd = 20", ":"),
        ("blind", "nmse_short_slots", {"downlink_symbols": 50}, "blind, τd = 50", "-."),
        ("blind", "nmse_by_snr", {}, "blind, τd = 100", "-"),
        ("blind", "nmse_endless_slot", {}, "blind, τd = ∞", "--"),
        ("bayes", "nmse_by_snr", {}, "bayes, τd = 100", "-"),
    ]
    for channel, axes in grid.items():
        for name, source, slot, label, dash in curves:
            rows = _rows(studies[source], channel=channel, precoder=precoder, estimator=name, **slot)
            curve(axes, rows, "snr_down", "nmse", color=colour(name), linestyle=dash, marker="", label=label)
    return _finished(figure)


def _nmse_by_antennas(studies: Results) -> Figure:
    title = "K = 10, τd = 100, SNR 5 dB down and 0 dB up, Gaussian symbols"
    figure, grid = _pair(title, {"mr": "MR", "zf": "ZF"}, yscale="log", ylabel="Normalised MSE")
    curves: list[tuple[str, dict[str, int], str, str]] = [
        ("nmse_by_antennas", {"keyholes": 1}, "1 keyhole", "-"),
        ("nmse_by_antennas", {"keyholes": 2}, "2 keyholes", "--"),
        ("nmse_by_antennas", {"keyholes": 5}, "5 keyholes", "-."),
        ("nmse_by_antennas_rayleigh", {}, "Rayleigh", ":"),
    ]
    for precoder, axes in grid.items():
        for name in ("blind", "bayes"):
            for source, keyholes, label, dash in curves:
                rows = _rows(studies[source], precoder=precoder, estimator=name, **keyholes)
                style = {"color": colour(name), "linestyle": dash, "marker": "", "label": f"{name}, {label}"}
                curve(axes, rows, "antennas", "nmse", **style)
    return _finished(figure)


def _distributions(title: str, names: tuple[str, ...], curves: dict[str, tuple[str, str]], studies: Results) -> Figure:
    """``curves`` maps a label to a study and a precoder. The first is solid and the second dashed."""
    figure, grid = _pair(f"{title}, M = 100, K = 10, τc = 200, max-min power", _CHANNELS)
    for channel, axes in grid.items():
        right = 0.0
        for (label, (source, precoder)), dash in zip(curves.items(), ("-", "--"), strict=True):
            quantiles = point(studies[source], channel=channel, precoder=precoder)["quantiles_mbps"]
            for name in names:
                distribution(axes, quantiles[name], color=colour(name), linestyle=dash, label=f"{name}, {label}")
                right = max(right, quantiles[name][-5])
        axes.set_xlim(0, 1.08 * right)
    return _finished(figure)


def _throughput(precoder: str, studies: Results) -> Figure:
    curves = {"5 dB": ("throughput", precoder), "−5 dB": ("throughput_low_snr", precoder)}
    title = f"{_PRECODERS[precoder]} at two downlink SNRs (the uplink's is 10 dB lower)"
    return _distributions(title, ("genie", "mean", "pilot", "blind"), curves, studies)


def _bounds(studies: Results) -> Figure:
    curves = {"MR": ("throughput", "mr"), "ZF": ("throughput", "zf")}
    return _distributions("SNR 5 dB down and −5 dB up", ("mean", "unf", "blind"), curves, studies)


def _throughput_by_coherence(studies: Results) -> Figure:
    title = "MR, M = 100, SNR 5 dB down and −5 dB up, max-min power"
    figure, grid = _pair(title, _CHANNELS, ylabel="Mean net throughput per user, Mbit/s")
    for channel, axes in grid.items():
        for users, dash in ((5, "-"), (20, "--")):
            for name in ("mean", "pilot", "blind"):
                rows = _rows(studies["throughput_by_coherence"], channel=channel, users=users, estimator=name)
                style = {"color": colour(name), "linestyle": dash, "label": f"{name}, K = {users}"}
                curve(axes, rows, "coherence_symbols", "mean_mbps", **style)
    axes.set_ylim(bottom=0)
    return _finished(figure)


FIGURES: dict[str, Callable[[Results], Figure]] = {
    "nmse_mr": partial(_nmse_by_snr, "mr"),
    "nmse_zf": partial(_nmse_by_snr, "zf"),
    "nmse_antennas": _nmse_by_antennas,
    "throughput_mr": partial(_throughput, "mr"),
    "throughput_zf": partial(_throughput, "zf"),
    "throughput_coherence": _throughput_by_coherence,
    "throughput_long_term": partial(_throughput, "mr-long-term"),
    "bounds": _bounds,
}
