"""What ``base-station`` and ``user`` share: their flags, their running commentary and their tables."""

from collections.abc import Callable
from time import monotonic
from typing import TYPE_CHECKING, Any

import click

from dsp_blocks._errors import RunError
from flowgraphs._cli.output import announce_compiling, console, note, number, print_json

if TYPE_CHECKING:
    from flowgraphs._scope.scope import Scope
    from flowgraphs._stations.station import Station

_COMMENT_SECONDS = 5.0
_FIGURES = {
    "packets": ("packets", ","),
    "crc_failures": ("CRC failures", ","),
    "evm": ("EVM", ".1%"),
    "sinr_db": ("SINR in dB", ".1f"),
    "estimated_sinr_db": ("own estimate", ".1f"),
}

radio_option = click.option(
    "--radio",
    metavar="KIND:KEY=VALUE,…",
    required=True,
    help="air, soapy, zmq, srsran, audio, replay or python, with its settings; see docs/radios.md.",
)
record_option = click.option("--record", metavar="NAME", help="Record all that the radio receives, as SigMF.")


def operate(station: "Station", scope: "Scope | None", as_json: bool) -> None:
    """Run one end, and print its report however the run ends."""
    show = print_json if as_json else print_report
    announce_compiling()
    if scope:
        scope.attach(station.graph, station.receptions, station.name.capitalize(), station.status)
    note(f"{station.name} is opening its radio")
    try:
        show(station.run(_commentary(station)))
    except (RunError, KeyboardInterrupt) as error:
        if hasattr(error, "result"):
            show(error.result)
        raise


def _commentary(station: "Station") -> Callable[[int], None]:
    """A line on standard error when the link's state changes, and every few seconds."""
    said, due = None, 0.0

    def comment(_: int) -> None:
        nonlocal said, due
        status = station.status()
        state = status.pop("state", "on the air")
        if state == said and monotonic() < due:
            return
        said, due = state, monotonic() + _COMMENT_SECONDS
        parts = [f"{count} {name}" for name, count in status.items() if count]
        for users in list(station.result()["receivers"].values())[-1:]:
            if any(user["packets"] for user in users):
                parts.append(f"{sum(user['crc_failures'] for user in users)} CRC failures")
                parts.append(f"EVM {' '.join(number(user['evm'], '.1%') for user in users)}")
        note(f"{station.name} is {state}: {', '.join(parts)}")

    return comment


def print_report(result: dict[str, Any]) -> None:
    """One end's report, as a table and a few lines."""
    from rich import box
    from rich.table import Table

    out = console()
    out.print(
        f"{result['end'].capitalize()}: "
        "{antennas} antennas, {users} users, {precoder}, {modulation} at rate {code_rate:.3g}, ".format(
            **result["scenario"]
        )
        + f"frames of {1000 * result['frame_seconds']:.3g} ms\n"
    )
    if result["receivers"]:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for heading in ("receiver", "user", *(heading for heading, _ in _FIGURES.values())):
            table.add_column(heading, justify="right")
        for name, users in result["receivers"].items():
            for user in users:
                table.add_row(
                    name, str(user["user"]), *(number(user[key], form) for key, (_, form) in _FIGURES.items())
                )
        out.print(table, "")
    for part in ("frames", "radio"):
        out.print(f"{part.capitalize()}: {', '.join(f'{count} {name}' for name, count in result[part].items())}")
    for name, value in result["modem"].items():
        out.print(
            f"{name.replace('_', ' ').capitalize().replace(' db', ' in dB').replace(' hz', ' in Hz')}: {_text(value)}"
        )
    for file in result["files"]:
        path = "".join(letter if letter.isprintable() else "?" for letter in file["path"] or "")
        arrival = f"{path}, {file['bytes']:,} bytes" if path else f"none ({file['error']})"
        out.print(f"File of user {file['user']}: {arrival}", soft_wrap=True)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value, ".4g") if value is None or isinstance(value, float) else str(value)
