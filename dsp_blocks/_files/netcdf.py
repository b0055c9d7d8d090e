"""Classic netCDF, and the attributes by which netCDF and HDF5 files mark missing entries and pack numbers."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dsp_blocks._files.stored import Variables, as_numbers, described, without

# What the netCDF library leaves where nothing was written. Bytes have no such value.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def unpacked(stored: np.ndarray, attribute: Callable[[str], Any], unwritten: Sequence[Any] = ()) -> np.ndarray:
    """What the stored numbers stand for by the CF conventions, with NaN for the missing ones.

    ``attribute`` gives None for one that is not set. The ``unwritten`` values count where there is no ``_FillValue``.
    """

    def numbers(name: str) -> list[Any]:
        given = as_numbers(np.ravel(attribute(name)))
        if given.dtype.kind in "SU":
            with contextlib.suppress(ValueError):
                return list(given.astype(float))
        return list(given) if given.dtype.kind in "iufc" else []

    values = as_numbers(stored)
    missing = np.zeros(values.shape, bool)
    for marker in [*(numbers("_FillValue") or unwritten), *numbers("missing_value")]:
        if values.dtype.kind in "fc":
            with np.errstate(over="ignore"):
                marker = np.asarray(marker).astype(values.dtype if np.iscomplexobj(marker) else values.real.dtype)
        missing |= (values if np.iscomplexobj(marker) else values.real) == marker
    bounds = numbers("valid_range")
    low, high = bounds[:1] or numbers("valid_min"), bounds[1:] or numbers("valid_max")
    if values.dtype.kind == "i" and "true" in str(attribute("_Unsigned")).lower():
        values = values.view(values.dtype.str.replace("i", "u"))
        low, high = ([int(each) % 256**values.itemsize for each in bound] for bound in (low, high))
    if values.dtype.kind != "c":
        missing |= (values < low[0] if low else False) | (values > high[0] if high else False)
    scale, offset = numbers("scale_factor"), numbers("add_offset")
    if scale or offset:
        values = values * np.float64(scale[0] if scale else 1) + np.float64(offset[0] if offset else 0)
    return without(values, missing)


@contextlib.contextmanager
def classic_variables(path: str) -> Iterator[Variables]:
    """The variables of a netCDF file of version 1 or 2."""
    from scipy.io import netcdf_file

    # The file closes cleanly only if no view of its memory map is left, so variables are looked up anew each time.
    def read(name: str) -> np.ndarray:
        stored = np.array(file.variables[name].data)
        default = DEFAULT_FILLS.get(stored.dtype.str[1:])
        return unpacked(stored, lambda key: getattr(file.variables[name], key, None), [default] if default else [])

    with open(path, "rb") as handle, netcdf_file(handle, mmap=True) as file:
        yield {
            name: dataclasses.replace(
                described(each.data.shape, each.data.dtype, partial(read, name)), axis_names=each.dimensions
            )
            for name, each in file.variables.items()
        }
