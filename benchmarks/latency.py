"""One-symbol latency, bits in to decision out, against a bare pyzmq relay with the same hops, sizes and timing."""

import statistics

import dsp_blocks as dsp
from benchmarks.relay import relay_delays
from benchmarks.timing import show
from flowgraphs import Flowgraph
from flowgraphs._jobs.latency_probe import LatencyProbe, latency_us
from flowgraphs._links.link import add_link
from flowgraphs._links.payload import add_payload
from flowgraphs._runtime.histogram import Histogram

ROUNDS, TIMED_FRAMES = 7, 15
SETTINGS = {"subbands": 1, "chunk": 1, "estimator": "blind", "symbol_rate": 2000, "frames": 3 + TIMED_FRAMES}


def link(scenario: dsp.Scenario) -> dict[str, float | None]:
    """Source, mapper and precoder; then the channel; then the receiver and demapper. Nothing is scored."""
    graph = Flowgraph(scenario)
    receiver = add_link(graph, add_payload(graph)).banks[0][0].equalised
    demapper = dsp.Demapper(scenario)
    graph.connect(receiver, demapper, probe := LatencyProbe(demapper.output))
    return latency_us([graph.run().report(probe)])


def relay(scenario: dsp.Scenario) -> dict[str, float | None]:
    """One symbol of all antennas on the first hop, and of all users on the second, whenever the link has one."""
    period = scenario.coherence_symbols
    positions = range(scenario.frame.start(dsp.Slot.DOWNLINK_DATA), period)
    offsets = [round(1e9 * (n * period + p) / scenario.symbol_rate) for n in range(TIMED_FRAMES) for p in positions]
    histogram = Histogram()
    histogram.fresh += relay_delays(offsets, 8 * scenario.antennas, 8 * scenario.users)
    return histogram.percentiles_us()


def main() -> None:
    scenario = dsp.Scenario(**SETTINGS)
    trials = {
        "bare relay": lambda: relay(scenario),
        "processes": lambda: link(scenario.replace(placement="processes")),
        "inline": lambda: link(scenario.replace(placement="inline")),
    }
    rounds = [{name: trial() for name, trial in trials.items()} for _ in range(ROUNDS)]
    print(f"  100×10, one symbol every {1e6 / scenario.symbol_rate:g} µs; each figure is the median of {ROUNDS} rounds")
    figures = {
        (name, point): statistics.median(results[name][point] for results in rounds)
        for name in trials
        for point in ("p50", "p99")
    }
    for (name, point), value in figures.items():
        show(f"{name}, {point}", value, "µs")
    for name, point, most in (("processes", "p50", 1.5), ("processes", "p99", 2), ("inline", "p50", 1)):
        ratio = figures[name, point] / figures["bare relay", point]
        show(
            f"{name} over the bare relay, {point}",
            ratio,
            f"×   target ≤ {most}: {'met' if ratio <= most else 'MISSED'}",
        )


if __name__ == "__main__":
    main()
