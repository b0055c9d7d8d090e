"""The turns of ``benchmarks.throughput`` against the previous release, as a ``Script`` that runs on either."""

import json
import sys

from benchmarks import graphs
from dsp_blocks import Scenario

link = Scenario(estimator="blind", placement="inline", chunk=100, frames=40)
for graph, changes in map(json.loads, sys.stdin):
    print(getattr(graphs, graph)(link.replace(**changes))(), flush=True)
