"""One module for each study. Its name is the study's, and its ``STUDY`` is the subclass of ``Study``."""

import importlib
import pkgutil

from dsp_blocks._core import choose
from flowgraphs._studies.base import Study


def names() -> list[str]:
    """The studies that exist."""
    return [module.name for module in pkgutil.iter_modules(__path__)]


def find(name: str) -> type[Study]:
    """The study of a name."""
    return importlib.import_module(f"{__name__}.{choose('study', str(name), names())}").STUDY
