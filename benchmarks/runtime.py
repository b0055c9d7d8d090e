"""The processor time that the runtime itself takes, on blocks that do nothing, against the previous release.

Run as a script with a placement, it prints one trial as JSON.
"""

import json
import statistics
import sys
import time

import dsp_blocks as dsp
from flowgraphs import Flowgraph

ROUNDS, WARM_UP = 5, 5
SLOT, SMALL_CHUNK = 100, 5  # symbols


class Maker(dsp.Source):
    def __init__(self) -> None:
        self.output = dsp.Output(4, 3)

    def work(self, span: dsp.Span) -> None:
        self.output.send(self.output.buffer(span.count), span)


class Passer(dsp.Block):
    def __init__(self, inputs: int) -> None:
        self.inputs = [dsp.Input(4, 3) for _ in range(inputs)]
        self.output = dsp.Output(4, 3)

    def work(self, *chunks: dsp.Chunk) -> None:
        self.output.send(self.output.buffer(chunks[0].count), chunks[0])


def frame_seconds(placement: str, chunk: int, frames: int) -> float:
    """Of all threads. Three groups stand in a row, and the last also hears the first, as in the link."""
    graph = Flowgraph(dsp.Scenario(estimator="mean", placement=placement, chunk=chunk, frames=frames))
    first, middle, last = graph.add(Maker(), "first"), graph.add(Passer(1), "middle"), graph.add(Passer(2), "last")
    graph.connect(first, middle.inputs[0])
    graph.connect(middle, last.inputs[0])
    graph.connect(first, last.inputs[1])
    marks: list[float] = []
    graph.run(lambda done: done in (WARM_UP, frames) and marks.append(time.process_time()))
    return (marks[1] - marks[0]) / (frames - WARM_UP)


def trial(placement: str) -> dict[str, float]:
    """Of short turns, the lower quartile: a shared core slows by half from one moment to the next."""
    turns = [(frame_seconds(placement, SLOT, 400), frame_seconds(placement, SMALL_CHUNK, 60)) for _ in range(12)]
    whole, cut = (statistics.quantiles(times)[0] for times in zip(*turns, strict=True))
    return {"a frame of one chunk": whole, "each further chunk": (cut - whole) / (SLOT // SMALL_CHUNK - 1)}


def main() -> None:
    from benchmarks.released import HERE, Script, released_tree
    from benchmarks.timing import show

    scripts = [Script(tree, "runtime.py", "trials") for tree in (HERE, released_tree())]
    for placement in ("inline", "threads"):
        rounds = [[script(placement) for script in scripts] for _ in range(ROUNDS)]
        for name in rounds[0][0]:
            now = statistics.median(ours[name] for ours, _ in rounds)
            show(f"{placement}, {name}", 1e6 * now, "µs")
            if released_tree():
                show("  of the previous release's", now / statistics.median(theirs[name] for _, theirs in rounds))


if __name__ == "__main__":
    if not sys.argv[1:]:
        main()
    else:
        for line in sys.stdin:
            print(json.dumps(trial(*json.loads(line))), flush=True)
