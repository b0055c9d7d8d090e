from ._jobs import find_rate as find_rate, measure_latency as measure_latency, run as run, send as send
from ._runtime import Flowgraph as Flowgraph, Hosts as Hosts, Outcome as Outcome
from ._scope import watch as watch
from ._stations import BaseStationProgram as BaseStationProgram, UserProgram as UserProgram
from ._studies import draw_figures as draw_figures, save_study as save_study, study as study
