"""What the adapters share: specs, the conformance suite, and the receive queue."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dsp_blocks._core.errors import InputError
from flowgraphs._cli import main
from hw import check_radio
from hw._adapters.spec import make_radio
from hw._radio import timeline as _timeline
from hw._radio.samples import full_scale_copy
from tests.adapters.cable import Cable
from tests.adapters.rigs import HERE, faults


def radio_of(spec, sample_rate=8000, frequency=9000):
    return make_radio(spec, channels=3, sample_rate=sample_rate, frequency=frequency)


@pytest.mark.parametrize(
    ("flaw", "promise"),
    [
        ("stopped clock", "the clock keeps up with the samples"),
        ("coarse time", "bursts arrive at a fixed delay"),
        ("skewed channel", "all channels share that delay"),
        ("one burst at a time", "adjacent bursts and reads join up"),
        ("borrows", "transmit copies its samples"),
        ("repeats", "it is silent between bursts"),
        ("uncounted late", "a late burst is dropped whole and counted"),
        ("sends the tail", "a late burst is dropped whole and counted"),
        ("uncounted clipping", "clipping is counted"),
        ("long delay", "that delay is at most 256 samples"),
        ("long tail", "a padded burst arrives whole"),
    ],
)
def test_the_suite_finds_each_flaw_in_an_adapter_of_ones_own(flaw, promise):
    assert promise in faults(check_radio(radio_of(f"python:{HERE}/cable.py:Cable,flaw={flaw}"), lead=0.01))


def test_the_suite_passes_a_sound_adapter():
    assert not faults(check_radio(radio_of("python:tests.adapters.cable:Cable")))


@pytest.mark.parametrize(("flaw", "status", "failures"), [("none", 0, 0), ("uncounted clipping", 1, 1)])
def test_the_command_lists_the_promises_and_sets_its_status(capsys, flaw, status, failures):
    spec = f"python:tests.adapters.cable:Cable,flaw={flaw}"
    assert main(["check-radio", "--radio", spec, "--sample-rate", "8000", "--frequency", "0"]) == status
    assert capsys.readouterr().out.count("FAIL  clipping is counted") == failures


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("uhd", "begin with one of .*soapy"),
        ("soapy:serial=1", "needs a driver"),
        ("soapy:driver=bench,gain=3", "tx_gain"),
        ("soapy:driver=bench,rate=1e6", "sample_rate in the scenario"),
        ("soapy:driver=bench,tx_gain=nan", "give a number"),
        ("soapy:driver=bench,serial=A+B", "do not divide"),
        ("soapy:driver=bench,serial=A+B+C", "clock_source"),
        ("soapy:driver=bench,serial=A+B+A", "twice"),
        ("soapy:driver=bench,serial=A+B+C,name=a+b", "differ in length"),
        ("zmq:tx=2000", "rx has 0 addresses"),
        ("zmq:rx=2000,patern=rep", "use pattern"),
        ("zmq:rx=2000,pattern=pub", "tags=yes"),
        ("zmq:rx=99999", "ports on this host"),
        ("zmq:rx=1,rx=2", "twice"),
        ("srsran:rx=2000", "give 3"),
        ("srsran:rx=1+2+3,base_srate=23000", "nearest is 7666.6"),
        ("soapy:driver=uhd,spp=200", "write stream.spp=200"),
        ("audio:inputs=0+0+1", "3 different"),
        ("audio:audio_rate=44100", "try 7350"),
        ("audio:audio_rate=24000", "give 5000 to 7000"),
        ("audio:loopback", "KEY=VALUE"),
        ("replay:", "name it"),
        ("python:absent.py:Radio", "cannot load"),
        ("python:tests.adapters.cable:Wire", "has no Wire"),
        ("python:tests.adapters.cable:Cable,colour=red", "colour"),
        ("zmq:rx=udp://127.0.0.1:2000", "HOST:PORT"),
    ],
)
def test_a_bad_spec_gets_one_line(spec, message):
    with pytest.raises(InputError, match=message) as error:
        radio_of(spec)
    assert "\n" not in str(error.value)


def test_a_value_that_ones_own_adapter_cannot_read_gets_one_line(tmp_path):
    (tmp_path / "own.py").write_text("def Own(channels, sample_rate, frequency, gain): float(gain)")
    with pytest.raises(InputError, match=r"Own refuses its settings .*loud"):
        radio_of(f"python:{tmp_path}/own.py:Own,gain=loud")


def test_clipping_limits_each_part_and_counts_samples():
    radio = Cable(2, 1)
    sent = full_scale_copy(radio, np.array([[2 - 3j, 1 - 1j], [np.nan, 0.5 + 9j]]))
    assert sent.tolist() == [[1 - 1j, 1 - 1j], [0, 0.5 + 1j]]
    assert radio.counters.clipped == 3


STRETCHES = st.lists(st.tuples(st.integers(0, 3), st.integers(1, 9)), min_size=1, max_size=8)


@given(writes=STRETCHES, reads=STRETCHES)
def test_a_timeline_reads_as_the_array_that_it_stands_for(writes, reads):
    timeline, truth, time = _timeline.Timeline(1, "stalled"), np.zeros(300), 0
    for gap, count in [*writes, (0, 100)]:
        time += gap + count
        truth[time - count : time] = np.arange(time - count, time) + 1
        timeline.put(truth[time - count : time].copy(), time - count)
    time = 0
    for gap, count in reads:
        time += gap + count
        out, expected = np.empty(count), truth[time - count : time]
        assert timeline.read(out, time - count) == expected.all()
        np.testing.assert_array_equal(out, expected)
    assert timeline.losses == sum(gap > 0 for gap, _ in writes)


def test_a_slow_reader_loses_the_oldest_samples_once(monkeypatch):
    monkeypatch.setattr(_timeline, "CAPACITY_BYTES", 160)
    timeline = _timeline.Timeline(1, "stalled")
    for time in range(0, 50, 10):
        timeline.put(np.ones(10), time)
    assert [timeline.read(np.empty(10), time) for time in range(0, 50, 10)] == [False, False, False, True, True]
    assert timeline.losses == 1
