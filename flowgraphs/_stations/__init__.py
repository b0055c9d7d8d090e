"""The two ends of the link as separate programs, each alone with its radio."""

from flowgraphs._stations.base_station import BaseStationProgram
from flowgraphs._stations.station import Station, in_ofdm_symbols, station_scenario
from flowgraphs._stations.user import UserProgram
