"""The OFDM modem round a sampled radio, and the array's calibration."""

from hw._modem.array_end import ArrayEnd, Beaconing
from hw._modem.blocks import PilotListener, Transmitter, UplinkListener, UplinkTimer, UserSynchroniser, until_exhausted
from hw._modem.calibration import UNNAMED, Calibration
from hw._modem.calibrator import calibrate
from hw._modem.end import End
from hw._modem.sounding import POOR_DB
from hw._modem.user_end import UserEnd
