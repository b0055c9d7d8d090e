"""BLAS's own threads spin between its calls, and so take a core from the workers."""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock, _undo = threading.Lock(), contextlib.ExitStack()
_callers = 0


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  only what is loaded is found: NumPy's BLAS, and SciPy's, which kernels call

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of several threads has left."""
    global _callers
    with _lock:
        if not _callers:
            _undo.enter_context(_libraries().limit(limits=1))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _undo.close()
