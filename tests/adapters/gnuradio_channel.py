"""A channel made of GNU Radio's own blocks. It runs under the system's Python until its input closes.

The argument is JSON: `ends`, each with the `tx` and `rx` addresses of a radio and its `channels`; the `matrix` between
all their channels, as (real, imaginary) pairs; and optionally `pattern`, `tags`, `noise` and `delay`.
"""

import json
import os
import sys

import pmt
from gnuradio import analog, blocks, gr, zeromq

settings = json.loads(sys.argv[1])
tags = settings.get("tags", False)
make_source, make_sink = {
    "push": (zeromq.pull_source, zeromq.push_sink),
    "pub": (zeromq.sub_source, zeromq.pub_sink),
    "rep": (zeromq.req_source, zeromq.rep_sink),
}[settings.get("pattern", "push")]
ITEM = gr.sizeof_gr_complex
SOURCE_WAIT = 500  # ms. A source that times out with nothing is left asleep for a quarter of a second.


def tagger():
    """Adds zeros that carry tags of every kind that GNU Radio can serialise."""
    values = [
        pmt.to_pmt(value)
        for value in (True, False, None, 7, 2**40, 1.5, 2j, "text", (1, 2.0), [1, "a"], {"k": 1, "l": 2})
    ]
    values += [pmt.from_uint64(5), pmt.cons(pmt.PMT_T, pmt.PMT_F)]
    kinds = ["u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"]
    values += [getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3]) for kind in kinds]
    marks = [gr.python_to_tag((9 * n, pmt.intern("key"), value, pmt.intern("test"))) for n, value in enumerate(values)]
    return blocks.vector_source_c([0] * 500, True, 1, marks)


graph = gr.top_block()
mixer = blocks.multiply_matrix_cc([[complex(*pair) for pair in row] for row in settings["matrix"]], gr.TPP_DONT)
port = 0
for end in settings["ends"]:
    width = end["channels"] // len(end["tx"])
    for tx, rx in zip(end["tx"], end["rx"], strict=True):
        split, join = blocks.vector_to_streams(ITEM, width), blocks.streams_to_vector(ITEM, width)
        graph.connect(make_source(ITEM, width, tx, SOURCE_WAIT, tags), split)
        graph.connect(join, make_sink(ITEM, width, rx, 10, tags))
        for lane in range(width):
            add = blocks.add_cc()
            graph.connect((split, lane), (mixer, port))
            graph.connect((mixer, port), blocks.delay(ITEM, settings.get("delay", 0)), add, (join, lane))
            graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, settings.get("noise", 0), port + 1), (add, 1))
            if tags:
                graph.connect(tagger(), (add, 2))
            port += 1
graph.start()
print("running", flush=True)
sys.stdin.read()
os._exit(0)  # stopping in order would wait for the sources
