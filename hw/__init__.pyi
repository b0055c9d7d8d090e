from ._adapters import AirServer as AirServer, make_radio as make_radio
from ._checks import check_radio as check_radio
from ._emulation import Ether as Ether, Loopback as Loopback
from ._modem import (
    BaseStationModem as BaseStationModem,
    Calibration as Calibration,
    UserModem as UserModem,
    calibrate as calibrate,
)
from ._radio import (
    Air as Air,
    Radio as Radio,
    RadioCounters as RadioCounters,
    RadioSink as RadioSink,
    RadioSource as RadioSource,
)
