"""Wiring, back-pressure, the end of a stream and the meters, on blocks whose results are known by hand."""

import abc
import inspect
import os
import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

import dsp_blocks as dsp
import hw
from flowgraphs import Flowgraph
from flowgraphs._jobs.scored import ScoredLink
from tests.runtime.toys import SYMBOLS, Counter, Doubler, Keeper, chain, expected_rows, scenario, wait_for

LOCAL = ("inline", "threads")


class Adder(dsp.Block):
    def __init__(self):
        self.left, self.right = dsp.Input(5, dtype=np.float32), dsp.Input(5, dtype=np.float32)
        self.output = dsp.Output(5, dtype=np.float32)

    def work(self, left, right):
        self.output.send(left.samples + right.samples, left)


@pytest.mark.parametrize("placement", [*LOCAL, "processes"])
def test_an_own_block_gets_every_sample_in_order(placement):
    class Same(Doubler):  # local, so that it must travel by value as a script's class does
        pass

    width = 4099  # chunks of 4 symbols take a message part of their own, and the last, of 3, does not
    graph, sink = Flowgraph(scenario(placement=placement), first_frame=7), Keeper(width)
    graph.connect(graph.add(Counter(width), "ends"), graph.add(Same(width), "middle"), graph.add(sink, "ends"))
    graph.measure()
    outcome = graph.run()
    report = outcome.report(sink)
    assert report["rows"].tolist() == expected_rows(range(7, 15))
    assert (report["frames"], outcome.frames_sent, outcome.next_frame) == (list(range(7, 15)), 8, 15)
    assert (report["pid"] != os.getpid()) == (placement == "processes")
    assert outcome.figures().keys() == {"Counter", "Same", "Keeper"}


def loop(graph):
    adder, doubler = Adder(), Doubler()
    graph.connect(Counter(), adder.left)
    graph.connect(adder, doubler, adder.right)


def twice(graph):
    graph.connect(Counter(), sink := Keeper())
    graph.connect(Counter(), sink)


@pytest.mark.parametrize(
    ("wire", "words"),
    [
        (
            lambda graph: graph.connect(Counter(5), Keeper(6)),
            r"Counter.output gives float32 \(5,\).*Keeper.input takes",
        ),
        (lambda graph: graph.connect(Counter(), Adder().left), "Adder.right is not connected"),
        (lambda graph: graph.connect(Keeper(), Counter()), "Keeper offers no output"),
        (lambda graph: graph.connect(Doubler(), Keeper()), "no source"),
        (lambda graph: graph.connect(Counter, Keeper()), "not a block"),
        (loop, "is a loop"),
        (twice, "connected already"),
    ],
)
def test_wrong_wiring_is_refused_by_name(wire, words):
    graph = Flowgraph(scenario())
    with pytest.raises(dsp.InputError, match=words):
        wire(graph)
        graph.run()


def test_a_block_runs_once():
    first, second, source = Flowgraph(scenario()), Flowgraph(scenario()), Counter()
    first.connect(source, Keeper())
    first.run()
    with pytest.raises(dsp.InputError, match="Counter has run"):
        second.connect(source, Keeper())


@pytest.mark.parametrize("measured", [False, True])
def test_samples_that_are_returned_and_not_sent_are_a_fault(measured):
    class Returner(Doubler):
        def work(self, chunk):
            return chunk.samples if chunk.frame == 5 else None

    graph = Flowgraph(scenario(placement="inline"))
    graph.connect(Counter(), Returner())
    if measured:
        graph.measure()
    with pytest.raises(dsp.RunError, match=r"Returner failed: .* self\.output\.send"):
        graph.run()


def test_a_graph_runs_once():
    graph = chain(scenario(placement="inline")).graph
    graph.run()
    with pytest.raises(dsp.InputError, match="has run"):
        graph.run()


def test_a_block_that_cannot_travel_is_refused(socket_folder):
    toy = chain(scenario(placement="processes"))
    toy.middle.lock = threading.Lock()
    with pytest.raises(dsp.InputError, match="cannot go to another process"):
        toy.graph.run()
    assert not list(socket_folder.iterdir())


@pytest.mark.parametrize("in_flight", [1, 3])
def test_a_slow_block_holds_the_source_back_and_nothing_is_lost(in_flight):
    furthest = []

    def dawdle():
        wait_for(lambda: toy.source.begun[-1] >= 4 + in_flight - 1)
        time.sleep(0.1)
        furthest.append(toy.source.begun[-1])

    toy = chain(scenario(frames=12), at=4, event=dawdle, frames_in_flight=in_flight)
    assert toy.graph.run().report(toy.sink)["rows"].tolist() == expected_rows(range(12))
    assert furthest == [4 + in_flight - 1]


def test_a_block_or_a_radio_that_it_holds_limits_the_frames_in_flight():
    def in_flight(link, **attributes):
        toy = chain(link)
        vars(toy.middle).update(attributes)
        return toy.graph._plan().schedule.frames_in_flight

    link = dsp.Scenario(antennas=3, users=2, waveform="ofdm")
    wrapper = hw.Loopback(scenario()).users
    assert in_flight(link) == in_flight(link, radio=wrapper) == 3
    assert in_flight(link, most_frames_in_flight=2) == 2
    wrapper.inner = [hw.BaseStationModem(link, hw.Ether(link).base_station), wrapper]
    assert in_flight(link, radio=wrapper) == 1
    with pytest.raises(dsp.InputError, match=r"Doubler\.most_frames_in_flight"):
        in_flight(link, most_frames_in_flight=0)


def test_a_kept_group_stays_in_this_process_uncopied(socket_folder):
    toy = chain(scenario(placement="processes"))
    toy.graph.connect(toy.source, toy.graph.add(direct := Keeper(), "last"))
    toy.sink.lock = threading.Lock()
    toy.graph.keep("first", "last")
    outcome = toy.graph.run()
    assert [list(row) for row in toy.sink.rows] == expected_rows(range(8)) == (2 * np.array(direct.rows)).tolist()
    assert outcome.report(toy.sink)["pid"] == os.getpid() and not list(socket_folder.iterdir())
    with pytest.raises(dsp.InputError, match="no group 'radio'"):
        (graph := chain(scenario()).graph).keep("radio")
        graph.run()


@pytest.mark.parametrize("placement", LOCAL)
def test_a_source_that_is_not_ready_waits_for_what_comes_back(placement):
    class Patient(Counter):
        def ready(self, frame):
            return len(sink.frames) == frame

        def work(self, span):
            assert len(sink.frames) == span.frame
            super().work(span)

    graph, sink = Flowgraph(scenario(placement=placement)), Keeper()
    graph.connect(graph.add(Patient(), "ends"), graph.add(Doubler(), "middle"), graph.add(sink, "ends"))
    assert graph.run().report(sink)["rows"].tolist() == expected_rows(range(8))


def test_a_port_brings_its_block_along_however_the_block_was_written():
    class Fan(Counter, abc.ABC):
        def __init__(self, copies, *, width=5):
            self.outputs = []
            for _ in range(copies):
                self.outputs.append(dsp.Output(width, dtype=np.float32))
            self.output, self.begun = self.outputs[-1], []

    graph = Flowgraph(scenario(placement="inline"))
    graph.connect(Fan(2).outputs[1], sink := Keeper())
    assert graph.run().report(sink)["frames"] == list(range(8))
    assert str(inspect.signature(Fan)) == "(copies, *, width=5)"


@pytest.mark.parametrize("placement", LOCAL)
def test_a_source_can_end_the_run(placement):
    toy = chain(scenario(placement=placement, frames=1000), at=5, event=lambda: setattr(toy.source, "finished", True))
    outcome = toy.graph.run()
    assert 6 <= outcome.frames_sent <= 11
    assert outcome.report(toy.sink)["rows"].tolist() == expected_rows(range(outcome.frames_sent))


@pytest.mark.parametrize("placement", LOCAL)
def test_another_thread_watches_and_stops_and_the_next_graph_goes_on(placement):
    toy, seen = chain(scenario(placement=placement, frames=10**9), event=lambda: time.sleep(0.005)), {}

    def watch():
        try:
            wait_for(lambda: len(toy.graph.figures()) == 3)
            seen.update(toy.graph.figures())
        finally:
            toy.graph.stop()

    toy.graph.measure()
    threading.Thread(target=watch).start()
    outcome = toy.graph.run()
    rest = chain(scenario(placement=placement), first_frame=outcome.next_frame)
    rows = [*outcome.report(toy.sink)["rows"].tolist(), *rest.graph.run().report(rest.sink)["rows"].tolist()]
    assert rows == expected_rows(range(outcome.frames_sent + 8))
    assert seen["Doubler"]["latency_us"] >= 5000 or placement == "inline"
    assert 0 < seen["Doubler"]["symbols_per_second"] <= 1.2 * SYMBOLS / 0.005


def test_meters_charge_time_to_the_block_that_spent_it():
    toy = chain(scenario(placement="inline"), event=lambda: time.sleep(0.04))
    toy.graph.measure()
    figures = toy.graph.run().figures()
    assert figures["Doubler"]["busy"] > 0.6 > figures["Counter"]["busy"] + figures["Keeper"]["busy"]
    assert sum(block["busy"] for block in figures.values()) <= 1
    assert figures["Keeper"]["latency_us"]["max"] >= 40_000


@pytest.mark.parametrize("placement", ["inline", "threads"])
def test_meters_that_read_some_frames_estimate_the_whole(placement):
    toy = chain(scenario(placement=placement, frames=120), event=lambda: time.sleep(0.003))
    toy.graph.measure(every=7)
    outcome = toy.graph.run()
    rate = outcome.figures()["Doubler"]["symbols_per_second"]
    assert 1 / 2 < rate / (SYMBOLS * outcome.frames_per_second) < 2  # and not a seventh


def test_meters_see_the_queue_at_a_stalled_block():
    def stall():
        wait_for(lambda: toy.source.begun[-1] == 6)
        time.sleep(0.3)

    toy = chain(scenario(frames=7), at=4, event=stall)
    toy.graph.measure()
    assert toy.graph.run().figures()["Doubler"]["queue"] in (7, 8)  # three frames of three chunks, less those taken


def test_the_shape_names_blocks_groups_and_ports():
    shape = chain(scenario(placement="inline")).graph.shape()
    assert [(block["name"], block["group"]) for block in shape["blocks"]] == [
        ("Counter", "first"),
        ("Doubler", "middle"),
        ("Keeper", "last"),
    ]
    carries = "float32 (5,) per symbol"
    assert shape["streams"][1] == {"from": "Doubler", "output": "output", "to": "Keeper", "input": "input"} | {
        "carries": carries
    }


@pytest.mark.parametrize("placement", LOCAL)
def test_the_steady_state_allocates_no_sample_buffers(placement):
    """The smallest stream of this link, one slot of labels, is twice the growth allowed at any moment."""
    link = dsp.Scenario(antennas=9, users=5, subbands=1009, chunk=100, frames=14, estimator="mean,blind,genie")
    growth = []

    def watch(frames):
        if frames == 6:
            tracemalloc.start()
        elif frames == 11:
            growth.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    ScoredLink(link.replace(placement=placement)).run(watch)
    assert growth[0] < 100 * 1009 * 5 / 2


def test_threads_lose_no_wake_up_however_often_they_are_switched():
    toy, usual = chain(scenario(frames=1500), frames_in_flight=2), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        assert toy.graph.run().report(toy.sink)["rows"].tolist() == expected_rows(range(1500))
    finally:
        sys.setswitchinterval(usual)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), max_size=30))
def test_an_output_reuses_its_latest_buffers_that_nobody_reads(frames):
    """In each frame, readers catch up by some frames, and the block takes some buffers."""
    output, finished, owners = dsp.Output(5), 0, {}
    output._frames_finished = lambda: finished
    for frame, (caught_up, buffers) in enumerate(frames):
        finished = max(frame - 2, min(frame, finished + caught_up))
        warm = len(output._pools) == 3
        taken = [id(output.buffer(4)) for _ in range(buffers)]
        assert all(owners.get(buffer, -1) < finished for buffer in taken) and len(set(taken)) == buffers
        if taken and owners and warm and finished == frame:
            assert owners[taken[0]] == max(owners.values())
        owners |= dict.fromkeys(taken, frame)
        output._end_frame(3)
    assert len(owners) <= 3 * 2


@pytest.mark.parametrize("placement", ["threads", "processes"])
def test_a_peer_gets_a_chunk_before_its_sender_works_on_it(placement, tmp_path):
    graph, seen = Flowgraph(scenario(placement=placement, frames=1, chunk=SYMBOLS)), tmp_path / "seen"
    source = graph.add(Counter(), "here")
    graph.connect(source, Doubler(event=lambda: wait_for(seen.exists, 30)), sink := Keeper())
    graph.connect(source, graph.add(Doubler(event=seen.touch), "there"))
    graph.keep("here")
    assert graph.run().report(sink)["rows"].tolist() == expected_rows([0])


def test_an_output_allocates_nothing_when_its_readers_first_fall_behind():
    output, finished, buffers = dsp.Output(5), 0, []
    output._frames_finished = lambda: finished
    for frame in range(9):
        finished = frame if frame < 6 else 5 + (frame == 8)
        buffers.append(output.buffer(4))
        output._end_frame(3)
    assert {id(buffer) for buffer in buffers[3:]} <= {id(buffer) for buffer in buffers[:3]}
