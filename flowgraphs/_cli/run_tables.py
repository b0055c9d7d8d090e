"""The results of ``run`` and ``send``, as tables."""

import math
import statistics
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from dsp_blocks._parameters import antennas_in_words, powers_in_words
from flowgraphs._cli.output import console, new_table, number, printable

if TYPE_CHECKING:
    from dsp_blocks._algorithms import Estimator

_FIGURES = {
    "ber": ("BER", ".2e"),
    "ser": ("SER", ".2e"),
    "evm_median": ("Median EVM", ".1%"),
    "evm": ("RMS EVM", ".1%"),
    "nmse": ("Gain NMSE", ".2e"),
}
_CODED_FIGURES = {
    "block_error_rate": ("Block errors", ".2%"),
    "goodput_bits_per_symbol": ("Goodput in bit/symbol", ".3f"),
}


def print_run(result: dict[str, Any], kinds: Mapping[str, type["Estimator"]], by_user: bool = False) -> None:
    """A table by estimator, one by user if the users differ or several if asked, and the stream's counts."""
    out, scenario = console(), result["scenario"]
    out.print(
        "{array}, {users} users, {channel} channel, {precoder}, {modulation}, {powers}, placement {placement}\n".format(
            **scenario, array=antennas_in_words(scenario), powers=powers_in_words(scenario)
        )
    )
    if result.get("earlier"):
        out.print("The scope changed the settings: these figures count only the frames since the last change.\n")
    rows = dict(sorted(result["estimators"].items(), key=lambda row: kinds[row[0]].needs_truth))
    if "uplink" in result:
        rows[f"uplink {scenario['combiner']}"] = result["uplink"]
    shown = _telling_figures(rows.values())
    summary = new_table("By estimator", "estimator", "gain from", *(head for head, _ in shown.values()), words=[1])
    for name, figures in rows.items():
        source = _source(kinds[name]) if name in kinds else "pilots"
        summary.add_row(name, source, *(number(figures.get(key), form) for key, (_, form) in shown.items()))
    out.print(summary, "")

    keys = [key for key in shown if key not in ("ser", "evm")]
    if not by_user:
        keys = keys[:1] if _users_differ(result, rows.values()) else []
    for key in keys:
        heading, form = shown[key]
        table = new_table(f"{heading} by user", "user", *rows)
        for user in range(scenario["users"]):
            table.add_row(str(user), *(number(figures["users"][user].get(key), form) for figures in rows.values()))
        out.print(table, "")
    if shown and not keys and scenario["users"] > 1:
        out.print("These figures are over all users; --by-user shows each.")
    _print_radio(result)
    _print_prediction(result)
    out.print("Frames: {sent} sent, {received} received, {late} late, {lost} lost".format(**result["frames"]))
    if result["blocks_per_second"] is None and not any(result["latency_us"].values()):
        out.print("Too few frames to measure latency and speed")
        return
    latency = ", ".join(f"{name} {number(value, ',.0f')}" for name, value in result["latency_us"].items())
    out.print(f"Latency in µs{'' if scenario['symbol_rate'] else ' (flat out, so mostly queueing)'}: {latency}")
    out.print(f"Speed: {number(result['blocks_per_second'], ',.0f')} coherence blocks a second")


def _source(kind: type["Estimator"]) -> str:
    if kind.needs_truth or kind.needs_pilots:
        return "the truth" if kind.needs_truth else "pilots"
    return "the data" if kind.uses_data else "its mean"


def _telling_figures(rows: Iterable[dict[str, Any]]) -> dict[str, tuple[str, str]]:
    """The figures that exist, delivery first. Where a few deep fades decide the RMS EVM, it tells nothing."""
    rows = list(rows)
    figures = dict(reversed(_CODED_FIGURES.items())) | _FIGURES
    if any((row["evm"] or 0) > 2 * (row["evm_median"] or math.inf) for row in rows):
        del figures["evm"]
    if any(row.get("block_error_rate") is not None for row in rows):
        figures["ber"] = ("Uncoded BER", figures["ber"][1])
        del figures["ser"]
    return {key: figure for key, figure in figures.items() if any(row.get(key) is not None for row in rows)}


def _users_differ(result: dict[str, Any], rows: Iterable[dict[str, Any]]) -> bool:
    """Whether their large-scale fading differs, or their median EVMs do by more than a tenth plus chance.

    Even through a keyhole, the logarithm of a median of n blocks has a standard deviation below 0.8 / √n.
    """
    blocks = result["frames"]["received"] * result["scenario"]["subbands"]
    if not blocks:
        return False
    margin = math.exp(0.1 + 5 / math.sqrt(blocks))
    medians = [[user["evm_median"] or 0 for user in row["users"]] for row in rows]
    return len(set(result["scenario"]["beta_db"])) > 1 or any(max(each) > margin * min(each) for each in medians)


def print_send(result: dict[str, Any]) -> None:
    """What became of each user's file."""
    out, scenario = console(), result["scenario"]
    way = "Uplink, combiner {combiner}" if scenario["uplink"] else "Downlink, estimator {estimator[0]}"
    title = f"{way}, {{modulation}} at rate {{code_rate:.3g}}".format(**scenario)
    table = new_table(title, "user", "bytes", "blocks", *(heading for heading, _ in _CODED_FIGURES.values()))
    table.add_column("file", overflow="fold")
    for user in result["users"]:
        figures = (number(user[key], form) for key, (_, form) in _CODED_FIGURES.items())
        path = printable(user["path"] or "none")
        table.add_row(str(user["user"]), f"{user['bytes']:,}", f"{user['blocks']:,}", *figures, path)
    table.add_row("all", "", "", *(number(result[key], form) for key, (_, form) in _CODED_FIGURES.items()))
    out.print(table)
    _print_radio(result)
    _print_prediction(result)


def _print_prediction(result: dict[str, Any]) -> None:
    if "prediction" in result:
        console().print(prediction_in_words(result["prediction"]))


def prediction_in_words(figures: dict[str, Any]) -> str:
    """The users' means."""
    if not any(error is not None for error in figures["error"]):
        return "Prediction: too few frames on one channel to measure its error"
    error, stale, trust = (
        number(statistics.fmean(known) if (known := [n for n in figures[key] if n is not None]) else None, ".0%")
        for key in ("error", "stale_error", "trust")
    )
    return (
        f"Prediction: it missed {error} of the next frame's channel, where the last pilots missed {stale}. "
        f"Trust was {trust}, with {figures['beams_per_slot']:.1f} sets of beams a slot"
    )


def _print_radio(result: dict[str, Any]) -> None:
    """What the two ends of an OFDM link learned and counted."""
    if "radio" not in result:
        return
    array, users = result["radio"]["base_station"], result["radio"]["users"]
    headings = ["user", "β in dB", "carrier offset", "timing advance", "beacons missed", "clipped", "saturated"]
    table = new_table("Radios", *headings)
    levels = array.get("beta_db") or [None] * len(users)  # an array that is told β learns none
    for index, (user, level) in enumerate(zip(users, levels, strict=True)):
        advance = "no lock" if user["timing_advance"] is None else number(user["timing_advance"], ".1f")
        counts = (f"{user[key]:,}" for key in ("beacons_missed", "clipped", "saturated"))
        table.add_row(str(index), number(level, ".1f"), number(user["carrier_offset"], "+.3f"), advance, *counts)
    table.add_row("array", "", "", "", "", f"{array['clipped']:,}", f"{array['saturated']:,}")
    error = array["calibration_error_db"]
    console().print(table)
    console().print("The array is not calibrated" if error is None else f"Calibration error: {error:.1f} dB")
