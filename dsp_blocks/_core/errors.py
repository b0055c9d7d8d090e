"""The two ways that a job ends badly, and the result that it leaves behind."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any


class InputError(ValueError):
    """Bad input. The message is one line: the field, the cause and the fix. Commands exit with status 2."""


class RunError(RuntimeError):
    """A run failed after it began. The message names the cause. Commands exit with status 1."""


@contextlib.contextmanager
def leaving_result(so_far: Callable[[], dict[str, Any] | None]) -> Iterator[None]:
    """Have ``RunError`` and ``KeyboardInterrupt`` leave with a job's ``result`` so far, if there is one."""
    try:
        yield
    except (RunError, KeyboardInterrupt) as error:
        if (result := so_far()) is not None:
            vars(error)["result"] = result
        raise


@contextlib.contextmanager
def taking_result(take: Callable[[dict[str, Any]], object]) -> Iterator[None]:
    """Give ``take`` what ``leaving_result`` left. The error goes on its way."""
    try:
        yield
    except (RunError, KeyboardInterrupt) as error:
        if "result" in vars(error):
            take(vars(error)["result"])
        raise
