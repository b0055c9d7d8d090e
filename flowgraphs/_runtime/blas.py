"""BLAS's own threads spin between its calls, and so take a core from the workers."""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_BLAS = ThreadpoolController().select(user_api="blas")
_lock, _undo = threading.Lock(), contextlib.ExitStack()
_callers = 0


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of several threads has left."""
    global _callers
    with _lock:
        if not _callers:
            _undo.enter_context(_BLAS.limit(limits=1))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _undo.close()
