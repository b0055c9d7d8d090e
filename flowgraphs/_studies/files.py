"""A study's result as a file."""

import csv
import io
import json
import os
from pathlib import Path
from typing import Any

from dsp_blocks._core import InputError, RunError
from flowgraphs._plots.style import check_plot_path, save
from flowgraphs._studies import kinds
from flowgraphs._studies.run import RESULT_VERSION


def check_path(name: str, path: str | os.PathLike[str]) -> None:
    """Refuse, before any work is done, a file that cannot be written."""
    path = Path(path)
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{name}: {path} cannot be written; give a file in a folder that exists and is writable")


def save_study(result: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a study's result as the path's ending says: ``.json`` whole, ``.csv`` its rows, or else its plot."""
    if result.get("version") != RESULT_VERSION or "study" not in result:
        raise InputError(f"result: this release reads studies of version {RESULT_VERSION}; give one, or upgrade")
    check_path("path", path)
    match Path(path).suffix.lower():
        case ".json":
            write_text(path, json.dumps(result, indent=2, allow_nan=False) + "\n")
        case ".csv":
            write_csv(result, path)
        case _:
            check_plot_path(path)
            save(kinds.find(result["study"]).draw(result), path)


def write_csv(result: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """A line for each row, which ends with the format's version."""
    rows, text = [row | {"version": RESULT_VERSION} for row in result["rows"]], io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """In UTF-8, with the line ends that the text has."""
    try:
        Path(path).write_bytes(text.encode(errors="replace"))
    except OSError as error:
        raise RunError(f"{os.fspath(path)} cannot be written ({error.strerror})") from None
