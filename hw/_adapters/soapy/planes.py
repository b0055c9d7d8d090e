"""Between our layout, with the channels of a sample side by side, and a driver's, with a row for each channel."""

from typing import Any

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel
from hw._radio import limit

_TILE = 2048  # samples of all channels together, which stay in the fastest cache


def interleave(out: Array, block: Array) -> None:
    """``out[:] = block``, for a block that is a transposed view of rows."""
    if out.shape[1] == 1 or out.dtype != np.complex64 or not out.flags.writeable or len(out) < 64:
        out[...] = block
    else:
        _copy_columns(out, block)


@kernel
def _copy_columns(out: Array, block: Array) -> None:
    for m in range(0, out.shape[1] - 1, 2):
        for n in range(out.shape[0]):
            out[n, m], out[n, m + 1] = block[n, m], block[n, m + 1]
    if out.shape[1] % 2:
        for n in range(out.shape[0]):
            out[n, -1] = block[n, -1]


class Planes:
    """Rows for one part of a burst. They are free again when no device is left that they are ``lent`` to."""

    def __init__(self, channels: int, capacity: int) -> None:
        self.capacity = capacity
        self._rows: Any = np.empty((channels, capacity + 8), np.complex64)  # rows 2ⁿ apart would share cache sets
        self._limited = np.empty((capacity, channels), np.complex64)
        self.lent: list[None] = []  # an entry for each device; a list, as threads can share it without a lock

    def fill(self, samples: Array) -> tuple[Array, int]:
        """The rows of ``samples`` limited to full scale, and how many samples that changed."""
        count, samples = len(samples), np.ascontiguousarray(samples, np.complex64)
        rows = self._rows[:, :count]
        if len(rows) == 1:
            return rows, limit(samples, rows)
        if not _to_rows(samples.view(np.uint64), self._rows.view(np.uint64)):
            return rows, 0
        clipped = limit(samples, self._limited[:count])
        _to_rows(self._limited[:count].view(np.uint64), self._rows.view(np.uint64))
        return rows, clipped


@kernel
def _to_rows(samples: Array, rows: Array) -> bool:
    """Transpose, and tell whether any part is beyond ±1 or is no number."""
    count, channels = samples.shape
    words, step, largest = samples.reshape(-1).view(np.uint32), max(_TILE // channels, 8), np.uint32(0)
    for start in range(0, count, step):
        end = min(start + step, count)
        tile = words[2 * start * channels : 2 * end * channels]
        for n in range(len(tile)):
            largest = max(largest, np.uint32(tile[n] & np.uint32(0x7FFFFFFF)))
        source = samples[start:end]
        for m in range(channels):
            row = rows[m, start:end]
            for n in range(len(row)):
                row[n] = source[n, m]
    return bool(largest > 0x3F800000)
