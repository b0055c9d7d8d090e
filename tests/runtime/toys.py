"""Small blocks whose results can be worked out by hand, and a chain of them in three groups."""

import ctypes
import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import dsp_blocks as dsp
from flowgraphs import Flowgraph

SYMBOLS = 11  # in the downlink slot; the frame has 20


def scenario(**changes):
    small = dict(antennas=3, users=2, coherence_symbols=20, downlink_symbols=SYMBOLS, estimator="mean", subbands=1)
    return dsp.Scenario(**small | dict(frames=8, chunk=4) | changes)


class Counter(dsp.Source):
    """Every sample of a symbol is ``100 · frame + offset``."""

    def __init__(self, width=5):
        self.output = dsp.Output(width, dtype=np.float32)
        self.begun = []

    def work(self, span):
        if span.offset == 0:
            self.begun.append(span.frame)
        out = self.output.buffer(span.count)
        out[:] = (100 * span.frame + span.offset + np.arange(span.count))[:, None]
        self.output.send(out, span)


class Doubler(dsp.Block):
    """Calls ``event`` as the frame ``at`` begins."""

    def __init__(self, width=5, at=None, event=None):
        self.input, self.output = dsp.Input(width, dtype=np.float32), dsp.Output(width, dtype=np.float32)
        self.at, self.event = at, event

    def work(self, chunk):
        if self.event and chunk.offset == 0 and self.at in (None, chunk.frame):
            self.event()
        self.output.send(np.multiply(chunk.samples, 2, out=self.output.buffer(chunk.count)), chunk)


class Keeper(dsp.Block):
    """Keeps the least and greatest sample of each symbol. With a ``folder``, it leaves marks there as it goes."""

    def __init__(self, width=5, folder=None):
        self.input = dsp.Input(width, dtype=np.float32)
        self.rows, self.frames, self.stamps, self.folder = [], [], [], folder

    def work(self, chunk):
        self.rows += zip(chunk.samples.min(1).tolist(), chunk.samples.max(1).tolist(), strict=True)
        self.stamps.append(chunk.stamp_ns)

    def end_frame(self, frame):
        self.frames.append(frame)
        if self.folder and frame == 4:
            Path(self.folder, "streaming").touch()

    def stop(self):
        if self.folder:
            Path(self.folder, "stopped").touch()

    def report(self):
        return {"rows": np.array(self.rows), "frames": self.frames, "stamps": self.stamps, "pid": os.getpid()}


def chain(scenario, width=5, at=None, event=None, folder=None, **options):
    graph = Flowgraph(scenario, **options)
    source, middle, sink = Counter(width), Doubler(width, at, event), Keeper(width, folder)
    graph.connect(graph.add(source, "first"), graph.add(middle, "middle"), graph.add(sink, "last"))
    return SimpleNamespace(graph=graph, source=source, middle=middle, sink=sink)


def expected_rows(frames):
    return [[2 * (100 * frame + offset)] * 2 for frame in frames for offset in range(SYMBOLS)]


def send_signal(number, clock_file):
    Path(clock_file).write_text(str(time.monotonic()))
    os.kill(os.getpid(), number)
    if number == signal.SIGKILL:
        time.sleep(60)


def hold_the_gil(seconds):
    """Keep every Python thread of this process from running, as a compiler can."""
    ctypes.PyDLL(None).usleep(int(1e6 * seconds))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
