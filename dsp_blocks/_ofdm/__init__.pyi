from .beacon import Beacon as Beacon, Message as Message
from .layout import Layout as Layout, phasors as phasors
from .phase import track_phase as track_phase
from .reciprocity import (
    asymmetry as asymmetry,
    chain_ratios as chain_ratios,
    ratio_errors as ratio_errors,
    turn_per_step as turn_per_step,
)
from .rotation import DelayAligner as DelayAligner, Derotator as Derotator, UplinkPhaseTracker as UplinkPhaseTracker
from .timing import FrameTimes as FrameTimes, correlation_power as correlation_power, find_symbol as find_symbol
