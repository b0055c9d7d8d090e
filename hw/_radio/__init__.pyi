from .blocks import Air as Air, RadioSink as RadioSink, RadioSource as RadioSource
from .interface import Radio as Radio, RadioCounters as RadioCounters
from .samples import (
    FULL_SCALE as FULL_SCALE,
    MOST_LOOP_DELAY as MOST_LOOP_DELAY,
    PADDING as PADDING,
    EndOfSamples as EndOfSamples,
    Recorded as Recorded,
    check_shape as check_shape,
    full_scale_copy as full_scale_copy,
    limit as limit,
)
from .timeline import CAPACITY_BYTES as CAPACITY_BYTES, Timeline as Timeline
