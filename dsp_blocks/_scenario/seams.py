"""Where an algorithm can be replaced: from a name, a class or ``FILE.py:Class`` to the class."""

import functools
import inspect
import os
import pkgutil
import re
import runpy
import sys
from abc import ABC
from dataclasses import dataclass
from typing import Any, ClassVar

from dsp_blocks._core import InputError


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
    """A public ``base`` class of ``dsp_blocks``, and its built-in subclasses as ``module:Class``, by name.

    They are imported only when used, which keeps ``--help`` quick.
    """

    base: str
    built_in: dict[str, str]
    otherwise: str = ""  # the class for any other text, which names a file of data

    def find(self, name: str) -> Any:
        """The class behind a parameter's value."""
        return (
            name.kind if isinstance(name, Own) else _imported(f"dsp_blocks.{self.built_in.get(name, self.otherwise)}")
        )

    def own(self, field: str, value: type | str, stored: bool = True) -> str:
        """The parameter's value for a class or for ``FILE.py:Class``."""
        kind, base = _load(field, value) if isinstance(value, str) else value, _imported(f"dsp_blocks:{self.base}")
        if not (isinstance(kind, type) and issubclass(kind, base)) or inspect.isabstract(kind):
            methods = "".join(f" with {method}" for method in sorted(base.__abstractmethods__))
            raise InputError(f"{field}: {value!r} does not fit; give a subclass of dsp_blocks.{self.base}{methods}")
        name = str(kind.name)  # type: ignore[attr-defined]
        if name in self.built_in and self.find(name) is kind:
            return name
        own = Own(f"own-{name}" if stored and name in self.built_in else name)
        source = value if isinstance(value, str) else f"{kind.__module__.replace('.', '/')}.py:{kind.__name__}"
        own.kind, own.source = kind, source if stored else None
        return own


_imported = functools.cache(pkgutil.resolve_name)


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
