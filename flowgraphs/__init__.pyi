from ._jobs.files import send as send
from ._jobs.latency import find_rate as find_rate, measure_latency as measure_latency
from ._jobs.scored import run as run
from ._runtime.graph import Flowgraph as Flowgraph
from ._runtime.hosts import Hosts as Hosts
from ._runtime.plan import Outcome as Outcome
from ._scope.live import watch as watch
from ._stations.base_station import BaseStationProgram as BaseStationProgram
from ._stations.user import UserProgram as UserProgram
from ._studies.files import save_study as save_study
from ._studies.paper import draw_figures as draw_figures
from ._studies.run import study as study
