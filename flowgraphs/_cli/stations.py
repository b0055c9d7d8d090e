"""What ``base-station`` and ``user`` share: their flags, their running commentary and their tables."""

from collections.abc import Callable, Iterator
from time import monotonic
from typing import TYPE_CHECKING, Any

import click

from dsp_blocks._core import taking_result
from dsp_blocks._scenario import Scenario
from flowgraphs._cli.output import announce_compiling, console, new_table, note, number, print_json, printable
from flowgraphs._cli.run_tables import prediction_in_words

if TYPE_CHECKING:
    from flowgraphs._scope.scope import Scope
    from flowgraphs._stations import Station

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


def as_a_station(scenario: Scenario) -> Scenario:
    from flowgraphs._stations import station_scenario

    return station_scenario(scenario)


def operate(station: "Station", scope: "Scope | None", as_json: bool) -> None:
    """Run one end, and print its report however the run ends."""
    show = print_json if as_json else print_report
    announce_compiling()
    if scope:
        scope.attach(station.graph, station.receptions, station.name.capitalize(), station.status)
    for line in station.notes:
        note(line)
    note(f"{station.name} is opening its radio")
    with taking_result(show):
        result = station.run(_commentary(station))
    show(result)


def _commentary(station: "Station") -> Callable[[int], None]:
    """A line on standard error when the link's state changes, and every few seconds."""
    said, due, noted = None, 0.0, len(station.notes)

    def comment(_: int) -> None:
        nonlocal said, due, noted
        for line in station.notes[noted:]:
            note(line)
            noted += 1
        state = station.status().get("state", "on the air")
        if state == said and monotonic() < due:
            return
        said, due = state, monotonic() + _COMMENT_SECONDS
        note("; ".join([f"{station.name} is {state}", *_remarks(station.result())]))

    return comment


def _remarks(result: dict[str, Any]) -> Iterator[str]:
    faults = result["radio"] | {"saturated": result["modem"]["saturated"]}
    for part, counts in (("frames", result["frames"]), ("radio", faults)):
        if risen := {name: count for name, count in counts.items() if count}:
            yield f"{part}: {_counts(risen)}"
    for users in list(result["receivers"].values())[-1:]:
        if any(user["packets"] for user in users):
            yield f"CRC failures: {', '.join(str(user['crc_failures']) for user in users)}"
            yield f"EVM: {', '.join(number(user['evm'], '.1%') for user in users)}"


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


def print_report(result: dict[str, Any]) -> None:
    """One end's report, as a table and a few lines."""
    out = console()
    out.print(
        f"{result['end'].capitalize()}: "
        "{antennas} antennas, {users} users, {precoder}, {modulation} at rate {code_rate:.3g}, ".format(
            **result["scenario"]
        )
        + f"frames of {1000 * result['frame_seconds']:.3g} ms\n"
    )
    if result["receivers"]:
        table = new_table("", "receiver", "user", *(heading for heading, _ in _FIGURES.values()))
        for name, users in result["receivers"].items():
            for user in users:
                table.add_row(
                    name, str(user["user"]), *(number(user[key], form) for key, (_, form) in _FIGURES.items())
                )
        out.print(table, "")
    for part in ("frames", "radio"):
        out.print(f"{part.capitalize()}: {_counts(result[part])}")
    modem = dict(result["modem"])
    if prediction := modem.pop("prediction", None):
        out.print(prediction_in_words(prediction))
    for name, value in modem.items():
        out.print(f"{name.replace('_', ' ').capitalize().replace(' db', ' in dB')}: {_text(value)}")
    for file in result["files"]:
        path = printable(file["path"] or "")
        arrival = f"{path}, {file['bytes']:,} bytes" if path else f"none ({file['error']})"
        out.print(f"File of user {file['user']}: {arrival}", soft_wrap=True)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value, ".4g") if value is None or isinstance(value, float) else str(value)
