"""HDF5 files, of which netCDF-4 and MATLAB v7.3 are two dialects."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from dsp_blocks._files.matlab import AN_OBJECT, elements_of
from dsp_blocks._files.netcdf import unpacked
from dsp_blocks._files.stored import StoredArray, Variables, as_numbers, described, inside, text, unreadable

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


@contextlib.contextmanager
def hdf5_variables(path: str, from_matlab: bool) -> Iterator[Variables]:
    """The file's datasets, in all its groups."""
    with h5py.File(path, "r", locking=False) as file:  # many network file systems have no locks
        yield _variables(file, from_matlab, set())


def _variables(item: Any, from_matlab: bool, seen: set[Any]) -> Variables:
    kind = item.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    from_matlab = from_matlab or bool(kind)
    if kind in ("char", "string"):
        return {"": text()}
    if kind == "function_handle" or "MATLAB_object_decode" in item.attrs:
        return {"": unreadable((), AN_OBJECT.format(kind))}
    if item.attrs.get("MATLAB_empty"):  # the dataset holds the sizes
        return {"": StoredArray((0, 0), "real", lambda: np.empty((0, 0)))}
    if "MATLAB_sparse" in item.attrs:
        return {"": _sparse(item)}
    if isinstance(item, h5py.Dataset):
        if from_matlab and _holds_references(item):
            return _referenced(item, "cells", seen)
        if item.shape is None or _BARE_DIMENSION in str(item.attrs.get("NAME")):
            return {}
        return {"": _matlab_array(item, kind) if from_matlab else _dataset(item)}

    found: Variables = {}
    for name in item if isinstance(item, h5py.Group) else ():
        if name.startswith("#") or isinstance(item.get(name, getlink=True), h5py.SoftLink):
            continue
        if (member := item.get(name)) is None:
            found[name] = unreadable((), "is a link to a file that is not there; copy that file too")
        elif member not in seen:
            seen.add(member)
            if kind == "struct" and _holds_references(member) and "MATLAB_class" not in member.attrs:
                found |= inside(name, _referenced(member, "elements", seen))  # a field of a struct array
            else:
                found |= inside(name, _variables(member, from_matlab, seen))
    return found


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _referenced(item: Any, noun: str, seen: set[Any]) -> Variables:
    file = item.file
    return elements_of(item[()].T, noun, lambda reference: _variables(file[reference], True, seen))


def _matlab_array(item: Any, kind: str) -> StoredArray:
    """MATLAB stores the axes in reverse."""
    if kind == "logical":
        return StoredArray(item.shape[::-1], "logical", lambda: item[()].T.astype(bool))
    return described(item.shape[::-1], item.dtype, lambda: as_numbers(item[()].T))


def _sparse(group: Any) -> StoredArray:
    from scipy.sparse import csc_array

    shape = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1)
    if "data" not in group:
        return StoredArray(shape, "real", lambda: np.zeros(shape))

    def read() -> np.ndarray:
        return csc_array((as_numbers(group["data"][()]), group["ir"][()], group["jc"][()]), shape).toarray()

    return described(shape, group["data"].dtype, read)


def _dataset(item: Any) -> StoredArray:
    def read() -> np.ndarray:
        # HDF5's own fill value is zero unless it was chosen, and a byte has too few values to spare one.
        fill = as_numbers(np.asarray(item.fillvalue))
        return unpacked(np.asarray(item[()]), item.attrs.get, [fill] if fill and item.dtype.itemsize > 1 else [])

    if h5py.check_string_dtype(item.dtype):
        return text(item.shape)
    names = tuple(_axis_name(axis) for axis in item.dims)
    return dataclasses.replace(described(item.shape, item.dtype, read), axis_names=names if all(names) else ())


def _axis_name(axis: Any) -> str:
    try:
        return axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
    except (RuntimeError, KeyError):  # a dataset that was copied without its scales
        return ""
