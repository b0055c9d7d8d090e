"""Ctrl-C at a frame boundary."""

import contextlib
import signal
import threading
from collections.abc import Iterator

from flowgraphs._runtime.outcome import Outcome

_PATIENCE_SECONDS = 1.0


@contextlib.contextmanager
def frames_finish_first(outcome: Outcome) -> Iterator[None]:
    """Hold Ctrl-C back while the frames under way finish, but no longer than a second, or than a second Ctrl-C."""
    main = threading.main_thread()
    if threading.current_thread() is not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    insist = threading.Timer(_PATIENCE_SECONDS, signal.pthread_kill, (main.ident, signal.SIGINT))

    def hold_back(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if not outcome.frames_sent:  # the first frame may be compiling kernels, and there is nothing to keep
            raise KeyboardInterrupt
        outcome._stop_wanted = True
        insist.start()

    signal.signal(signal.SIGINT, hold_back)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        insist.cancel()
    if insist.ident:
        raise KeyboardInterrupt
