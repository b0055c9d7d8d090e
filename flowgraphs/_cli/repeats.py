"""Flags that were given more than once, of which click keeps the last in silence."""

from collections import Counter
from collections.abc import Sequence

import click


def repeat_notes(command: click.Command, arguments: Sequence[str]) -> list[str]:
    """A line for each repeated flag that holds one value. The arguments are those that the command has accepted."""
    context = click.Context(command, resilient_parsing=True)
    values, rest, order = command.make_parser(context).parse_args(list(arguments))
    if isinstance(command, click.Group):
        inner = command.get_command(context, rest[0]) if rest else None
        return repeat_notes(inner, rest[1:]) if inner else []
    notes = []
    for option, count in Counter(order).items():
        if count > 1 and isinstance(option, click.Option) and not option.multiple:
            last = values[str(option.name)]
            if not option.is_flag or option.secondary_opts:
                used = (option.opts if last else option.secondary_opts)[0] if option.is_flag else last
                notes.append(f"{option.opts[0]} was given {count} times; only the last, {used}, counted")
    return notes
