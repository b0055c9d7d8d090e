"""What the page is told is what the link did."""

import base64
import contextlib
import time

import numpy as np
import pytest
import zmq

from dsp_blocks import constellation
from flowgraphs import run
from flowgraphs._jobs.scored import ScoredLink
from flowgraphs._runtime import pack
from flowgraphs._scope.board import Board
from flowgraphs._scope.diagram import Diagram
from flowgraphs._scope.scope import Scope
from flowgraphs._scope.tap import POINT_SCALE, gain_trace, symbol_trace
from flowgraphs._stations.base_station import BaseStationProgram
from flowgraphs._stations.user import UserProgram
from hw._radio.blocks import Air
from tests.adapters.stations import SMALL as ON_THE_AIR, air, on_the_air
from tests.scope.browser import wait_for
from tests.scope.rig import SMALL, Page

ONE_FRAME = SMALL.replace(frames=1, symbol_rate=0, snr_down=8, chunk=7)


def first_frame(scenario):
    """The page's state and the run's own report, for a run of one frame."""
    link = ScoredLink(scenario)
    with Scope(0, announce=lambda _: None) as scope:
        scope.attach(link.graph, link.receptions, "")
        result = link.run()
        state = Page(scope.address).live("rows=4")
    return state, result


def as_complex(points):
    return (np.frombuffer(points, "<i2") / POINT_SCALE).view(complex)


def test_figures_are_those_of_the_probes_that_score_the_run():
    state, result = first_frame(ONE_FRAME.replace(code_rate=0.6, uplink=True, user_workers="each"))
    scored = result["estimators"] | {"uplink": result["uplink"]}
    assert [column["name"] for column in state["setup"]["columns"]] == list(scored)
    block_errors = set()
    for row in state["rows"]:
        for column, (panel, figures) in enumerate(zip(row["panels"], scored.values(), strict=True)):
            own = figures["users"][row["user"]]
            assert panel["evm"] == pytest.approx(own["evm_median"], rel=0.01)  # the probe's histogram is good to 1%
            assert state["evm"][column][row["user"]] == pytest.approx(panel["evm"], abs=1e-4)
            assert panel["ser"] == pytest.approx(own["ser"])
            assert panel["block_errors"] == own["block_error_rate"]
            block_errors.add(panel["block_errors"])
    assert block_errors == {0, 1}
    assert [rows[0][1] for rows in state["history"]] == [panel["evm"] for panel in state["rows"][0]["panels"]]


def test_the_genies_estimate_is_the_truth_also_as_the_channel_ages():
    state, _ = first_frame(ONE_FRAME.replace(estimator="genie,mean", doppler=0.002))
    genie, mean = state["rows"][1]["panels"]
    assert genie["gain"] == genie["true_gain"] == mean["true_gain"]
    assert len(set(genie["gain"]["running"])) == 100 and len(set(mean["gain"]["running"])) == 1
    assert genie["gain"]["running"][-1] == genie["gain"]["last"][0]


def test_points_are_each_users_own_symbols():
    state, _ = first_frame(ONE_FRAME.replace(estimator="genie", snr_down=60, snr_up=60, beta_db=(0, -60, 0)))
    for row, clean in zip(state["rows"], (True, False, True), strict=True):
        points = as_complex(base64.b64decode(row["panels"][0]["points"]))
        distance = np.abs(points[:, None] - constellation("16qam")).min(axis=1)
        assert len(points) == 500 and (np.median(distance) < 0.02) == clean


def test_without_the_truth_evm_is_from_the_nearest_point():
    sent = constellation("qpsk")[np.random.default_rng(0).integers(4, size=(11, 5, 3))]
    trace = symbol_trace(sent * np.float32([1.1, 0.8, -1]), None, "qpsk")
    assert trace["evm"] == pytest.approx([0.1, 0.2, 0], abs=1e-6) and "ser" not in trace
    assert set(symbol_trace(sent, None, "gaussian")) == {"points"}


def test_gaussian_symbols_show_their_error():
    sent = np.random.default_rng(0).normal(size=(11, 5, 6)).astype(np.float32).view(np.complex64)
    trace = symbol_trace(sent + np.complex64([0.25, 0.5j, 100]), sent, "gaussian")
    for points, error in zip(trace["points"], [0.25, 0.5j, 7.9], strict=True):
        assert as_complex(points.tobytes()) == pytest.approx(np.full(55, error), abs=1e-3)


def test_a_long_slot_is_thinned_and_keeps_its_end():
    running = gain_trace(np.arange(1, 1281).reshape(-1, 1, 1), 1280)["running"][0]
    assert running.tolist() == list(range(10, 1281, 10))


@pytest.mark.parametrize("placement", ["inline", "threads", "processes"])
@pytest.mark.slow
def test_the_tap_works_in_every_placement_and_changes_no_result(placement):
    scenario = ONE_FRAME.replace(frames=6, placement=placement)
    state, result = first_frame(scenario)
    assert result["estimators"] == run(scenario.replace(placement="inline"))["estimators"]
    assert all(0 < panel["evm"] < 2 for row in state["rows"] for panel in row["panels"])


def test_a_tap_that_nobody_reads_stalls_nothing(monkeypatch):
    monkeypatch.setattr("flowgraphs._scope.tap.SHORTEST_PAUSE", 0)
    monkeypatch.setattr("flowgraphs._scope.tap._SHARE", 1e9)
    link = ScoredLink(ONE_FRAME.replace(frames=50))
    with Scope(0, announce=lambda _: None) as scope:
        scope.attach(link.graph, link.receptions, "")
    assert link.run()["frames"]["received"] == 50


def test_a_lost_frame_is_not_shown_and_the_next_is(monkeypatch):
    work = Air.work
    monkeypatch.setattr("flowgraphs._scope.tap.SHORTEST_PAUSE", 0)
    monkeypatch.setattr("flowgraphs._scope.tap._SHARE", 1e9)
    monkeypatch.setattr(Air, "work", lambda air, chunk: work(air, chunk) if chunk.frame or chunk.offset < 50 else None)
    link = ScoredLink(ONE_FRAME.replace(frames=2))
    with Scope(0, announce=lambda _: None) as scope:
        scope.attach(link.graph, link.receptions, "")
        assert link.run()["frames"]["lost"] == 1
        state = wait_for(lambda: (state := Page(scope.address).state())["history"][0] and state)
    assert state["rows"][0]["panels"][0]["frame"] == 1 and len(state["history"][0]) == 1


def test_a_trace_that_comes_while_the_page_is_answered_waits_for_the_next_answer(monkeypatch):
    with contextlib.closing(Board()) as board, zmq.Context() as context, context.socket(zmq.PUSH) as tap:
        outlet, look = board.renew(), board._panel
        tap.connect(outlet.address)
        trace = symbol_trace(np.ones((2, 3, 1), np.complex64), None, "gaussian")

        def look_and_be_overtaken(name, user):
            panel = look(name, user)
            tap.send(outlet.ticket + pack({"frame": 7, "first_user": 0, "traces": {name: trace}}))
            time.sleep(0.1)
            return panel

        with monkeypatch.context() as patch:
            patch.setattr(board, "_panel", look_and_be_overtaken)
            view = board.view(["em"], [0], [0], -1)
        assert view["rows"][0]["panels"] == [None] and view["history"] == [[]]
        assert wait_for(lambda: board.view(["em"], [0], [0], -1)["rows"][0]["panels"][0])["frame"] == 7


def test_the_diagram_does_not_grow_with_the_users_and_shows_the_worst_of_a_box():
    def diagram(users):
        return Diagram(ScoredLink(SMALL.replace(users=users, user_workers="each")).graph.shape())

    few, many = diagram(2), diagram(12)
    boxes = many.layout["boxes"]
    assert many.layout["arrows"] == few.layout["arrows"]
    assert all(boxes[start]["column"] < boxes[end]["column"] for start, end in many.layout["arrows"])
    figures = many.figures(
        {
            "Receiver mean": {"symbols_per_second": 5, "busy": 0.25, "queue": 1, "latency_us": None},
            "Receiver blind 7": {"symbols_per_second": 9, "busy": 0.5, "queue": 3, "latency_us": 20},
        }
    )
    box = [box["label"] for box in boxes].index("Receiver ×24")
    assert figures[box] == {"symbols_per_second": 5, "busy": 0.75, "queue": 3, "latency_us": 20}


def test_both_ends_show_themselves_on_the_air():
    scenario = ON_THE_AIR.replace(uplink=True, frames=10**6)
    with air(scenario) as radio, Scope(0, lambda _: None) as first, Scope(0, lambda _: None) as second:
        ends = {first: BaseStationProgram(scenario, radio), second: UserProgram(scenario, radio, 1)}
        for scope, end in ends.items():
            scope.attach(end.graph, end.receptions, end.name, end.status)
        with on_the_air(*ends.values()):
            for page in (Page(scope.address) for scope in ends):
                wait_for(lambda page=page: page.live("user=1")["rows"][0]["panels"][0]["block_errors"] == 0)
                state = page.live("user=1")
                assert state["rows"][0]["panels"][0]["evm"] < 0.2 and state["status"]["heard"] > 0
