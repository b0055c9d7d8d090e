"""``pilotless send``."""

import click

from dsp_blocks._core import InputError, taking_result
from dsp_blocks._scenario import BASE_STATION, CALIBRATION, EMULATOR, FRAME, USER, Condition, Scenario, reads, when
from flowgraphs._cli.options import json_option
from flowgraphs._cli.output import note, print_json, progress_bar
from flowgraphs._cli.run_tables import print_send
from flowgraphs._cli.scenario_options import Use, scenario_options


def _as_sent(scenario: Scenario) -> Scenario:
    from flowgraphs._jobs import sending_scenario

    return sending_scenario(scenario)


_DOWNLINK = Condition(lambda scenario: not scenario.uplink, "on the uplink, which has a combiner instead")
_PARTS = reads(FRAME, EMULATOR, when(_DOWNLINK, USER), BASE_STATION, CALIBRATION, "user_workers symbol_rate")
USE = Use(_PARTS, "sending takes the frames it needs", _as_sent)


@click.command("send")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--out", metavar="DIR", required=True, help="Files appear as DIR/user-K/FILE.")
@click.option("--attempts", metavar="N", type=int, default=16, help="Most times that one block is sent (16).")
@scenario_options(
    USE,
    click.option("--scenario", "scenario_file", metavar="SCENARIO.toml", help="A scenario file, which flags override."),
)
@json_option
def command(scenario: Scenario, files: tuple[str, ...], out: str, attempts: int, as_json: bool) -> None:
    """Send a file to every user, or a file each, over the coded link.

    With --uplink the users send to the base station. Here the default --code-rate is 1/2, and the default --estimator
    is the best blind one. Sending always decides after the whole slot, and takes as many frames as it needs.
    """
    if not out:
        raise InputError("out: the name is empty; name a folder")

    from flowgraphs._jobs import FileLink

    if click.get_current_context().params["estimator"] and len(scenario.estimator) > 1 and not scenario.uplink:
        note(f"send uses one estimator, {_as_sent(scenario).estimator[0]}, and ignores the others")
    show = print_json if as_json else print_send
    with taking_result(show), progress_bar("Frames", None) as progress:
        result = FileLink(scenario, files, out, attempts).run(progress)
    show(result)
