from .base_station import BaseStationModem as BaseStationModem
from .calibration import UNNAMED as UNNAMED, Calibration as Calibration
from .calibrator import Calibrator as Calibrator, calibrate as calibrate
from .modem import JOINING_FRAMES as JOINING_FRAMES, Modem as Modem
from .sounding import POOR_DB as POOR_DB
from .user import UserModem as UserModem
