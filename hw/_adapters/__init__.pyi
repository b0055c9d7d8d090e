from .air.server import AirServer as AirServer
from .sigmf.recorder import Recorder as Recorder
from .spec import make_radio as make_radio
