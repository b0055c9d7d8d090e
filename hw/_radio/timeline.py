"""Received samples on their way from a device's thread to the caller of ``receive``."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import RunError

CAPACITY_BYTES = 64 << 20


class Timeline:
    """A bounded queue of time-stamped blocks, written by one thread and read by another.

    A gap between stamps reads as zeros, so a loss never shifts the clock. When the reader falls more than
    ``CAPACITY_BYTES`` behind, the oldest blocks go; a writer that can wait looks at ``full`` first.
    """

    def __init__(
        self,
        timeout: float,
        stalled: str,
        copy: Callable[[NDArray[Any], NDArray[Any]], object] = np.copyto,
        recycle: Callable[[NDArray[Any]], object] = lambda block: None,
    ) -> None:
        """``stalled`` is the error message for ``timeout`` seconds in which nothing came for a reader.

        ``copy(out, block)`` moves the samples, and ``recycle`` is given each block that is no longer needed.
        """
        self._copy, self._recycle = copy, recycle
        self._wanted = range(0)  # by the latest read
        self.end = 0  # the time after the newest sample
        self.losses = 0  # stretches that the device lost, or that the reader wanted too late
        self._timeout = timeout
        self._stalled = stalled
        self._blocks: deque[tuple[int, NDArray[Any]]] = deque()
        self._bytes = 0
        self._discarded_until = 0
        self._behind = False
        self._failure: str | None = None
        self._changed = threading.Condition()

    @property
    def full(self) -> bool:
        return self._bytes >= CAPACITY_BYTES // 2

    def put(self, block: NDArray[Any], time: int) -> None:
        """Keep ``block``, without copying it. Samples for times already passed are ignored."""
        with self._changed:
            if time < self.end:
                block, time = block[self.end - time :], self.end
            if not len(block):
                self._recycle(block)
                return
            self.losses += time > self.end
            self._blocks.append((time, block))
            self._bytes += block.nbytes
            self.end = time + len(block)
            while self._bytes > CAPACITY_BYTES and len(self._blocks) > 1:
                self._discarded_until = self._drop_oldest()
            if self.end <= self._wanted.start:
                self._drop_oldest()
            elif self.end >= self._wanted.stop or self.full:  # waking the reader costs more than a block does
                self._changed.notify_all()

    def fail(self, message: str) -> None:
        """End the stream: a reader gets what has arrived, and then the first failure."""
        with self._changed:
            self._failure = self._failure or message
            self._changed.notify_all()

    def raise_failure(self) -> None:
        if self._failure:
            raise RunError(self._failure)

    def read(self, out: NDArray[Any], time: int) -> bool:
        """Fill ``out`` from ``time`` on and forget everything earlier. False if any sample is missing."""
        stop, filled, found = time + len(out), time, 0
        with self._changed:
            behind = time < self._discarded_until
            self.losses += behind and not self._behind
            self._behind, self._wanted = behind, range(time, stop)
            while True:
                while self._blocks:
                    start, block = self._blocks[0]
                    first, last = max(start, filled), min(start + len(block), stop)
                    if first < last:
                        out[filled - time : first - time] = 0
                        self._copy(out[first - time : last - time], block[first - start : last - start])
                        filled, found = last, found + last - first
                    if start + len(block) > stop:
                        break
                    self._drop_oldest()
                if (end := self.end) >= stop:
                    out[filled - time :] = 0
                    return found == len(out)
                self.raise_failure()
                if not self._changed.wait(self._timeout) and self.end == end:
                    raise RunError(self._stalled)

    def _drop_oldest(self) -> int:
        start, block = self._blocks.popleft()
        self._bytes -= block.nbytes
        self._recycle(block)
        return start + len(block)
