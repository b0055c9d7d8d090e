"""The variables in a NumPy, MATLAB, netCDF or HDF5 file, which is told by its content, or in a folder of such files."""

import contextlib
import dataclasses
import os
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from dsp_blocks._core import InputError
from dsp_blocks._files.matlab import matlab_variables
from dsp_blocks._files.netcdf import classic_variables
from dsp_blocks._files.stored import StoredArray, Variables, as_numbers, described, gathered, inside, paired

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc")
_NUMBER = re.compile(r"((?:(?<![^_= ])-)?\d+(?:\.\d+)?)")
_ADVICE = {
    b"CDF\x05": "a netCDF file of version 5, which is not read; convert it with nccopy -k nc4",
    b"version https://git-lfs": "a Git LFS pointer, not the data; fetch the data with git lfs pull",
    b"\x80": "a pickle, not plain numbers; save it with numpy.save, a masked array as array.filled(numpy.nan)",
    b"": "not a NumPy, MATLAB, netCDF or HDF5 file; save it with numpy.save, or with save -v7 in MATLAB or Octave",
}


@contextlib.contextmanager
def stored_arrays(path: str, most_entries: int) -> Iterator[Variables]:
    """All the variables of a file or folder by name, with ``/`` inside groups and structs. Pickles are never loaded.

    Real arrays of one shape that are named as parts, such as ``H_real`` and ``H_imag``, are one complex array ``H``.
    Reading one that is not numbers, is damaged or has over ``most_entries`` raises an ``InputError`` that names it.
    """

    def checked(name: str, array: StoredArray) -> StoredArray:
        def read() -> np.ndarray:
            if array.problem:
                raise InputError(f"{path}: {name!r} {array.problem}")
            if array.size > most_entries:
                raise InputError(f"{path}: {name!r} {array.shape} is too large; give 1 to {most_entries} entries")
            with _in_one_line(path):
                return array.read()

        pieces = {label: checked(f"{name}/{label}", piece) for label, piece in array.pieces.items()}
        return dataclasses.replace(array, read=read, pieces=pieces)

    with contextlib.ExitStack() as stack:
        with _in_one_line(path):
            found = _folder(path, most_entries) if os.path.isdir(path) else _file(path, most_entries, stack)
        yield {name: checked(name, array) for name, array in paired(found).items()}


def named_array(arrays: Variables, name: str) -> str | None:
    """The key that a user means by ``name``: in any case, and with ``.`` or ``/`` inside groups and structs."""

    def plain(name: str) -> str:
        return re.sub(r"[./{(]", "/", name).replace("}", "").replace(")", "").strip("/").lower()

    matches = [name] if name in arrays else [key for key in arrays if plain(key) == plain(name)]
    return matches[0] if len(matches) == 1 else None


def folder_files(path: str) -> list[os.DirEntry[str]]:
    """What a folder holds but hidden files, in the order of the numbers in the names."""

    def order(entry: os.DirEntry[str]) -> tuple[list[str | float], str]:
        parts = _NUMBER.split(os.path.splitext(entry.name)[0].lower())
        return [float(part) if index % 2 else part for index, part in enumerate(parts)], entry.name

    with os.scandir(path) as entries:
        return sorted((entry for entry in entries if not entry.name.startswith(".")), key=order)


def holds_arrays(entry: os.DirEntry[str]) -> bool:
    """Whether a folder's file is read. One that is only named as an array file is, so that damage is reported."""
    return entry.name.lower().endswith(_SUFFIXES) or (entry.is_file() and _format(_head(entry.path)) is not None)


@contextlib.contextmanager
def _in_one_line(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{error.filename or path}: cannot be read ({error.strerror}); check the path") from None
    except Exception as error:  # each library has many exceptions of its own for a damaged file
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"{path}: damaged, or not plain numbers ({cause}); copy or save it again") from None


def _head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(4096 + len(_HDF5))


def _format(head: bytes) -> str | None:
    marks = {
        "npy": head.startswith(b"\x93NUMPY"),
        "npz": head.startswith(b"PK"),
        "netcdf": head.startswith((b"CDF\x01", b"CDF\x02")),
        "hdf5": any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)),
        "matlab": head[124:128] in (b"\0\1IM", b"\1\0MI"),
    }
    return next((name for name in marks if marks[name]), None)


def _file(path: str, most_entries: int, stack: contextlib.ExitStack) -> Variables:
    match _format(head := _head(path)):
        case "npy":
            return {"array": _npy(path)}
        case "npz":
            return _npz(path, stack.enter_context(zipfile.ZipFile(path)))
        case "netcdf":
            return stack.enter_context(classic_variables(path))
        case "hdf5":
            from dsp_blocks._files.hdf5 import hdf5_variables

            return stack.enter_context(hdf5_variables(path, head.startswith(b"MATLAB")))
        case "matlab":
            return matlab_variables(path, most_entries)
    raise InputError(f"{path}: {next(advice for start, advice in _ADVICE.items() if head.startswith(start))}")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def _npy(path: str) -> StoredArray:
    with open(path, "rb") as file:
        shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(f"{path}: a pickle, not plain numbers; save a dict with numpy.savez(file, **dict)")
    return described(shape, dtype, lambda: as_numbers(np.load(path)))


def _npz(path: str, archive: zipfile.ZipFile) -> Variables:
    def read(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return as_numbers(np.lib.format.read_array(file))

    found = {}
    for member in archive.namelist():
        if member.endswith("data.pkl"):
            raise InputError(f"{path}: saved by PyTorch; save tensor.numpy() with numpy.save")
        if member.endswith(".npy") and not member.startswith("__MACOSX/"):
            with archive.open(member) as file:
                found[member.removesuffix(".npy")] = described(*_header(file), partial(read, member))
    return found


def _folder(path: str, most_entries: int) -> Variables:
    """Files whose names differ only in their numbers are one series. If no two do, all the files are."""
    files = {entry.name: _closed(entry.path, most_entries) for entry in folder_files(path) if holds_arrays(entry)}
    if not files:
        raise InputError(f"{path}: holds no NumPy, MATLAB, netCDF or HDF5 file; give the folder that has them")
    series: dict[str, dict[str, Variables]] = {}
    for name, variables in files.items():
        series.setdefault(_NUMBER.sub("#", os.path.splitext(name)[0]), {})[name] = variables
    apart: Variables = {}
    for pattern, members in series.items():
        whole = gathered(members, (len(members),) if "#" in pattern or len(members) > 1 else (), "files")
        apart |= {pattern: whole["array"]} if list(whole) == ["array"] else inside(pattern, whole)
    alike = len({tuple((name, each.kind) for name, each in found.items()) for found in files.values()}) == 1
    if len(series) == 1 or (len(series) == len(files) and alike and len(paired(apart)) == len(apart)):
        return gathered(files, (len(files),), "files")
    return apart


def _closed(path: str, most_entries: int) -> Variables:
    """A file's variables, which open it again to be read: a folder may hold more files than can be open at once."""

    def read(name: str) -> np.ndarray:
        with contextlib.ExitStack() as stack, _in_one_line(path):
            return _file(path, most_entries, stack)[name].read()

    with contextlib.ExitStack() as stack, _in_one_line(path):
        found = _file(path, most_entries, stack)
    return {name: dataclasses.replace(each, read=partial(read, name), pieces={}) for name, each in found.items()}
