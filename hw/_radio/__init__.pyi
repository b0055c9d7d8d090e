from .blocks import Air as Air, BurstAir as BurstAir, RadioSink as RadioSink, RadioSource as RadioSource
from .conformance import check_radio as check_radio
from .interface import Radio as Radio, RadioCounters as RadioCounters
from .samples import EndOfSamples as EndOfSamples, check_shape as check_shape, full_scale_copy as full_scale_copy
from .timeline import CAPACITY_BYTES as CAPACITY_BYTES, Timeline as Timeline
