"""The studies, a module each."""

from dsp_blocks._core import choose
from flowgraphs._studies.base import Study
from flowgraphs._studies.kinds.goodput import Goodput
from flowgraphs._studies.kinds.hardening import Hardening
from flowgraphs._studies.kinds.nmse import Nmse
from flowgraphs._studies.kinds.rate import Rate
from flowgraphs._studies.kinds.throughput import Throughput

_STUDIES = {kind.__name__.lower(): kind for kind in (Goodput, Hardening, Nmse, Rate, Throughput)}


def names() -> list[str]:
    """The studies that exist."""
    return list(_STUDIES)


def find(name: str) -> type[Study]:
    """The study of a name."""
    return _STUDIES[choose("study", str(name), names())]
