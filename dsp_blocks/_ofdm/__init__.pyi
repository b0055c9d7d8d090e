from .beacon import Beacon as Beacon, BeaconSender as BeaconSender, Message as Message
from .comb import CombInserter as CombInserter, CombRemover as CombRemover, PilotComb as PilotComb
from .layout import Layout as Layout, phasors as phasors
from .modulation import OfdmDealer as OfdmDealer, OfdmDemodulator as OfdmDemodulator, OfdmModulator as OfdmModulator
from .noise import Average as Average, NoiseFloor as NoiseFloor
from .phase import track_phase as track_phase
from .ranging import (
    JOINING_FRAMES as JOINING_FRAMES,
    MOST_UNANSWERED as MOST_UNANSWERED,
    ArraySynchroniser as ArraySynchroniser,
)
from .reciprocity import (
    asymmetry as asymmetry,
    beyond_one_path as beyond_one_path,
    chain_ratios as chain_ratios,
    ratio_errors as ratio_errors,
    turn_per_step as turn_per_step,
)
from .rotation import (
    DelayAligner as DelayAligner,
    Derotator as Derotator,
)
from .timing import FrameTimes as FrameTimes, correlation_power as correlation_power
