"""A file's variables before they are read, and how parts and pieces make one array."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn

import numpy as np

from dsp_blocks._core import InputError

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_PART_OF = re.compile(r"(.*?)[_/]?(real|re|imag|im)", re.IGNORECASE)
_KINDS = {"c": "complex", "f": "real", "i": "real", "u": "real", "b": "logical"}
_MOST_LISTED = 20


@dataclass(frozen=True)
class StoredArray:
    """A variable that need not have been read yet. Its shape is as the program that saved it would show it."""

    shape: tuple[int, ...]
    kind: str  # complex, real, logical, text, or unknown
    read: Callable[[], np.ndarray]  # NaN where the file marks an entry as missing
    problem: str = ""  # why it cannot be read, and what to do
    axis_names: tuple[str, ...] = ()  # if the file names every axis
    stacked: int = 0  # leading axes that count cells, a struct array's elements or a folder's files
    joined: tuple[int, ...] = ()  # axes along which pieces of unequal length were put end to end
    pieces: Mapping[str, "StoredArray"] = field(default_factory=dict)  # those cells, elements or files

    @property
    def is_complex(self) -> bool:
        return self.kind == "complex"

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Variables = dict[str, StoredArray]


def unreadable(shape: tuple[int, ...], problem: str, kind: str = "unknown") -> StoredArray:
    """A variable that can only be listed. ``problem`` follows its name in a message."""

    def refuse() -> NoReturn:
        raise InputError(problem)

    return StoredArray(shape, kind, refuse, problem)


def text(shape: tuple[int, ...] = ()) -> StoredArray:
    return unreadable(shape, "is text; name an array of numbers", "text")


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Records of real and imaginary parts as complex numbers, and those of a masked array with NaN under the mask."""
    if parts := _parts(values.dtype):
        return _complex(values[parts[0]], values[parts[1]])
    if values.dtype.names == ("_data", "_mask"):
        return without(values["_data"], values["_mask"])
    return values


def without(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The values, with NaN for the missing ones."""
    return np.where(missing, np.nan, values) if missing.any() else values


def described(shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]) -> StoredArray:
    """A variable of this type. ``read`` passes what is stored through :func:`as_numbers`."""
    if _parts(dtype):
        return StoredArray(shape, "complex", read)
    if dtype.names == ("_data", "_mask"):
        dtype = dtype["_data"]
    if dtype.kind in _KINDS:
        return StoredArray(shape, _KINDS[dtype.kind], read)
    if dtype.kind in "SUMm":
        return text(shape)
    if dtype.names:
        return unreadable(shape, f"holds records of {', '.join(dtype.names)}; save the field you need as an array")
    return unreadable(shape, "holds objects, not plain numbers; stack its arrays into one, and save that")


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of a record that is a complex number."""
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(((fields[a], fields[b]) for a, b in _PART_NAMES if set(fields) == {a, b}), None)


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # an infinite part
        return real + 1j * imaginary


def paired(arrays: Variables) -> Variables:
    """With ``H_real`` and ``H_imag`` as one complex ``H``, and a masked array's ``data`` and ``mask`` as ``data``."""

    def merge(whole: str, first: str, second: str, kind: str, combine: Callable[..., np.ndarray]) -> None:
        one, other = arrays[first], arrays[second]
        if one.shape == other.shape and not (one.problem or other.problem):
            del arrays[first], arrays[second]
            arrays[whole] = dataclasses.replace(
                one, kind=kind, read=lambda: combine(one.read(), other.read()), pieces={}
            )

    arrays = dict(arrays)
    parts: dict[str, dict[str, str]] = {}
    for name, array in arrays.items():
        if array.kind == "real" and (match := _PART_OF.fullmatch(name)):
            parts.setdefault(match[1] or "array", {})[match[2][:2].lower()] = name
    for whole, names in parts.items():
        if len(names) == 2 and whole not in arrays:
            merge(whole, names["re"], names["im"], "complex", _complex)
    if "data" in arrays and "mask" in arrays and arrays["mask"].kind == "logical":
        merge("data", "data", "mask", arrays["data"].kind, without)
    return arrays


def inside(name: str, members: Variables) -> Variables:
    """A group's or a struct's variables by their full names. The member ``""`` is the thing itself."""
    return {f"{name}/{member}".rstrip("/"): array for member, array in members.items()}


def gathered(elements: Mapping[str, Variables], grid: tuple[int, ...], noun: str) -> Variables:
    """The variables of cells, of a struct array or of a folder's files, each name as one array over all elements.

    The ``elements`` lie on the ``grid`` in C order, and the grid's axes come first. An empty or absent piece is NaN.
    """
    if not grid:
        return next(iter(elements.values()))
    names = dict.fromkeys(name for members in elements.values() for name in members)
    wholes = {
        name: _whole({label: members.get(name) for label, members in elements.items()}, grid, noun) for name in names
    }
    return {name: whole for name, whole in wholes.items() if whole.size or len(wholes) == 1}


def _whole(elements: Mapping[str, StoredArray | None], grid: tuple[int, ...], noun: str) -> StoredArray:
    pieces = {label: each for label, each in elements.items() if each and (each.size or each.problem)}
    if not pieces:
        return StoredArray((0,), "real", partial(np.empty, 0))
    kinds = {each.kind for each in pieces.values()}
    kind = next(kind for kind in ("complex", "unknown", "real", "logical", "text") if kind in kinds)
    if kinds == {"text"}:
        return text(grid)
    label, first = next(iter(pieces.items()))
    shapes = [each.shape for each in pieces.values()]
    if all(len(shape) == 2 and 1 in shape for shape in shapes):  # MATLAB has rows and columns, but no vectors
        shapes = [tuple(size for size in shape if size > 1) for shape in shapes]
    uneven = [axis for axis, sizes in enumerate(zip(*shapes, strict=False)) if len(set(sizes)) > 1]
    readable = not any(each.problem for each in pieces.values())
    as_stored = shapes[0] == first.shape

    if readable and len(set(shapes)) == 1:

        def stack() -> np.ndarray:
            read = {label: each.read().reshape(shapes[0]) for label, each in pieces.items()}
            gap = np.full(shapes[0], np.nan, np.float32)
            return np.stack([read.get(label, gap) for label in elements]).reshape(grid + shapes[0])

        names = (noun,) * len(grid) + first.axis_names if first.axis_names and as_stored else ()
        joined = tuple({len(grid) + axis for each in pieces.values() for axis in each.joined if as_stored})
        return StoredArray(grid + shapes[0], kind, stack, "", names, len(grid) + first.stacked, joined, pieces)

    if readable and len(kinds) == len(uneven) == len({len(shape) for shape in shapes}) == 1:

        def join() -> np.ndarray:
            read = [each.read().reshape(shape) for each, shape in zip(pieces.values(), shapes, strict=True)]
            return np.concatenate(read, uneven[0])

        shape = tuple(sum(each[axis] for each in shapes) if axis in uneven else n for axis, n in enumerate(shapes[0]))
        names = first.axis_names if as_stored else ()
        return StoredArray(shape, kind, join, "", names, first.stacked, (*uneven, *first.joined), pieces)

    odd = next(
        other
        for other, each in pieces.items()
        if each.problem or (readable and (each.shape, each.kind) != (first.shape, first.kind))
    )
    unlike = listing({name: pieces[name] for name in (label, odd)})
    problem = f"has {noun} that do not make one array, such as {unlike}; make them alike, or add /{label} to take one"
    return dataclasses.replace(unreadable(grid, problem, kind), pieces=pieces)


def listing(arrays: Mapping[str, StoredArray]) -> str:
    """The variables with their shapes, for a message. A long list keeps the complex and the large ones."""

    def entry(name: str) -> str:
        array = arrays[name]
        if array.kind == "text":
            return f"{name!r} text"
        return f"{name!r} {array.shape} {'unreadable' if array.problem else array.kind}"

    names = list(arrays)
    if len(names) > _MOST_LISTED:
        names.sort(key=lambda name: (not arrays[name].is_complex, arrays[name].kind != "unknown", -arrays[name].size))
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(entry, names[:_MOST_LISTED])) + more or "no variables"
