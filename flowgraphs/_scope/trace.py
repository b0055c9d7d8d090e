"""From one frame of a receiver's streams to what the page draws."""

import functools
from typing import Any

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._modulation import demap_symbols, map_symbols

POINTS = 1536  # of each user's constellation, in one frame
POINT_SCALE = 4096  # points travel as int16
_STEPS = 128  # of the running estimate


def symbol_trace(equalised: Array, sent: Array | None, modulation: str) -> dict[str, Any]:
    """Each user's ``points``, ``evm`` and ``ser``, from complex64 ``(symbols, subbands, users)``.

    ``evm`` is the median over subbands of ``√(Σ|ŝ − s|² / Σ|s|²)``. Where ``sent`` is unknown, s is the nearest point
    of the constellation and there is no ``ser``. Gaussian symbols form no constellation, so their points are ŝ − s.
    """
    trace: dict[str, Any] = {}
    reference, points = sent, equalised
    if modulation != "gaussian":
        decided = demap_symbols(equalised, modulation)
        if sent is None:
            reference = map_symbols(decided, modulation)
        else:
            trace["ser"] = _total(decided != demap_symbols(sent, modulation)) / decided[..., 0].size
    if reference is not None:
        error = equalised - reference
        with np.errstate(all="ignore"):
            trace["evm"] = np.median(np.sqrt(_energy(error) / _energy(reference)), axis=0)
        if modulation == "gaussian":
            points = error
    points = points.reshape(-1, points.shape[2])
    parts = np.ascontiguousarray(points.take(_some_of(len(points)), axis=0).T).view(np.float32)
    with np.errstate(invalid="ignore"):
        trace["points"] = (parts.clip(-7.9, 7.9) * POINT_SCALE).astype("<i2")
    return trace


def gain_trace(gain: Array, symbols: int) -> dict[str, Array]:
    """|α| by user, from ``(symbols or 1, subbands, users)``: ``last`` on each subband, ``running`` on the first."""
    count = min(symbols, _STEPS)
    steps = (np.arange(1, count + 1) * len(gain) - 1) // count
    return {"last": np.abs(gain[-1]).T, "running": np.abs(gain[steps, 0]).T}


def _total(flags: Array) -> Array:
    return flags.sum(axis=0, dtype=np.uint16).sum(axis=0)


def _energy(symbols: Array) -> Array:
    parts = symbols.view(np.float32)
    sums = np.einsum("tsk,tsk->sk", parts, parts)
    return sums[:, ::2] + sums[:, 1::2]


@functools.lru_cache(maxsize=4)
def _some_of(count: int) -> Array:
    """A fixed random choice: a stride could fall on the same few subbands or symbols."""
    return np.sort(np.random.default_rng(0).permutation(count)[:POINTS])
