"""The runtime: wiring is checked into a plan, whose groups run on workers under one frame clock."""

from flowgraphs._runtime.blas import one_blas_thread
from flowgraphs._runtime.clock import WARM_UP_FRAMES
from flowgraphs._runtime.graph import Flowgraph
from flowgraphs._runtime.histogram import Histogram
from flowgraphs._runtime.hosts import WAIT_SECONDS, Hosts, write_key
from flowgraphs._runtime.memory import check_memory
from flowgraphs._runtime.plan import Outcome
from flowgraphs._runtime.wire import pack, unpack
