"""The modem as blocks: what streams when, and that chunks, workers and placement change no sample."""

import functools
import itertools
import tracemalloc

import numpy as np
import pytest

import dsp_blocks as dsp
from dsp_blocks import InputError, Scenario
from dsp_blocks._parts import layout_of
from flowgraphs import BaseStationProgram, find_rate, measure_latency, run
from flowgraphs._jobs.paced_radio import PacedRadio, emulate_uplink
from hw import Ether
from hw._radio import PADDING

LINK = Scenario(
    impairments="typical", antennas=11, users=3, subbands=17, coherence_symbols=70, downlink_symbols=38,
    channel="rayleigh", snr_up=15, snr_down=25, estimator="em", placement="inline",
)  # fmt: skip
FRAMES = 9
uplink_of = functools.cache(emulate_uplink)


class Memory(PacedRadio):
    """An emulated uplink with no pace. It keeps each part that is sent, and notes it in ``events``."""

    def __init__(self, scenario):
        super().__init__(scenario, uplink_of(LINK.replace(uplink=scenario.uplink)), None)
        self.parts, self.events = [], []

    def transmit_part(self, samples, time, last):
        self.parts.append((time, samples.copy(), last))
        self.events.append("radio")


def station(**changes):
    scenario = LINK.replace(calibration="off", frames=FRAMES, **changes)
    return BaseStationProgram(scenario, radio := Memory(scenario)), radio


def sent(**changes):
    program, radio = station(**changes)
    result = program.run()
    return np.concatenate([samples for _, samples, _ in radio.parts]), result["receivers"]


def test_each_ofdm_symbol_reaches_the_radio_before_the_next_is_precoded_all_in_one_padded_burst():
    program, radio = station(chunk=4)
    program.graph.block("Precoder").output.listeners.append(lambda _: radio.events.append("precoder"))
    program.run()
    layout, parts = layout_of(LINK), radio.parts[-13:]
    assert radio.events[-23:] == ["radio"] * 2 + ["precoder", "radio"] * 10 + ["radio"]
    assert [len(samples) for _, samples, _ in parts] == [PADDING, 5 * 112, *[112] * 10, PADDING]
    assert [last for _, _, last in parts] == [False] * 12 + [True]
    assert parts[1][0] == layout.start(FRAMES - 1) + layout.beacon
    assert all(time + len(samples) == following[0] for (time, samples, _), following in itertools.pairwise(parts))
    assert not (parts[0][1].any() or parts[-1][1].any())


@pytest.mark.parametrize(
    "changes",
    [
        {"chunk": 4},
        {"chunk": 8, "placement": "threads", "base_station_workers": 3},
        pytest.param({"chunk": 12, "placement": "processes", "base_station_workers": 2}, marks=pytest.mark.slow),
    ],
)
def test_chunks_workers_and_placement_change_no_sample(changes):
    (expected, heard), (samples, figures) = sent(uplink=True), sent(uplink=True, **changes)
    np.testing.assert_allclose(samples, expected, atol=1e-5)
    assert [user["packets"] for user in figures["uplink zf"]] == [6, 5, 4]  # user k joins in frame k + 3
    assert all(user["packets"] - user["crc_failures"] >= 4 for user in figures["uplink zf"])
    assert figures["uplink zf"][0] == pytest.approx(heard["uplink zf"][0], rel=1e-3)


@pytest.mark.parametrize("uplink", [False, True])
@pytest.mark.parametrize("part", ["ranging", "pilots", "uplink_data"])
def test_a_frames_state_tells_of_a_loss_and_nothing_more_of_that_frame_is_read(part, uplink):
    (program, radio), layout = station(uplink=uplink), layout_of(LINK)
    lost, receive, reads, states = layout.start(6) + getattr(layout, part), radio.receive, [], []

    def lossy(out, time):
        reads.append(time)
        return receive(out, time) and not time <= lost < time + len(out)

    radio.receive = lossy
    last = program.graph.block("Radio in, data" if uplink else "Radio in")
    last.state.listeners.append(lambda chunk: states.append(chunk.samples.item()))
    frames, spoilt = program.run()["frames"], uplink or part != "uplink_data"
    expected = [(frame, False, True) for frame in range(FRAMES)]
    expected[6] = 6, part == "ranging", not spoilt  # number, idle, whole
    assert states == expected
    assert frames == {"heard": FRAMES - spoilt, "lost": spoilt, "skipped": 0}
    assert not [time for time in reads if lost < time < layout.start(7)]


def test_a_block_of_a_station_can_be_replaced():
    class Halved(dsp.OfdmModulator):
        def work(self, symbols, factors):
            super().work(symbols, dsp.Chunk(factors.frame, factors.slot, 0, 1, 0, factors.samples / 2))

    (program, radio), (usual, reference) = station(), station()
    with pytest.raises(InputError, match="give it the input"):
        program.graph.replace("OfdmModulator", Halved(LINK, 5))
    program.graph.replace("OfdmModulator", Halved(program.scenario, 11))
    program.run(), usual.run()
    assert reference.parts[-2][1].any()
    np.testing.assert_allclose(radio.parts[-2][1], reference.parts[-2][1] / 2, atol=1e-6)


def test_a_chunk_that_splits_an_ofdm_symbol_is_raised_and_noted():
    assert station(chunk=5)[0].notes == ["chunk is 8, not 5: a radio takes whole OFDM symbols"]
    assert station()[0].notes == station(chunk=8)[0].notes == []


def test_a_base_station_allocates_less_than_one_ofdm_symbol_in_the_steady_state():
    scenario = LINK.replace(antennas=64, subbands=96, calibration="off", frames=30)
    program, peaks = BaseStationProgram(scenario, PacedRadio(scenario, emulate_uplink(scenario), None)), []

    def watch(frames):
        if frames == 20:
            tracemalloc.start()
        elif frames == 29:
            peaks.append(tracemalloc.get_traced_memory()[1])

    try:
        program.run(watch)
    finally:
        tracemalloc.stop()
    assert peaks[0] < 8 * 64 * layout_of(scenario).symbol / 2


@pytest.mark.parametrize("every", [1, 2, 7])
def test_frames_tile_the_time_whatever_the_beacons_spacing(every):
    layout = layout_of(LINK.replace(beacon_every=every))
    for frame in range(-8, 16):  # 3 + 1 + 8 + 1 symbols of uplink and 10 of downlink; the beacon has 5
        symbols = 23 + 5 * (frame % every == 0) + (frame % every == every - 1)
        assert layout.start(frame + 1) - layout.start(frame) == 112 * symbols
        assert layout.frame_at(layout.start(frame)) == layout.frame_at(layout.start(frame + 1) - 1) == frame


def test_rare_beacons_cost_under_three_percent_and_no_blocks():
    usual = Scenario(
        impairments="typical", antennas=12, users=2, channel="rayleigh", estimator="em", snr_down=20, frames=14
    )
    often, rare = (run(usual.replace(beacon_every=every, placement="inline"))["estimators"]["em"] for every in (1, 6))
    assert often["block_error_rate"] == rare["block_error_rate"] == 0
    assert rare["goodput_bits_per_symbol"] / often["goodput_bits_per_symbol"] == pytest.approx(29 / (25 + 4 / 6))


@pytest.mark.parametrize("subbands", [8, 17])
def test_users_find_a_loop_delay_of_several_ofdm_symbols(subbands):
    scenario = LINK.replace(subbands=subbands, loop_delay=256, modulation="qpsk", frames=4, pilot_symbols=8)
    result = run(scenario)
    assert result["estimators"]["em"]["block_error_rate"] == 0
    assert all(user["timing_advance"] > 120 for user in result["radio"]["users"])


def test_the_turnaround_is_timed_in_every_frame_and_an_impossible_rate_fails():
    result = measure_latency(
        LINK.replace(frames=6, sample_rate=2e4, coherence_symbols=46), deadline_us=1e-3, max_late=0
    )
    assert result["sample_rate"] == pytest.approx(2e4) and result["frame_seconds"] == pytest.approx(23 * 112 / 2e4)
    assert result["deadline"]["missed_frames"] + result["frames"]["late"] == 3 and result["failures"]
    assert 0 < result["turnaround_us"]["p50"] <= result["turnaround_us"]["max"]
    assert measure_latency(LINK.replace(frames=20, sample_rate=1e10), max_late=3)["failures"]


def test_the_search_ends_at_a_rate_that_held():
    result = find_rate(LINK.replace(frames=8), max_late=5)
    assert result["sample_rate"] == max(trial["sample_rate"] for trial in result["search"] if not trial["failures"])


def test_scratch_memory_is_lent_again_only_when_no_view_of_it_is_left():
    output = dsp.Output(3, 5)
    first = output.scratch(7)
    address, view = first.ctypes.data, first[2:].reshape(-1)[::2]
    del first
    assert address % 64 == 0 and output.scratch(7).ctypes.data != address
    held = output.scratch(7)
    del view
    assert output.scratch(4).ctypes.data == address != held.ctypes.data


def test_the_default_chunk_leaves_no_process_of_a_small_array_idle():
    scenario = Scenario(waveform="ofdm", antennas=3, users=2, base_station_workers=2, placement="processes")
    station = BaseStationProgram(scenario, Ether(scenario).base_station)
    assert station.scenario.chunk < scenario.downlink_symbols
