from ._adapters import AirServer as AirServer, make_radio as make_radio
from ._checks import check_radio as check_radio
from ._emulation import EmulatedLink as EmulatedLink, Ether as Ether, Loopback as Loopback
from ._modem import (
    ArrayEnd as ArrayEnd,
    BaseStationModem as BaseStationModem,
    Calibration as Calibration,
    PilotListener as PilotListener,
    Transmitter as Transmitter,
    UplinkListener as UplinkListener,
    UplinkTimer as UplinkTimer,
    UserEnd as UserEnd,
    UserModem as UserModem,
    UserSynchroniser as UserSynchroniser,
    calibrate as calibrate,
)
from ._radio import (
    Air as Air,
    Radio as Radio,
    RadioCounters as RadioCounters,
    RadioSink as RadioSink,
    RadioSource as RadioSource,
)
