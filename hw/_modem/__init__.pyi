from .array_end import ArrayEnd as ArrayEnd, Beaconing as Beaconing
from .base_station import BaseStationModem as BaseStationModem
from .blocks import (
    PilotListener as PilotListener,
    Transmitter as Transmitter,
    UplinkListener as UplinkListener,
    UplinkTimer as UplinkTimer,
    UserSynchroniser as UserSynchroniser,
    until_exhausted as until_exhausted,
)
from .calibration import UNNAMED as UNNAMED, Calibration as Calibration
from .calibrator import Calibrator as Calibrator, calibrate as calibrate
from .end import End as End
from .sounding import POOR_DB as POOR_DB
from .user import UserModem as UserModem
from .user_end import UserEnd as UserEnd
