"""How every kernel is compiled and cached."""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering and fused multiply-adds let loops vectorise. NaN and infinity keep their meaning, so guards work.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,  # never used, and slow to compile
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compile with numba: serial, without the GIL, cached on disk."""
    users_choice = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    root = users_choice or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "pilotless")
    numba.config.CACHE_DIR = str(Path(root, _digest(function.__module__)))  # type: ignore[attr-defined]
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write a cache
        compiled = numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_choice  # type: ignore[attr-defined]
    compiled.__reduce_ex__ = lambda _: function.__name__  # pickled by value, it would compile again in every worker
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a scalar helper that melts into the kernels calling it, so that their loops vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def pasted(function: Function) -> Function:
    """A thin wrapper round a large kernel. It has no code of its own, which would hold one more copy of the kernel."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@functools.cache
def _digest(module_name: str) -> str:
    """Hash a module with those whose compiled code it imports: numba's own cache misses edits to a callee."""
    module = sys.modules[module_name]
    compiled = [value for value in vars(module).values() if type(value).__module__.startswith("numba.core")]
    homes = {getattr(value, "__module__", "") for value in compiled} | {__name__}
    callees = sorted(home for home in homes - {module_name} if home.startswith(("dsp_blocks.", "hw.")))
    source = Path(module.__file__ or "").read_bytes()
    return hashlib.sha256(source + "".join(map(_digest, callees)).encode()).hexdigest()[:16]


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.complex64) -> Array:
    """A zeroed array that starts on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
