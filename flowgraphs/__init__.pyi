from ._run import run as run
from ._runtime.graph import Flowgraph as Flowgraph
from ._runtime.hosts import Hosts as Hosts
from ._runtime.outcome import Outcome as Outcome
from ._send import send as send
from ._studies.files import save_study as save_study
from ._studies.run import study as study
