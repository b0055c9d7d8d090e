"""``pilotless user``."""

from typing import TYPE_CHECKING

import click

from dsp_blocks._scenario import FRAME, USER, Scenario, reads
from flowgraphs._cli.options import json_option, scope_options
from flowgraphs._cli.output import note
from flowgraphs._cli.scenario_options import Use, scenario_options
from flowgraphs._cli.stations import as_a_station, operate, radio_option, record_option

if TYPE_CHECKING:
    from flowgraphs._scope.scope import Scope

USE = Use(reads(USER, FRAME, "frames"), "this is one user alone, at its radio's pace", as_a_station)


@click.command("user")
@radio_option
@click.option("--user", metavar="K", type=int, default=0, help="Which of the scenario's users this is, from 0 (0).")
@click.option("--out", metavar="DIR", help="Wait for a file, which appears as DIR/user-K/FILE.")
@click.option("--stay", is_flag=True, help="Go on after the file has arrived.")
@click.option("--send", metavar="FILE", help="With --uplink, send a file round and round.")
@click.option(
    "--patience", metavar="X", type=float, default=30.0, help="End after this many seconds with no frame (30)."
)
@record_option
@scenario_options(USE)
@scope_options
@json_option
def command(
    scenario: Scenario,
    radio: str,
    user: int,
    out: str | None,
    stay: bool,
    send: str | None,
    patience: float,
    record: str | None,
    scope: "Scope | None",
    as_json: bool,
) -> None:
    """Run one user on a radio: find the base station, join it, and report the link's quality.

    It runs until its file has arrived, the base station falls silent, Ctrl-C, or for --frames. Give every program
    the same scenario. Here the waveform is ofdm, and the default --estimator is em.
    """
    if stay and out is None:
        note("stay is ignored without out: no file is awaited")

    from flowgraphs._stations import UserProgram

    program = UserProgram(scenario, radio, user, send=send, out=out, record=record, patience=patience, stay=stay)
    operate(program, scope, as_json)
