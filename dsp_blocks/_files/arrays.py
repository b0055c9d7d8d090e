"""The numeric arrays in a NumPy, MATLAB or HDF5 file, which is told by its content and not by its name."""

import contextlib
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dsp_blocks._core import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_PART_OF = re.compile(r"(.*?)[_/]?(real|re|imag|im)", re.IGNORECASE)


@dataclass(frozen=True)
class StoredArray:
    """An array that need not have been read yet. Its shape is as the program that saved it would show it."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], np.ndarray]


@contextlib.contextmanager
def stored_arrays(path: str, most_entries: int) -> Iterator[dict[str, StoredArray]]:
    """The file's numeric arrays by name, with ``/`` inside groups and structs. Pickles are never loaded.

    Real arrays of one shape that are named as parts, such as ``H_real`` and ``H_imag``, are one complex array ``H``.
    """
    try:
        with open(path, "rb") as file, contextlib.ExitStack() as stack:
            head = file.read(4096 + len(_HDF5))
            if head.startswith(b"\x93NUMPY"):
                yield _npy(path)
            elif head.startswith(b"PK"):
                yield _paired(_npz(stack.enter_context(zipfile.ZipFile(file))))
            elif any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)):
                import h5py

                yield _paired(_hdf5(stack.enter_context(h5py.File(file)), head.startswith(b"MATLAB")))
            elif head[126:128] in (b"IM", b"MI"):
                yield _paired(_matlab(path, most_entries))
            else:
                raise InputError(
                    f"{path}: not a NumPy, MATLAB or HDF5 file; save it with numpy.save, or with save -v7 in MATLAB"
                )
    except InputError:
        raise
    except Exception as error:  # each library has many exceptions of its own for a damaged file
        if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError):
            raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"{path}: damaged, or not plain numbers ({cause}); copy or save it again") from None


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of a record that is a complex number."""
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(((fields[a], fields[b]) for a, b in _PART_NAMES if set(fields) == {a, b}), None)


def _describe(shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]) -> StoredArray | None:
    if parts := _parts(dtype):
        return StoredArray(shape, True, lambda: (records := read())[parts[0]] + 1j * records[parts[1]])
    return StoredArray(shape, dtype.kind == "c", read) if dtype.kind in "iufc" else None


def _numeric(arrays: dict[str, np.ndarray]) -> dict[str, StoredArray]:
    described = {name: _describe(each.shape, each.dtype, partial(np.asarray, each)) for name, each in arrays.items()}
    return {name: each for name, each in described.items() if each}


def _paired(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    def joined(real: StoredArray, imaginary: StoredArray) -> np.ndarray:
        return real.read() + 1j * imaginary.read()

    parts: dict[str, dict[str, str]] = {}
    for name, array in arrays.items():
        if not array.is_complex and (match := _PART_OF.fullmatch(name)):
            parts.setdefault(match[1] or "array", {})[match[2][:2].lower()] = name
    for whole, names in parts.items():
        if len(names) == 2 and whole not in arrays and arrays[names["re"]].shape == arrays[names["im"]].shape:
            real, imaginary = arrays.pop(names["re"]), arrays.pop(names["im"])
            arrays[whole] = StoredArray(real.shape, True, partial(joined, real, imaginary))
    return arrays


def _npy(path: str) -> dict[str, StoredArray]:
    try:
        return _numeric({"array": np.load(path, mmap_mode="r")})
    except ValueError as error:
        if "Python objects" not in str(error):
            raise
        raise InputError(f"{path}: a pickle, not plain numbers; save a dict with numpy.savez(file, **dict)") from None


def _npz(archive: zipfile.ZipFile) -> dict[str, StoredArray]:
    def read(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file)

    found = {}
    for member in archive.namelist():
        if member.endswith(".npy") and not member.startswith("__MACOSX/"):
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = header(file)
            if array := _describe(shape, dtype, partial(read, member)):
                found[member.removesuffix(".npy")] = array
    return found


def _hdf5(file: Any, from_matlab: bool) -> dict[str, StoredArray]:
    found = {}

    def visit(name: str, item: Any) -> None:
        kind = item.attrs.get("MATLAB_class")
        if getattr(item, "shape", None) is None or name.startswith("#") or kind in (b"char", b"logical"):
            return
        if from_matlab or kind is not None:  # MATLAB stores the axes in reverse
            array = _describe(item.shape[::-1], item.dtype, lambda: item[()].T)
        else:
            array = _describe(item.shape, item.dtype, lambda: item[()])
        if array:
            found[name] = array

    file.visititems(visit)
    return found


def _matlab(path: str, most_entries: int) -> dict[str, StoredArray]:
    from scipy import io

    def walk(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from walk(f"{name}/{field}", value[field].item())
        elif isinstance(value, np.ndarray):
            yield name, value

    found = {}
    for name, shape, kind in io.whosmat(path, appendmat=False):
        if np.prod(shape, dtype=float) > most_entries:  # listed, so that it can be refused by its size, but not read
            found[name] = StoredArray(shape, True, partial(np.empty, 0))
        elif kind != "logical" and not name.startswith("__"):
            found |= _numeric(dict(walk(name, io.loadmat(path, appendmat=False, variable_names=[name])[name])))
    return found
