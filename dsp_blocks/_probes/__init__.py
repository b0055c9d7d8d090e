"""Blocks that score a link. Nothing they know flows back into it."""

from dsp_blocks._probes.link_meter import LinkMeter
from dsp_blocks._probes.rate_probe import RateProbe, code_at
from dsp_blocks._probes.scoring import (
    Capture,
    ErrorProbe,
    GainProbe,
    GridTruth,
    RadioTruth,
    TrackingErrorProbe,
    TrueGain,
)
