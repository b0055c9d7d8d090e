from ._run import run as run
from ._runtime.graph import Flowgraph as Flowgraph
from ._runtime.outcome import Outcome as Outcome
from ._send import send as send
