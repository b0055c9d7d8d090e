"""The command of one study, made from its declaration."""

from typing import Any

import click

from dsp_blocks._core import InputError, taking_result
from dsp_blocks._parameters import PARAMETERS
from dsp_blocks._scenario import Scenario
from flowgraphs._cli.options import json_option
from flowgraphs._cli.output import console, new_table, note, number, print_json
from flowgraphs._cli.scenario_options import parameter_option, scenario_options
from flowgraphs._cli.study_options import execution, execution_options
from flowgraphs._plots.style import check_plot_path, save
from flowgraphs._studies import kinds
from flowgraphs._studies.base import Row, Study
from flowgraphs._studies.sweep import read_sweep


def study_command(name: str) -> click.Command:
    """``pilotless study NAME``: the study's options first, then the scenario's flags."""
    kind = kinds.find(name)

    @scenario_options(None)
    def with_scenario(scenario: Scenario, **options: Any) -> None:
        _run(name, scenario, **options)

    command = click.command(name, help=kind.__doc__)(with_scenario)
    command.short_help = command.get_short_help_str(limit=200)
    own: Any = json_option(lambda: None)
    own = click.option("--plot", metavar="FILE", help="Draw the result.")(own)
    own = click.option("--csv", metavar="FILE", help="Write the table's rows.")(own)
    own = execution_options(own)
    own = click.option("--together", is_flag=True, help="Step through the sweeps together, not in every combination.")(
        own
    )
    own = click.option(
        "--sweep", multiple=True, metavar="FLAG=VALUES", help="As snr-down=-10:20:5 or precoder=mr,zf. May be repeated."
    )(own)
    for key, declared in reversed(kind.options().items()):
        own = parameter_option(key, declared, getattr(kind, key))(own)
    command.params[:0] = reversed(own.__click_params__)

    def callback(sweep: tuple[str, ...], **options: Any) -> None:
        """The scenario is checked at the sweep's first point: the default of a swept flag may not fit the others."""
        swept = read_sweep(kind, (text.partition("=")[::2] for text in sweep))
        for key in swept:
            if options[key] is not None:
                raise InputError(f"{key}: it is both set and swept; keep one")
        flags = {key: PARAMETERS[key].convert(key, options[key]) for key in PARAMETERS if options[key] is not None}
        first = {key: values[0] for key, values in swept.items() if key in PARAMETERS}
        with_scenario(sweep=swept, flags=flags, **options | kind.fixed | first)

    command.callback = callback
    return command


def _run(
    name: str,
    scenario: Scenario,
    sweep: dict[str, Any],
    flags: dict[str, Any],
    together: bool,
    workers: str | None,
    scheduler: str | None,
    checkpoint: str | None,
    csv: str | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    from flowgraphs._studies.files import check_path, write_csv
    from flowgraphs._studies.run import Plan

    if plot is not None:
        check_plot_path(plot)
    if csv is not None:
        check_path("csv", csv)
    if together and len(sweep) < 2:
        note("together is ignored: it needs two sweeps or more")
    given = {key: value for key, value in options.items() if value is not None}
    plan, show = Plan(name, scenario, sweep, given, together), print_json if as_json else _print_table
    unused = plan.tasks[0].study.unused_in(plan.tasks[0].scenario)
    # A study may add the estimator pilot, and it chooses its own code, or has none.
    asked = (message for message in scenario.notes if not message.endswith("without the estimator pilot"))
    for message in dict.fromkeys((*asked, *plan.notes)):
        if message.split()[0] not in (*unused, "decoder_iterations", "llr_scale"):
            note(message)
    for key, value in (flags | given).items():
        if key in unused:
            note(f"{key} is ignored: this study has no use for it")
        elif key == "modulation" and value != (used := plan.tasks[0].scenario.modulation):
            note(f"modulation is ignored: this study uses {used} symbols")
    with taking_result(show), execution(workers, scheduler, checkpoint) as runner:
        (result,) = runner.run([plan])
    show(result)
    if csv:
        write_csv(result, csv)
    if plot:
        save(kinds.find(name).draw(result), plot)


def _print_table(result: dict[str, Any]) -> None:
    kind, rows = kinds.find(result["study"]), result["rows"]
    if not rows:
        return
    bracketed = {key + end for key in kind.figures for end in ("", "_low", "_high")}
    plain = [key for key in dict.fromkeys(key for row in rows for key in row) if key not in bracketed]
    figures = {key: heading for key, heading in kind.figures.items() if any(row.get(key) is not None for row in rows)}
    table = new_table("", *(key.replace("_", " ") for key in plain), words=range(len(plain)))
    for heading in figures.values():
        table.add_column(heading, justify="right")
        table.add_column("95% interval")
    for row, following in zip(rows, [*rows[1:], rows[-1]], strict=True):
        words = [number(row.get(key), "g" if isinstance(row.get(key), float) else "") for key in plain]
        last = any(row[key] != following[key] for key in result["sweep"])
        table.add_row(*words, *(cell for key in figures for cell in _cells(kind, row, key)), end_section=last)
    console().print(table)


def _cells(kind: type[Study], row: Row, key: str) -> tuple[str, str]:
    value, low, high = (row.get(key + end) for end in ("", "_low", "_high"))
    form = ".2e" if kind.logarithmic and (value or 0) < 1 else "#.4g"
    return number(value, form), "" if low is None else f"{number(low, form)} to {number(high, form)}"
