"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from dsp_blocks._numerics.cache import keep_on_disk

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
    compiled: Any = numba.njit(**_OPTIONS)(function)
    keep_on_disk(compiled, _OPTIONS)
    compiled.__reduce_ex__ = lambda _: function.__name__  # pickled by value, it would compile again in every worker
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a scalar helper that melts into the kernels calling it, so that their loops vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def pasted(function: Function) -> Function:
    """A thin wrapper round a large kernel. It has no code of its own, which would hold one more copy of the kernel."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
