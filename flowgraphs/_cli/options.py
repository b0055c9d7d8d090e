"""Flags that several commands share."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from dsp_blocks._core import AUTO, Parameter
from dsp_blocks._parameters import HEADINGS, PARAMETERS
from dsp_blocks._scenario import Scenario
from flowgraphs._cli.output import note
from flowgraphs._cli.unused import RUN, Use

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")


def scenario_options_for(use: Use) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """:func:`scenario_options` for a command that adjusts the scenario, or ignores some of it."""
    return functools.partial(scenario_options, use=use)


def scenario_options(function: Callable[..., Any], use: Use = RUN) -> Callable[..., Any]:
    """Add the optional argument SCENARIO and a flag for each parameter; ``function`` gets one ``scenario``."""

    @functools.wraps(function)
    def with_scenario(scenario_file: str | None, **options: Any) -> Any:
        flags = {name: value for name in PARAMETERS if (value := options.pop(name)) is not None}
        scenario = Scenario(**flags) if scenario_file is None else Scenario.load(scenario_file, **flags)
        for message in use.notes(scenario, flags):
            note(message)
        return function(scenario=scenario, **options)

    decorated: Callable[..., Any] = click.help_option("-h", "--help", callback=_show_help)(with_scenario)
    for field in reversed(dataclasses.fields(Scenario)):
        decorated = parameter_option(field.name, PARAMETERS[field.name], field.default)(decorated)
    return click.argument("scenario_file", metavar="[SCENARIO.toml]", required=False)(decorated)


def _show_help(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    """The command's own flags first, and then the scenario's many, under the heading of each group."""
    if not wanted:
        return
    sections: dict[str, list[tuple[str, str]]] = {"Options (defaults are in brackets)": []}
    (own,) = sections
    for option in context.command.params:
        if isinstance(option, click.Option) and (row := option.get_help_record(context)):
            sections.setdefault(HEADINGS.get(str(option.name), own), []).append(row)
    sections[own].sort(key=lambda row: "--help" in row[0])
    formatter = context.make_formatter()
    context.command.format_usage(context, formatter)
    context.command.format_help_text(context, formatter)
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows)
    click.echo(formatter.getvalue(), nl=False)
    context.exit()


def parameter_option(
    name: str, declared: Parameter, default: object
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    flag = name.replace("_", "-")
    if declared.kind is bool:
        return click.option(f"--{flag}/--no-{flag}", name, default=None, help=declared.help)
    text = declared.help
    if default is not AUTO and default != "":
        text = f"{text.removesuffix('.')} ({format(default, 'g' if isinstance(default, float) else '')})."
    if declared.choices:
        text += f" {'Any' if declared.many else 'One'} of {', '.join(declared.choices)}."
    if declared.seam:
        text += f" {'Any' if declared.many else 'One'} of {', '.join(declared.seam.built_in)}, or FILE.py:Class."
    metavar = {int: "N", float: "X"}.get(declared.kind, "NAME|FILE" if declared.file else "NAME")
    if declared.many:  # repeats add to the list
        return click.option(f"--{flag}", name, metavar=f"{metavar},…", help=text, multiple=True, callback=_joined)
    return click.option(f"--{flag}", name, metavar=metavar, help=text)


def _joined(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> str | None:
    return ",".join(values) if values else None
