from .base_station import BaseStationProgram as BaseStationProgram
from .station import Station as Station
from .user import UserProgram as UserProgram
