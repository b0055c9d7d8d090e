"""What all plots share: a colour for each estimator, and saving."""

import os
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from dsp_blocks._core import InputError, RunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The Okabe-Ito palette, which colour-blind readers can tell apart.
COLOURS = {
    "mean": "#D55E00",
    "pilot": "#E69F00",
    "blind": "#0072B2",
    "genie": "#444444",
    "bayes": "#009E73",
    "em": "#CC79A7",
    "track": "#AA3377",
    "one-pilot": "#44AA99",
    "pilot-track": "#999933",
    "one-pilot-track": "#117733",
    "unf": "#56B4E9",
}
_SPARE = ("#882255", "#999933", "#332288", "#44AA99")
_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def colour(name: str) -> str:
    """An estimator's colour; one's own estimators get spare ones."""
    return COLOURS.get(name) or _SPARE[zlib.crc32(name.encode()) % len(_SPARE)]


def check_plot_path(path: str | os.PathLike[str]) -> Path:
    """Refuse, before any work is done, a path that a plot could not be saved to."""
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"plot: {path} has no known ending; use one of {', '.join(_FORMATS)}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"plot: {path} cannot be written; give a file in a folder that exists and is writable")
    return path


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a figure in the format that the path's ending names."""
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise RunError(f"plot: {path} cannot be written ({error.strerror})") from None
