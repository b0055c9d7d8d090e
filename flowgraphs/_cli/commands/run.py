"""``pilotless run``."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from dsp_blocks._core import InputError, taking_result
from dsp_blocks._scenario import LINK, Scenario
from flowgraphs._cli.options import hosts_options, json_option, scope_options
from flowgraphs._cli.output import print_json, progress_bar
from flowgraphs._cli.run_tables import print_run
from flowgraphs._cli.scenario_options import Use, scenario_options
from flowgraphs._plots.style import check_plot_path, save

if TYPE_CHECKING:
    from flowgraphs._runtime import Hosts
    from flowgraphs._scope.scope import Scope

USE = Use(LINK)


@click.command("run")
@scenario_options(USE)
@click.option("--plot", metavar="FILE", help="Draw constellations and the running estimates.")
@click.option("--by-user", is_flag=True, help="Print each user's figures, even if the users are alike.")
@scope_options
@hosts_options
@json_option
def command(
    scenario: Scenario, plot: str | None, by_user: bool, scope: "Scope | None", hosts: "Hosts | None", as_json: bool
) -> None:
    """Stream the link and score each gain estimator.

    A flag overrides the scenario file's key of the same name. With --scope the link streams until Ctrl-C, unless
    --frames is given.
    """
    if scope and (plot or hosts):
        raise InputError(f"scope: cannot be combined with {'--plot' if plot else '--hosts'}; drop one of the two")
    endless = scope is not None and click.get_current_context().params["frames"] is None
    if plot is not None:
        check_plot_path(plot)
        if hosts:
            raise InputError("plot: needs blocks that the workers on other hosts do not build; drop --plot or --hosts")

    from flowgraphs._jobs import ScoredLink
    from flowgraphs._plots.run_plot import RunPlot

    tables = functools.partial(print_run, kinds=scenario.algorithms.estimators, by_user=by_user)
    show: Callable[[dict[str, Any]], None] = print_json if as_json else tables
    with taking_result(show), progress_bar("Frames", None if endless else scenario.frames) as progress:
        if scope:
            from flowgraphs._scope.live import LiveLink

            picture, result = None, LiveLink(scope, scenario, endless=endless).run(progress)
        else:
            link = ScoredLink(scenario, hosts=hosts)
            picture = RunPlot(link) if plot else None
            result = link.run(progress)
    show(result)
    if picture and plot:
        save(picture.draw(link.graph.outcome), plot)
