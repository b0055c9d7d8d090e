"""Digests of all that a saved result depends on. In doubt they differ: work is redone, and never wrongly reused."""

import collections
import functools
import hashlib
import inspect
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

import dsp_blocks
from dsp_blocks._scenario import Scenario
from flowgraphs._studies.slot_scores import tracking_errors
from flowgraphs._studies.streaming import contenders, is_streamed

_ROOT = Path(dsp_blocks.__file__).parents[1]
_PACKAGES = ("dsp_blocks", "hw", "flowgraphs")
_BOOKKEEPING = ("__dict__", "__weakref__", "_abc_impl", "__slotnames__", "__abstractmethods__", "__firstlineno__")


@functools.cache
def code_digest() -> str:
    """Of this program's source, and of the NumPy release whose generators it uses."""
    files = sorted(path for package in _PACKAGES for path in (_ROOT / package).rglob("*.py"))
    return hashlib.sha256(np.__version__.encode() + b"".join(path.read_bytes() for path in files)).hexdigest()


def is_users_module(module: types.ModuleType) -> bool:
    """Whether a module is a script, a notebook or a file beside them, and not part of an installed package."""
    if module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    installed = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    return bool(file) and module.__name__.split(".")[0] not in _PACKAGES and not str(file).startswith(installed)


def own_digest(scenario: Scenario) -> str:
    """Of the code of a scenario's own classes and the values that it names, and of their answers on a few draws.

    The answers catch what code cannot show, such as weights read from a file.
    """
    digest, own = hashlib.sha256(), scenario.algorithms.own
    for piece in _pieces(list(own), {}):
        digest.update(piece + b"\0")
    if own and is_streamed(scenario):
        for _, alone in contenders(scenario):
            digest.update(tracking_errors(alone.replace(frames=2)).tobytes() if alone.algorithms.own else b"")
    elif own:
        draws, estimates = dsp_blocks.draw_estimates(scenario, 200, purpose="fingerprint")
        digest.update(b"".join(array.tobytes() for array in (draws.gain, *estimates.values())))
    return digest.hexdigest()


def modules_behind(own: Sequence[type]) -> set[types.ModuleType]:
    """The user's modules that these classes are defined in, or take anything from."""
    seen: dict[int, Any] = {}
    collections.deque(_pieces(list(own), seen), maxlen=0)
    homes = (each if isinstance(each, types.ModuleType) else inspect.getmodule(each) for each in seen.values())
    return {home for home in homes if home and is_users_module(home)}


def _pieces(value: Any, seen: dict[int, Any]) -> Iterator[bytes]:
    """Describe a value by content. A class's pickle will not do: it holds a random tag, or only a name."""
    yield type(value).__name__.encode()
    inside: list[Any] = []
    if isinstance(value, str | bytes | int | float | complex | None):
        yield repr(value).encode()
    elif isinstance(value, list | tuple):
        inside = [len(value), *value]
    elif isinstance(value, set | frozenset):
        inside = sorted(value, key=repr)
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that its id is not given to another
        inside = _members(value)
    for member in inside:
        yield from _pieces(member, seen)


def _members(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, types.ModuleType):
        if not is_users_module(value):
            return [value.__name__, str(getattr(value, "__version__", ""))]
        return [item for item in vars(value).items() if not item[0].startswith("__")]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, type | types.FunctionType):
        home = sys.modules.get(value.__module__)
        if home and not is_users_module(home):
            return [value.__qualname__, home]
        if isinstance(value, type):
            return [
                value.__name__,
                value.__bases__,
                [item for item in vars(value).items() if item[0] not in _BOOKKEEPING],
            ]
        named = [(name, value.__globals__[name]) for name in _names(value.__code__) if name in value.__globals__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, named, cells]
    for wrapped in ("py_func", "__wrapped__", "fget", "func"):  # numba, decorators, properties, cached properties
        if isinstance(function := getattr(value, wrapped, None), types.FunctionType) and not hasattr(value, "keywords"):
            return [function]
    try:
        return [hashlib.sha256(cloudpickle.dumps(value)).digest()]
    except Exception:
        return [os.urandom(16)]


def _names(code: types.CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, types.CodeType) for name in _names(constant)]
    return [*code.co_names, *inner]
