"""``pilotless base-station``."""

from typing import TYPE_CHECKING

import click

from dsp_blocks._scenario import BASE_STATION, CALIBRATION, FRAME, Scenario, reads
from flowgraphs._cli.options import json_option, scope_options
from flowgraphs._cli.scenario_options import Use, scenario_options
from flowgraphs._cli.stations import as_a_station, operate, radio_option, record_option

if TYPE_CHECKING:
    from flowgraphs._scope.scope import Scope

USE = Use(
    reads(BASE_STATION, CALIBRATION, FRAME, "frames"),
    "this is the base station alone, at its radio's pace",
    as_a_station,
)


@click.command("base-station")
@radio_option
@click.option("--send", metavar="FILE", multiple=True, help="Send a file round and round: one for all, or one each.")
@click.option("--out", metavar="DIR", help="With --uplink, the users' files appear as DIR/user-K/FILE.")
@record_option
@scenario_options(USE)
@scope_options
@json_option
def command(
    scenario: Scenario,
    radio: str,
    send: tuple[str, ...],
    out: str | None,
    record: str | None,
    scope: "Scope | None",
    as_json: bool,
) -> None:
    """Run the base station on a radio, for users that are programs of their own.

    It calibrates the array, and then sends random packets, or files, until Ctrl-C or for --frames. Give every
    program the same scenario. Here the waveform is ofdm, and the radio sets the pace.
    """
    from flowgraphs._stations import BaseStationProgram

    operate(BaseStationProgram(scenario, radio, send=send, out=out, record=record), scope, as_json)
