"""The ``pilotless`` command: a thin layer over the Python interface."""

import importlib
import os
import pkgutil
import sys

import click

from dsp_blocks._core import InputError, RunError
from flowgraphs._cli import commands


def _build() -> click.Group:
    group = click.Group(
        "pilotless",
        help="TDD massive MIMO without downlink pilots, streamed symbol by symbol.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        command.short_help = command.get_short_help_str(limit=200)  # wrapped, where click would cut it short
        group.add_command(command)
    return click.version_option(package_name="pilotless")(group)


def main(arguments: list[str] | None = None) -> int:
    """Run a command. The exit status is 0 done, 1 failed, 2 bad input, or 130 interrupted."""
    for threads in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the workers use the cores
        os.environ.setdefault(threads, "1")
    try:
        status = _build().main(arguments, "pilotless", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.UsageError as error:
        return _fail(error.format_message(), 2)
    except InputError as error:
        return _fail(str(error), 2)
    except RunError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("out of memory; make the scenario smaller", 1)
    except OSError as error:
        return _fail(str(error), 1)
    except (KeyboardInterrupt, click.Abort):
        return _fail("interrupted", 130)
    return status if isinstance(status, int) else 0


def _fail(message: str, status: int) -> int:
    print("pilotless:", " ".join(message.split()), file=sys.stderr)
    return status
