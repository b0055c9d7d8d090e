from .clock import WARM_UP_FRAMES as WARM_UP_FRAMES
from .graph import Flowgraph as Flowgraph
from .histogram import Histogram as Histogram
from .hosts import WAIT_SECONDS as WAIT_SECONDS, Hosts as Hosts
from .keys import write_key as write_key
from .messages import pack as pack
from .outcome import Outcome as Outcome
from .signals import StopSignals as StopSignals, leave_signals_to_parent as leave_signals_to_parent
from .wire import unpack as unpack
