"""The Radio interface, the blocks that touch it, and what its adapters share."""

from hw._radio.blocks import Air
from hw._radio.interface import Radio, RadioCounters
from hw._radio.samples import (
    FULL_SCALE,
    MOST_LOOP_DELAY,
    PADDING,
    EndOfSamples,
    Recorded,
    check_shape,
    count_saturated,
    full_scale_copy,
    limit,
    peak,
    shift,
)
from hw._radio.timeline import CAPACITY_BYTES, Timeline
