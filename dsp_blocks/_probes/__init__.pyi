from .link_meter import LinkMeter as LinkMeter
from .rate_probe import RateProbe as RateProbe
from .scoring import (
    Capture as Capture,
    ErrorProbe as ErrorProbe,
    GainProbe as GainProbe,
    TrueGain as TrueGain,
    median_evm as median_evm,
)
from .tracking_error import TrackingErrorProbe as TrackingErrorProbe
from .truth import GridTruth as GridTruth, RadioTruth as RadioTruth
