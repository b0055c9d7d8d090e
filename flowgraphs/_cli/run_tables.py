"""The results of ``run`` and ``send``, as tables."""

from collections.abc import Iterable
from typing import Any

from rich import box
from rich.table import Table

from flowgraphs._cli.output import console, number

_FIGURES = {
    "nmse": ("NMSE", ".2e"),
    "evm_median": ("median EVM", ".1%"),
    "evm": ("RMS EVM", ".1%"),
    "ser": ("SER", ".2e"),
    "ber": ("BER", ".2e"),
}
_CODED_FIGURES = {
    "block_error_rate": ("Block errors", ".2%"),
    "goodput_bits_per_symbol": ("Goodput in bit/symbol", ".3f"),
}


def _table(title: str, headings: Iterable[str]) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False, min_width=len(title))
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def print_run(result: dict[str, Any]) -> None:
    """A table by estimator, tables by user, and the stream's counts."""
    out, scenario, estimators = console(), result["scenario"], result["estimators"]
    out.print(
        "{antennas} antennas, {users} users, {channel} channel, {precoder}, {modulation}, "
        "SNR {snr_down:g} dB down and {snr_up:g} dB up, placement {placement}\n".format(**scenario)
    )
    if result.get("earlier"):
        out.print("The scope changed the settings: these figures count only the frames since the last change.\n")
    shown = _FIGURES | _CODED_FIGURES if scenario["code_rate"] else _FIGURES
    if "uplink" in result:
        estimators = estimators | {f"uplink {scenario['combiner']}": result["uplink"]}
    summary = _table("By estimator", ["estimator", *(heading for heading, _ in shown.values())])
    for name, figures in estimators.items():
        summary.add_row(name, *(number(figures[key], form) for key, (_, form) in shown.items()))
    if any((figures["evm"] or 0) > 3 * (figures["evm_median"] or 1) for figures in estimators.values()):
        summary.caption = "The worst few blocks dominate the RMS EVM; compare the medians."
        summary.caption_justify = "left"
    out.print(summary, "")
    for key in ("nmse", "evm_median" if scenario["modulation"] == "gaussian" else "ber", *_CODED_FIGURES):
        if all(figures.get(key) is None for figures in estimators.values()):
            continue
        heading, form = shown[key]
        by_user = _table(f"{heading} by user", ["user", *estimators])
        for user in range(scenario["users"]):
            by_user.add_row(str(user), *(number(figures["users"][user][key], form) for figures in estimators.values()))
        out.print(by_user, "")
    _print_radio(result)
    out.print("Frames: {sent} sent, {received} received, {late} late, {lost} lost".format(**result["frames"]))
    if result["blocks_per_second"] is None and not any(result["latency_us"].values()):
        out.print("Too few frames to measure latency and speed")
        return
    latency = ", ".join(f"{name} {number(value, ',.0f')}" for name, value in result["latency_us"].items())
    out.print(f"Latency in µs{'' if scenario['symbol_rate'] else ' (flat out, so mostly queueing)'}: {latency}")
    out.print(f"Speed: {number(result['blocks_per_second'], ',.0f')} coherence blocks a second")


def print_send(result: dict[str, Any]) -> None:
    """What became of each user's file."""
    out, scenario = console(), result["scenario"]
    way = "Uplink, combiner {combiner}" if scenario["uplink"] else "Downlink, estimator {estimator[0]}"
    title = f"{way}, {{modulation}} at rate {{code_rate:.3g}}".format(**scenario)
    table = _table(title, ["user", "bytes", "blocks", *(heading for heading, _ in _CODED_FIGURES.values())])
    table.add_column("file", overflow="fold")
    for user in result["users"]:
        figures = (number(user[key], form) for key, (_, form) in _CODED_FIGURES.items())
        path = "".join(letter if letter.isprintable() else "?" for letter in user["path"] or "none")
        table.add_row(str(user["user"]), f"{user['bytes']:,}", f"{user['blocks']:,}", *figures, path)
    table.add_row("all", "", "", *(number(result[key], form) for key, (_, form) in _CODED_FIGURES.items()))
    out.print(table)
    _print_radio(result)


def _print_radio(result: dict[str, Any]) -> None:
    """What the two ends of an OFDM link learned and counted."""
    if "radio" not in result:
        return
    array, users = result["radio"]["base_station"], result["radio"]["users"]
    headings = ["user", "β in dB", "carrier offset", "timing advance", "beacons missed", "clipped", "saturated"]
    table = _table("Radios", headings)
    for index, (user, level) in enumerate(zip(users, array["beta_db"], strict=True)):
        advance = "no lock" if user["timing_advance"] is None else number(user["timing_advance"], ".1f")
        counts = (f"{user[key]:,}" for key in ("beacons_missed", "clipped", "saturated"))
        table.add_row(str(index), number(level, ".1f"), number(user["carrier_offset"], "+.3f"), advance, *counts)
    table.add_row("array", "", "", "", "", f"{array['clipped']:,}", f"{array['saturated']:,}")
    error = array["calibration_error_db"]
    console().print(table)
    console().print("The array is not calibrated" if error is None else f"Calibration error: {error:.1f} dB")
