"""``pilotless send``."""

import functools
from typing import Any

import click

from dsp_blocks._core import InputError, taking_result
from dsp_blocks._scenario import Scenario
from flowgraphs._cli.options import json_option, scenario_options_for
from flowgraphs._cli.output import note, print_json, progress_bar
from flowgraphs._cli.unused import SEND


@click.command("send")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--out", metavar="DIR", required=True, help="Files appear as DIR/user-K/FILE.")
@click.option("--attempts", metavar="N", type=int, default=16, help="Most times that one block is sent (16).")
@click.option("--scenario", "scenario_file", metavar="SCENARIO.toml", help="A scenario file, which flags override.")
@scenario_options_for(SEND)
@json_option
def command(scenario: Scenario, files: tuple[str, ...], out: str, attempts: int, as_json: bool) -> None:
    """Send a file to every user, or a file each, over the coded link.

    With --uplink the users send to the base station. Here the default --code-rate is 1/2, and the default --estimator
    is the best blind one. Sending always decides after the whole slot, and takes as many frames as it needs.
    """
    if not out:
        raise InputError("out: the name is empty; name a folder")
    flags = click.get_current_context().params

    from flowgraphs._jobs import FileLink, sending_scenario

    if flags["estimator"] is not None and scenario.uplink:
        note("estimator is ignored: the uplink has a combiner instead")
    elif flags["estimator"] is not None and len(scenario.estimator) > 1:
        note(f"send uses one estimator, {sending_scenario(scenario).estimator[0]}, and ignores the others")
    show = functools.partial(_show, as_json=as_json)
    with taking_result(show), progress_bar("Frames", None) as progress:
        result = FileLink(scenario, files, out, attempts).run(progress)
    show(result)


# All arguments are files to send, so here the scenario's file is an option.
command.params = [each for each in command.params if isinstance(each, click.Option) or each.name == "files"]


def _show(result: dict[str, Any], as_json: bool) -> None:
    from flowgraphs._cli.run_tables import print_send

    (print_json if as_json else print_send)(result)
