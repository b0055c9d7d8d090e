"""MATLAB's files from v5 to v7, and the cells and struct arrays that v7.3 shares with them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dsp_blocks._files.stored import StoredArray, Variables, described, gathered, inside, text, unreadable

AN_OBJECT = "is a MATLAB object ({}); save its numbers as an ordinary array"


def elements_of(array: np.ndarray, noun: str, variables: Callable[[Any], Variables]) -> Variables:
    """The variables of cells or of a struct array, whose elements are numbered as MATLAB numbers them."""
    if not array.size:
        return {"": StoredArray(array.shape, "real", partial(np.empty, array.shape))}
    numbers = np.arange(1, array.size + 1).reshape(array.shape, order="F")
    elements = {str(number): variables(each) for number, each in zip(numbers.flat, array.flat, strict=True)}
    return gathered(elements, tuple(size for size in array.shape if size > 1), noun)


def matlab_variables(path: str, most_entries: int) -> Variables:
    """The file's variables. One of over ``most_entries`` is listed but not loaded."""
    from scipy import io

    found: Variables = {}
    try:
        contents = io.whosmat(path, appendmat=False)
    except TypeError:  # SciPy cannot list a file that has a string, a table or another object, but it can split it
        with open(path, "rb") as file:
            sources = [source for name, source in io.matlab.varmats_from_mat(file) if name]
        for source in sources:
            name, value = next((name, each) for name, each in io.loadmat(source).items() if not name.startswith("__"))
            if isinstance(value, io.matlab.MatlabOpaque) and "s0" in value.dtype.names:  # before SciPy 1.18
                name = value["s0"].item().decode()
            found |= inside(name, _variables(value))
        return found
    for name, shape, kind in contents:
        if math.prod(shape) > most_entries:
            found[name] = unreadable(shape, f"is too large; give 1 to {most_entries} entries")
        elif not name.startswith("__"):
            value = io.loadmat(path, appendmat=False, variable_names=[name])[name]
            found |= inside(name, _variables(value.astype(bool) if kind == "logical" else value))
    return found


def _variables(value: Any) -> Variables:
    from scipy import io, sparse

    def fields(record: Any) -> Variables:
        return {
            name: array
            for field in record.dtype.names
            for name, array in inside(field, _variables(record[field])).items()
        }

    if value is None:  # in a struct that has no fields
        return {}
    if sparse.issparse(value):
        return {"": described(value.shape, value.dtype, value.toarray)}
    if isinstance(value, io.matlab.MatlabOpaque):
        kind = value[value.dtype.names[-2]].item()  # SciPy 1.18 renamed the fields, and decodes them
        kind = kind.decode() if isinstance(kind, bytes) else kind
        return {"": text() if kind == "string" else unreadable((), AN_OBJECT.format(kind))}
    if isinstance(value, io.matlab.MatlabFunction):
        return {"": unreadable((), AN_OBJECT.format("function_handle"))}
    if not isinstance(value, np.ndarray):  # SciPy's message, in place of a variable
        return {"": unreadable((), "is damaged; save it again")}
    if value.dtype.names:
        return elements_of(value, "elements", fields)
    if value.dtype.kind == "O":
        return elements_of(value, "cells", _variables)
    return {"": described(value.shape, value.dtype, partial(np.asarray, value))}
