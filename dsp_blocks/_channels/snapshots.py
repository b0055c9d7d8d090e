"""Kernels that make snapshots of a channel from white draws."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel, threefry


@kernel
def scale_users(channel: Array, variances: Array) -> None:
    for block in range(channel.shape[0]):
        for user in range(channel.shape[1]):
            parts, deviation = channel[block, user].view(np.float32), np.sqrt(variances[block, user])
            for n in range(len(parts)):
                parts[n] *= deviation


@kernel
def distinct_rows(key: int, rows: int, out: Array) -> None:
    """Fill each row of ``out`` with distinct numbers below ``rows``, every arrangement being equally likely."""
    for block in range(len(out)):
        filled = attempt = 0
        while filled < out.shape[1]:
            high, low = threefry(key, block, attempt)
            row, attempt, new = (np.int64(high) * 2**31 + np.int64(low) // 2) % rows, attempt + 1, 1
            for earlier in range(filled):
                if out[block, earlier] == row:
                    new = 0
            out[block, filled] = row
            filled += new
