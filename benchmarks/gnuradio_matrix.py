"""Prints the seconds that GNU Radio's matrix multiply takes for one symbol. Run it with GNU Radio's own Python."""

import os
import sys
import time

from gnuradio import blocks, gr

antennas, users = map(int, sys.argv[1:])
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
matrix = [[complex(antenna + 1, user + 1) for user in range(users)] for antenna in range(antennas)]
graph, multiply = gr.top_block(), blocks.multiply_matrix_cc(matrix, gr.TPP_DONT)
source, sink = blocks.null_source(gr.sizeof_gr_complex), blocks.null_sink(gr.sizeof_gr_complex)
for user in range(users):
    graph.connect((source, user), (multiply, user))
for antenna in range(antennas):
    graph.connect((multiply, antenna), (sink, antenna))
graph.start()
time.sleep(0.1)
start, before = time.perf_counter(), multiply.nitems_written(0)
time.sleep(0.4)
print((time.perf_counter() - start) / (multiply.nitems_written(0) - before))
graph.stop()
graph.wait()
