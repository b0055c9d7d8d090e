"""``pilotless worker``."""

from typing import TYPE_CHECKING

import click

from dsp_blocks._core import InputError
from dsp_blocks._scenario import LINK, Scenario
from flowgraphs._cli.options import hosts_options
from flowgraphs._cli.output import announce_compiling, note
from flowgraphs._cli.scenario_options import Use, scenario_options

if TYPE_CHECKING:
    from flowgraphs._runtime import Hosts


@click.command("worker")
@click.argument("group")
@scenario_options(Use(LINK))
@hosts_options
def command(group: str, scenario: Scenario, hosts: "Hosts | None") -> None:
    """Run one group of the link's blocks on this host.

    GROUP is base-station, air or users. Start one worker for each, and `pilotless run --hosts` to conduct them, in any
    order and all with the same scenario.
    """
    if hosts is None:
        raise InputError("hosts: a worker needs a placement file; add --hosts FILE")

    from flowgraphs._jobs import ScoredLink

    announce_compiling()
    ScoredLink(scenario, hosts=hosts).graph.serve(group, hosts)
    note(f"worker {group} is done")
