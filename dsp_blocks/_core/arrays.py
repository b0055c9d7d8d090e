"""Arrays as kernels take them: aligned, and checked first, since kernels check no bounds."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp_blocks._core.errors import InputError, RunError

Array = NDArray[Any]


def as_array(name: str, values: Any) -> Array:
    """Numbers of any type and stride, or a CPU tensor, as a NumPy array. It may share their memory."""
    try:
        if hasattr(values, "resolve_conj"):  # PyTorch's, which NumPy refuses with a gradient or a type that it lacks
            values = values.detach().resolve_conj().resolve_neg()
            if values.is_complex() or values.is_floating_point():
                values = values.cdouble() if values.is_complex() else values.double()
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name}: is no array ({error}); give numbers in rows of equal length, on the CPU") from None
    if array.dtype.kind == "O" and all(isinstance(value, numbers.Number) for value in array.flat):
        array = np.real_if_close(array.astype(complex), 0.5e-323)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name}: holds {array.dtype.name}; give numbers")
    return array


def checked(name: str, values: ArrayLike, shape: tuple[int | str, ...], dtype: Any = np.complex64) -> Array:
    """``values`` as a finite array that kernels take.

    In ``shape``, a word names an axis of any length, and ``"..."`` in front stands for any number of axes.
    """
    array = as_array(name, values)
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        if array.imag.any():
            raise InputError(f"{name}: is complex; give real numbers")
        array = array.real
    with np.errstate(over="ignore"):
        array = np.require(array, dtype, ["C", "A", "W", "E"])
    axes = ("batch",) * (array.ndim - len(shape) + 1) + shape[1:] if shape[:1] == ("...",) else shape
    fits = array.ndim == len(axes) and all(
        size > 0 if isinstance(wanted, str) else size == wanted for size, wanted in zip(array.shape, axes, strict=True)
    )
    if not fits:
        raise InputError(f"{name}: shape {array.shape} does not fit; give ({', '.join(map(str, shape))})")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds NaN or infinity; give finite values")
    return array


def broadcast(name: str, values: ArrayLike, shape: tuple[int, ...], least: float) -> Array:
    """Real ``values`` from ``least`` up, one for all or one for each, in ``shape``."""
    array = checked(name, values, ("...",), float)
    try:
        array = np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name}: shape {array.shape} does not fit; give one value or {shape}") from None
    if (array < least).any():
        raise InputError(f"{name}: holds {array.min():g}; give values from {least:g} up, linear and not in dB")
    return array


def returned(method: str, values: Any, shape: tuple[int, ...]) -> Array:
    """What a ``method`` of a user's own class returned, if that is finite numbers in ``shape``."""
    array = np.asarray(values)
    if array.shape != shape or array.dtype.kind not in "iufc":
        got = f"the shape {array.shape}" if array.dtype.kind in "iufc" else type(values).__name__
        raise RunError(f"{method} returned {got}; return an array of the shape {shape}")
    if not np.isfinite(array.ravel("K").view(array.real.dtype)).all():  # real numbers are checked far more quickly
        raise RunError(f"{method} returned NaN or infinity; guard roots and divisions")
    return array


def read_only(array: Array) -> Array:
    """A view for a user's own class, of an array that others share."""
    view = array.view()
    view.flags.writeable = False
    return view


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.complex64) -> Array:
    """A zeroed array that starts on a cache line."""
    size = int(math.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
