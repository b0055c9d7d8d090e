"""Which values a study's parameters take."""

import itertools
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from dsp_blocks._core import InputError, Parameter, known_key
from dsp_blocks._parameters import PARAMETERS
from flowgraphs._studies.base import Study

MOST_POINTS = 2000


def read_sweep(kind: type[Study], sweep: Iterable[tuple[str, Any]]) -> dict[str, list[Any]]:
    """Checked values by parameter name. They may be given as text: ``a,b,c``, ``first:last:step``, or a mix."""
    declared, checked = PARAMETERS | kind.options(), {}
    for key, values in sweep:
        name = known_key(str(key), declared)
        if name in checked:
            raise InputError(f"sweep: {name} is given twice; join its values with commas")
        if name in kind.unused:
            raise InputError(f"sweep: this study has no use for {name}; choose another parameter")
        if name == "estimator":
            raise InputError("sweep: estimators run side by side; list them under estimator")
        if isinstance(values, str):
            values = [value for piece in values.split(",") if piece.strip() for value in _expand(name, piece, declared)]
        values = list(itertools.islice(values, MOST_POINTS + 1)) if isinstance(values, Iterable) else [values]
        if not values:
            raise InputError(f"sweep: {name} has no values; give some, as in snr-down=0,5,10 or snr-down=0:20:5")
        checked[name] = [_single(declared[name].convert(name, value)) for value in values]
        if declared[name].seam:
            _check_names_differ(name, checked[name])
    return checked


def _check_names_differ(parameter: str, algorithms: list[Any]) -> None:
    """Rows and curves are labelled by name alone."""
    named: dict[str, Any] = {}
    for each in algorithms:
        if named.setdefault(str(each), each) != each:
            raise InputError(f"sweep: two classes for {parameter} are both called {each}; set name in one of them")


def _single(value: Any) -> Any:
    """A list parameter that is swept over single values, such as one β for all users, is shown as those."""
    return value[0] if isinstance(value, tuple) and len(value) == 1 else value


def _expand(name: str, text: str, declared: Mapping[str, Parameter]) -> list[Any]:
    if ":" not in text or declared[name].kind is str:
        return [text]
    try:
        first, last, step = (Fraction(repr(float(part.replace("\N{MINUS SIGN}", "-")))) for part in text.split(":"))
        count = (last - first) // step + 1
    except (ValueError, ZeroDivisionError):
        count = 0
    if not 0 < count <= MOST_POINTS:
        raise InputError(
            f"sweep: {text!r} is no range for {name}; give first:last:step, such as -10:20:5, "
            f"with at most {MOST_POINTS} values"
        )
    return [f"{first + n * step}" for n in range(count)]


def sweep_points(sweep: Mapping[str, list[Any]], together: bool) -> list[dict[str, Any]]:
    """Every combination of the values, the last parameter changing fastest; or, ``together``, the values in step."""
    lengths = [len(values) for values in sweep.values()]
    if together and len(set(lengths)) > 1:
        raise InputError(f"together: the sweeps have {lengths} values; give each the same number")
    if (max(lengths, default=1) if together else math.prod(lengths)) > MOST_POINTS:
        raise InputError(f"sweep: more than {MOST_POINTS} points; give fewer values")
    combinations = zip(*sweep.values(), strict=True) if together and sweep else itertools.product(*sweep.values())
    return [dict(zip(sweep, values, strict=True)) for values in combinations]
