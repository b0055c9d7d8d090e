"""The ``pilotless`` command: a thin layer over the Python interface.

Importing this loads no NumPy, so that ``main`` has set its threads and the signals' handlers by then. What loads numba
or matplotlib is imported where it is run, so that ``--help`` and most refusals do without them.
"""

import os
import signal
import sys
import traceback

import click

from flowgraphs._cli.output import fit_console, note
from flowgraphs._cli.repeats import repeat_notes
from flowgraphs._signals import StopSignals


def _build() -> click.Group:
    from flowgraphs._cli.commands import COMMANDS

    group = click.Group(
        "pilotless",
        help="TDD massive MIMO without downlink pilots, streamed symbol by symbol.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    for command in COMMANDS:
        command.short_help = command.get_short_help_str(limit=200)  # wrapped, where click would cut it short
        group.add_command(command)
    return click.version_option(package_name="pilotless")(group)


def main(arguments: list[str] | None = None) -> int:
    """Run a command. The exit status is 0 done, 1 failed, 2 bad input, 130 after Ctrl-C, or 143 after SIGTERM."""
    for threads in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the workers use the cores
        os.environ.setdefault(threads, "1")
    fit_console()
    with StopSignals() as signals:
        try:
            status = (group := _build()).main(arguments, "pilotless", standalone_mode=False)
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
            return 0
        except (Exception, KeyboardInterrupt) as error:
            message, status = _explain(error, signals.received)
            note(" ".join(message.split()))
        else:
            for message in repeat_notes(group, sys.argv[1:] if arguments is None else arguments):
                note(message)
    return status if isinstance(status, int) else 0


def _explain(error: BaseException, received: int | None) -> tuple[str, int]:
    """The line and the status that end a command. A bug is raised again, for its traceback."""
    if isinstance(error, click.Abort) and (cause := error.__cause__):  # click's name for Ctrl-C, and for any EOFError
        error = cause
    if received == signal.SIGTERM:  # whatever the error: an import or a compilation that is cut short raises its own
        return "terminated", 143
    if received or isinstance(error, KeyboardInterrupt):
        return "interrupted", 130

    from dsp_blocks._core import InputError, RunError

    if isinstance(error, click.UsageError):
        return error.format_message(), 2
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, MemoryError):
        return "out of memory; make the scenario smaller", 1
    if isinstance(error, EOFError):
        where = traceback.extract_tb(error.__traceback__)[-1]
        return f"a file is empty or cut short ({error}); it was read at line {where.lineno} of {where.filename}", 1
    if isinstance(error, RunError | OSError):
        return str(error), 1
    raise error
