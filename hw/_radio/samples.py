"""What the sampled radios have in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._radio.interface import Radio

FULL_SCALE = 0.999  # a received I or Q this large has saturated
MOST_LOOP_DELAY = 256  # samples from a burst's time to its arrival at the same radio's receiver
PADDING = 32  # zeros round a burst: an amplifier ramps up at its start, and its last samples stay in the filters


class EndOfSamples(RunError):
    """The radio has no more to give, through no fault: a recording is over."""


class Recorded(Radio):
    """A radio that plays a recording.

    If the array in it was calibrated by a pattern of bursts that is no longer sent, they last until ``soundings_end``.
    """

    soundings_end: int | None = None


def check_shape(radio: Radio, samples: NDArray[Any]) -> None:
    if samples.shape[1:] != radio.shape:
        raise InputError(f"samples: the shape is {samples.shape}; this radio takes (count, {radio.shape[0]})")


def full_scale_copy(radio: Radio, samples: NDArray[Any]) -> NDArray[np.complex64]:
    """A copy with I and Q limited to ±1 and NaN made silent. Each sample so changed counts as clipped."""
    check_shape(radio, samples)
    copy = np.array(samples, np.complex64, order="C")
    parts = copy.view(np.float32)
    if parts.size and not (parts.min() >= -1 and parts.max() <= 1):
        inside = np.abs(parts) <= 1
        radio.counters.clipped += int(np.count_nonzero(~(inside[:, 0::2] & inside[:, 1::2])))
        np.clip(np.nan_to_num(parts, copy=False), -1, 1, out=parts)
    return copy
