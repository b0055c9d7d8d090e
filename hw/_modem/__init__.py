"""The OFDM modem round a sampled radio, and the array's calibration."""

from hw._modem.array_end import ArrayEnd, Beaconing
from hw._modem.blocks import PilotListener, Transmitter, UplinkListener, UplinkTimer, UserSynchroniser
from hw._modem.calibration import UNNAMED, Calibration
from hw._modem.calibrator import calibrate
from hw._modem.end import FRAME_STATE, End, FrameState
from hw._modem.sounding import POOR_DB
from hw._modem.user_end import UserEnd
