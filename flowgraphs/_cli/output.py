"""What commands print. Results go to standard output, and everything else to standard error."""

import codecs
import contextlib
import io
import json
import sys
import unicodedata
from collections.abc import Callable, Container, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_SPELLINGS = {"−": "-", "±": "+/-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≠": "!=", "→": "->", "√": "sqrt "}
_SPELLINGS |= {"∞": "inf", "°": " deg", "µ": "u", "²": "^2", "‖": "||", "–": "-"}


def fit_console() -> None:
    """Spell out what the output's encoding lacks, as a Windows code page does Greek."""
    codecs.register_error("pilotless", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not codecs.lookup(stream.encoding).name.startswith("utf"):
            stream.reconfigure(errors="pilotless")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    name = unicodedata.name(letter, "")
    if letter in _SPELLINGS:
        spelling = _SPELLINGS[letter]
    elif name.startswith("GREEK") and " LETTER " in name:
        spelling = name.partition(" LETTER ")[2].split()[0].lower().replace("lamda", "lambda")
    else:
        spelling = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return spelling or letter.encode("ascii", "backslashreplace").decode(), error.start + 1


def console() -> "Console":
    """Standard output, where users' text stays text."""
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 160)


def new_table(title: str, *headings: str, words: Container[int] = ()) -> "Table":
    """An empty table. The columns with these numbers hold ``words``, and the others figures."""
    from rich import box
    from rich.table import Table

    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False, min_width=len(title))
    for column, heading in enumerate(headings):
        table.add_column(heading, justify="left" if column in words else "right")
    return table


def note(message: str) -> None:
    """One line on standard error."""
    print(f"pilotless: {message}", file=sys.stderr, flush=True)


def print_json(result: dict[str, Any]) -> None:
    """One JSON object on standard output."""
    print(json.dumps(result, indent=2, allow_nan=False), flush=True)


def number(value: float | None, form: str = ".3g") -> str:
    """A table's cell."""
    return "-" if value is None else format(value, form)


def printable(name: str) -> str:
    """A name that came over the air, and may hold control characters."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def announce_compiling() -> None:
    """From now on, say once if a kernel has to be compiled."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, compiling: event.Event) -> None:
            if self.said:
                return
            self.said = True
            if compiling.data["dispatcher"].stats.cache_path:
                note("compiling kernels for this machine; this happens once, and later runs start quickly")
            else:
                note("compiling kernels, with nowhere to keep them; set XDG_CACHE_HOME to a writable folder")

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Announcer())


@contextlib.contextmanager
def progress_bar(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """A live bar on a terminal's standard error, moved by calling the result with the count so far."""
    announce_compiling()
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)
