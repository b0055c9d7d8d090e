"""One turn of ``benchmarks.throughput`` against the previous release, as a script that runs on either."""

import json

from benchmarks import graphs
from benchmarks.timing import median_times
from dsp_blocks import Scenario

link = Scenario(estimator="blind", placement="inline", chunk=100, subbands=100, frames=40)
shared = link.replace(placement="threads", subbands=300)
trials = {
    "Base station, one core": graphs.base_station(link),
    "Whole link, one core": graphs.whole_link(link),
    "Base station, two cores": graphs.base_station(shared.replace(base_station_workers=2)),
    "Whole link, two cores": graphs.whole_link(shared),
}
print(json.dumps(median_times(trials, rounds=5)))
