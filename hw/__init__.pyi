from ._adapters.air.server import AirServer as AirServer
from ._adapters.spec import make_radio as make_radio
from ._checks.survey import check_radio as check_radio
from ._emulation.emulated import EmulatedLink as EmulatedLink
from ._emulation.ether import Ether as Ether
from ._emulation.loopback import Loopback as Loopback
from ._modem.array_end import ArrayEnd as ArrayEnd
from ._modem.blocks import (
    PilotListener as PilotListener,
    Transmitter as Transmitter,
    UplinkListener as UplinkListener,
    UplinkTimer as UplinkTimer,
    UserSynchroniser as UserSynchroniser,
)
from ._modem.calibration import Calibration as Calibration
from ._modem.calibrator import calibrate as calibrate
from ._modem.modem import BaseStationModem as BaseStationModem, UserModem as UserModem
from ._modem.user_end import UserEnd as UserEnd
from ._radio.blocks import Air as Air, RadioSink as RadioSink, RadioSource as RadioSource
from ._radio.interface import Radio as Radio, RadioCounters as RadioCounters
