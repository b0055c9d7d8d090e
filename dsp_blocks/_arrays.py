"""Checks that stand between a caller's arrays and kernels, which check no bounds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._errors import InputError
from dsp_blocks._kernel import Array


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
