"""Where an algorithm can be replaced: from a name, a class or ``FILE.py:Class`` to the class."""

import functools
import inspect
import os
import re
import runpy
import sys
from abc import ABC
from dataclasses import dataclass
from typing import Any, ClassVar

from dsp_blocks._core.errors import InputError


class Algorithm(ABC):
    """What precoding rules, channel models and both kinds of estimator share."""

    name: ClassVar[str]  # the class's own in lower case, unless it sets one

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__.lower())

    @classmethod  # noqa: B027
    def check_scenario(cls, scenario: Any) -> None:
        """Raise ``InputError`` for a scenario that this cannot work in."""


class Own(str):
    """The name of a user's own class, ``kind``. ``to_dict`` shows its ``source``, or without one leaves it out."""

    kind: Any
    source: str | None
    __hash__ = str.__hash__

    def __eq__(self, other: object) -> bool:
        return self.kind is other.kind if isinstance(other, Own) else str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other


@dataclass(frozen=True, eq=False)
class Seam:
    """A public ``base`` class of ``dsp_blocks``, the names of its built-in subclasses, and what they must write."""

    base: str
    built_in: tuple[str, ...]
    method: str = ""

    def own(self, field: str, value: type | str, stored: bool = True) -> str:
        """The parameter's value for a class or for ``FILE.py:Class``."""
        kind: Any = _load(field, value) if isinstance(value, str) else value
        bases = {each.__name__ for each in inspect.getmro(kind) if is_built_in(each)} if isinstance(kind, type) else ()
        if self.base not in bases or inspect.isabstract(kind):
            missing = " and ".join(sorted(kind.__abstractmethods__)) if self.base in bases else self.method
            with_method = f" with {missing}" * bool(missing)
            raise InputError(f"{field}: {value!r} does not fit; give a subclass of dsp_blocks.{self.base}{with_method}")
        name = str(kind.name)
        if name in self.built_in and is_built_in(kind):
            return name
        own = Own(f"own-{name}" if stored and name in self.built_in else name)
        source = value if isinstance(value, str) else f"{kind.__module__.replace('.', '/')}.py:{kind.__name__}"
        own.kind, own.source = kind, source if stored else None
        return own


def is_built_in(kind: type) -> bool:
    """Whether a class is ours, and not a user's own."""
    return kind.__module__.startswith("dsp_blocks.")


def names_code(value: object) -> bool:
    """Whether a value is text that points to a Python file."""
    return isinstance(value, str | os.PathLike) and bool(re.search(r"(?i)\.py\s*(:[^/\\]*)?(,|$)", str(value)))


def _load(field: str, text: str) -> Any:
    path, _, name = (part.strip() for part in text.rpartition(":"))
    if not path.lower().endswith(".py") or not name:
        raise InputError(f"{field}: {text} names no class; write FILE.py:Class")
    path = os.path.abspath(os.path.expanduser(path))
    try:
        with open(path, "rb") as file:
            names = _run(path, file.read())
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{field}: {text} cannot be loaded ({cause}); check the path, and run the file") from error
    if name not in names:
        classes = [key for key, each in names.items() if isinstance(each, type) and issubclass(each, Algorithm)]
        raise InputError(f"{field}: {path} has no {name}; name one of its classes ({', '.join(classes) or 'none'})")
    return names[name]


@functools.cache
def _run(path: str, _content: bytes) -> dict[str, Any]:
    """Run a file once. As for a script, it can import the files beside it."""
    if os.path.dirname(path) not in sys.path:
        sys.path.append(os.path.dirname(path))
    return runpy.run_path(path)
