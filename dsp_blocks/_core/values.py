"""How a parameter is declared, and how a flag, an argument or a file's value becomes one."""

import dataclasses
import difflib
import functools
import math
import numbers
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from dsp_blocks._core.arrays import as_array
from dsp_blocks._core.errors import InputError
from dsp_blocks._core.seams import Own, Seam, names_code

AUTO: Any = None
"""The default of a parameter that is worked out from the others."""


@dataclass(frozen=True)
class Parameter:
    """What one parameter means and accepts. Flags, files, sweeps and the docs all read this."""

    kind: type
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    many: bool = False  # a list, comma-separated on the command line
    file: bool = False  # may name a file; a scenario file's own folder is looked in first
    seam: Seam | None = None  # names an algorithm, which may be one's own
    heading: str = ""  # of the group that it begins

    def convert(self, name: str, value: object) -> Any:
        """The value in its proper type, from text or from any number-like object."""
        if not self.many:
            return self._convert_one(name, value)
        if isinstance(value, Own):
            return (value,)
        if isinstance(value, str):
            value = [part for part in value.split(",") if part.strip()]
        items = list(value) if isinstance(value, Iterable) else [value]
        if not items:
            raise InputError(f"{name}: the list is empty; give at least one value")
        return tuple(self._convert_one(name, item) for item in items)

    def _convert_one(self, name: str, value: object) -> Any:
        if self.seam and isinstance(value, Own):
            return value
        if self.seam and (isinstance(value, type) or names_code(value)):
            return self.seam.own(name, value if isinstance(value, type) else str(value).strip())
        if self.kind is bool:
            word = str(value).strip().lower()
            if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
                raise InputError(f"{name}: {value!r} is not a switch; give true or false")
            return word in ("true", "yes", "on", "1")
        if self.kind is str:
            if not isinstance(value, str | os.PathLike):
                fix = "give a name, or a class and not an instance" if self.seam else "put it in quotes"
                raise InputError(f"{name}: {value!r} is not text; {fix}")
            text = os.fspath(value).strip()
            if self.seam and not self.file:
                return choose(name, text, self.seam.built_in, ", or give FILE.py:Class")
            return choose(name, text, self.choices) if self.choices else text
        return self._convert_number(name, value)

    def _convert_number(self, name: str, value: object) -> float:
        parsed: Any = _parse_number(value) if isinstance(value, str) else value
        is_number = isinstance(parsed, numbers.Real) and not isinstance(parsed, bool)
        if not is_number:
            raise InputError(f"{name}: {value!r} is not a number; give one such as {self._example()}")
        if not self.low <= parsed <= self.high:  # NaN fails this too
            raise InputError(f"{name}: {value} is out of range; give a number from {self.low:.16g} to {self.high:.16g}")
        if self.kind is int and parsed != int(parsed):
            raise InputError(f"{name}: {value} is not a whole number; give one such as {self._example()}")
        return self.kind(parsed)

    def _example(self) -> str:
        return f"{min(max(self.low, 10), self.high):g}"


def scalar(name: str, value: Any, kind: type, low: float, high: float) -> Any:
    """A function's argument as an int or a float within limits. It may be an array or tensor of one entry."""
    if not isinstance(value, str | numbers.Number) and (array := as_array(name, value)).size == 1:
        value = array.item()
    return Parameter(kind, "", low, high).convert(name, value)


def _parse_number(text: str) -> float | None:
    """A whole number, a decimal or a fraction such as 2/3; None for anything else."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    top, slash, bottom = text.partition("/")
    try:
        if slash:
            return float(top) / float(bottom)
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    except (ValueError, ZeroDivisionError):
        return None


def parameter(default: Any, kind: type, help: str, **accepts: Any) -> Any:
    """Declare a field of a parameter group. Numbers must state ``low`` and ``high``."""
    return dataclasses.field(default=default, metadata={"parameter": Parameter(kind, help, **accepts)})


def choose(name: str, text: str, choices: Iterable[str], otherwise: str = "") -> str:
    """The choice that ``text`` spells, in any letter case and with any of ``-``, ``_`` or neither."""
    by_spelling = {plain_spelling(choice): choice for choice in choices}
    if plain_spelling(text) in by_spelling:
        return by_spelling[plain_spelling(text)]
    raise InputError(f"{name}: {text!r} is unknown; choose from {', '.join(by_spelling.values())}{otherwise}")


def known_key(key: str, names: Collection[str]) -> str:
    """The parameter that ``key`` spells, or an error that suggests the nearest."""
    if key in names:
        return key
    by_spelling = {plain_spelling(name): name for name in names}
    if plain_spelling(key) in by_spelling:
        return by_spelling[plain_spelling(key)]
    nearest = difflib.get_close_matches(plain_spelling(key), by_spelling, n=1)
    fix = f"did you mean {by_spelling[nearest[0]]}?" if nearest else "`pilotless run --help` lists them"
    raise InputError(f"{key!r}: no such parameter; {fix}")


@functools.lru_cache(maxsize=1024)
def plain_spelling(text: str) -> str:
    """A name without what may vary in typing it: letter case, spaces, ``-`` and ``_``."""
    return re.sub(r"[\s_-]", "", text.lower())


def check_version(given: object, newest: int, what: str) -> None:
    """Refuse a file of ``what`` (a plural) that a later release wrote."""
    version = Parameter(int, "", low=1).convert("version", given)
    if version > newest:
        raise InputError(f"version: this release reads {what} up to {newest}, not {version}; upgrade")
