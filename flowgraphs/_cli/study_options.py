"""What ``pilotless study`` and ``pilotless figures`` share: where the work runs, resuming, and the progress bar."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dsp_blocks._core import InputError
from flowgraphs._cli.output import note, progress_bar

if TYPE_CHECKING:
    from flowgraphs._studies.run import Execution


def execution_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that ``execution`` takes."""
    for name, metavar, text in (
        ("--checkpoint", "DIR", "Keep finished parts here for good (in the cache folder, until the job is complete)."),
        ("--scheduler", "ADDRESS", "Run on this Dask scheduler, tcp://HOST:PORT."),
        ("--workers", "N", "Local processes (all cores)."),
    ):
        function = click.option(name, metavar=metavar, help=text)(function)
    return function


@contextlib.contextmanager
def execution(workers: Any, scheduler: str | None, checkpoint: str | None) -> Iterator["Execution"]:
    """Runs with a progress bar, and so that the same command resumes after any interruption."""
    from flowgraphs._studies.checkpoint import writable_folder
    from flowgraphs._studies.run import Execution

    folder: str | Path | None = checkpoint
    if checkpoint is None:
        cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        try:
            folder = writable_folder("checkpoint", Path(cache, "pilotless", "studies"))
        except InputError:
            note("the cache folder cannot be written, so this job cannot resume; --checkpoint DIR names another")
    with contextlib.ExitStack() as stack:
        bars: list[Callable[[int], None]] = []

        def progress(done: int, total: int) -> None:
            if not bars:
                if done:
                    note(f"resuming: {done} of {total} parts were done before")
                bars.append(stack.enter_context(progress_bar("Parts", total)))
            bars[0](done)

        yield Execution(workers, scheduler, folder, progress, keep=checkpoint is not None)
