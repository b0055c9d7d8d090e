"""A flag for each of a scenario's parameters, and the notes on those that a command does not use."""

import dataclasses
import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import click

from dsp_blocks._core import AUTO, Parameter
from dsp_blocks._parameters import HEADINGS, PARAMETERS
from dsp_blocks._scenario import LINK, Part, Scenario, ignored, reads, remarks_on
from flowgraphs._cli.output import note

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


@dataclass(frozen=True)
class Use:
    """The ``parts`` that a command runs, on the scenario as ``adjusted``, and ``why`` it reads nothing else."""

    parts: Part
    why: str = ""
    adjusted: Callable[[Scenario], Scenario] = lambda scenario: scenario

    def notes(self, asked: Scenario, flags: Collection[str]) -> list[str]:
        """A scenario file serves many commands, so its keys get a note only if the whole link ignores them too."""
        scenario, keys = self.adjusted(asked), [name for name in asked.given if name not in flags]
        notes = list(remarks_on(scenario, scenario.given))
        unused = ignored(scenario, reads(LINK, self.parts), keys) | ignored(scenario, self.parts, flags, defaults=True)
        noted = {message.split()[0] for message in notes}.union(unused)
        for name in (name for name in flags if name not in noted and not PARAMETERS[name].many):
            flag, used = asked.given[name], getattr(scenario, name)
            if used != getattr(asked, name) and flag != "auto":
                notes.append(f"{name} is {used}, not {flag}: this command needs that")
        by_reason: dict[str, list[str]] = {}
        for name, reason in unused.items():
            by_reason.setdefault(f" {reason}" if reason else f": {self.why}", []).append(name)
        return notes + [f"{', '.join(n)} {'are' if n[1:] else 'is'} ignored{why}" for why, n in by_reason.items()]


_FILE_ARGUMENT = click.argument("scenario_file", metavar="[SCENARIO.toml]", required=False)


def scenario_options(use: Use | None, file: Decorator = _FILE_ARGUMENT) -> Decorator:
    """Add the scenario's ``file`` and flags; the command gets one ``scenario``. With no ``use`` it gives the notes."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def with_scenario(scenario_file: str | None, **options: Any) -> Any:
            flags = {name: value for name in PARAMETERS if (value := options.pop(name)) is not None}
            scenario = Scenario(**flags) if scenario_file is None else Scenario.load(scenario_file, **flags)
            for message in use.notes(scenario, flags) if use else ():
                note(message)
            return function(scenario=scenario, **options)

        decorated: Callable[..., Any] = click.help_option("-h", "--help", callback=_show_help)(with_scenario)
        for field in reversed(dataclasses.fields(Scenario)):
            decorated = parameter_option(field.name, PARAMETERS[field.name], field.default)(decorated)
        return file(decorated)

    return decorate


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


def parameter_option(name: str, declared: Parameter, default: object) -> Decorator:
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
