"""Arrays as kernels take them: aligned, and checked first, since kernels check no bounds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp_blocks._core.errors import InputError, RunError

Array = NDArray[Any]


def checked(name: str, values: ArrayLike, shape: tuple[int | str, ...], dtype: Any = np.complex64) -> Array:
    """``values`` as a finite array that kernels take. In ``shape``, a word names an axis of any length."""
    array = np.require(values, dtype, ["C", "A", "W"])
    fits = array.ndim == len(shape) and all(
        size > 0 if isinstance(wanted, str) else size == wanted for size, wanted in zip(array.shape, shape, strict=True)
    )
    if not fits:
        raise InputError(f"{name}: shape {array.shape} does not fit; give ({', '.join(map(str, shape))})")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds NaN or infinity; give finite values")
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
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
