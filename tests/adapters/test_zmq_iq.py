"""The ZeroMQ radio, against headless GNU Radio and against plain sockets that speak as srsRAN does."""

import contextlib
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq
from hypothesis import given, strategies as st

from dsp_blocks._core.errors import InputError, RunError
from hw import check_radio
from hw._adapters.spec import make_radio
from hw._adapters.zmq_iq.ports import decode
from tests.adapters.rigs import faults, gnuradio_channel, noise, receive, socket_folder


def radio_of(spec, channels=1):
    return make_radio(spec, channels=channels, sample_rate=1e5, frequency=1e9)


@pytest.fixture
def base():
    with socket_folder() as folder:
        yield folder


@contextlib.contextmanager
def peer(kind):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, 20_000, 20_000
        yield socket


def header(offset, tags=0):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, tags)


@pytest.mark.parametrize(
    ("spec", "settings"),
    [
        ("zmq:", {"delay": 9}),
        ("zmq:pattern=rep,tags=yes,", {"pattern": "rep", "tags": True}),
        ("zmq:pattern=pub,tags=yes,", {"pattern": "pub", "tags": True}),
        ("srsran:", {"pattern": "rep", "separate": True}),
    ],
)
@pytest.mark.slow
def test_conforms_through_gnu_radio(spec, settings):
    with gnuradio_channel(np.eye(3), [3], noise=0.003, **settings) as (addresses,):
        assert not faults(check_radio(radio_of(spec + addresses + ",timeout=10", 3), lead=0.001))


@pytest.mark.slow
def test_two_ends_hear_each_other_exactly_in_lock_step():
    matrix, sent = noise(5, 5), [noise(701, 3, seed=1), noise(701, 2, seed=2)]
    expected = np.vstack([sent[0] @ matrix[:, :3].T, np.zeros((99, 5)), sent[1] @ matrix[:, 3:].T])
    with (
        gnuradio_channel(matrix, [3, 2]) as addresses,
        radio_of(f"zmq:{addresses[0]}", 3) as array,
        radio_of(f"zmq:{addresses[1]}", 2) as users,
        ThreadPoolExecutor(1) as thread,
    ):
        users.transmit(sent[1], 2800)
        heard = thread.submit(receive, users, 1501, 2000)
        array.transmit(sent[0], 2000)
        np.testing.assert_allclose(receive(array, 1501, 2000)[0], expected[:, :3], atol=1e-6)
        np.testing.assert_allclose(heard.result()[0], expected[:, 3:], atol=1e-6)
    assert array.counters.late == users.counters.late == 0


def test_srsran_s_wire_runs_at_its_base_rate(base):
    sent = noise(50, 1)
    spec = f"srsran:tx={base}/tx,rx={base}/rx,slack=0,base_srate=3e5"
    with radio_of(spec) as radio, peer(zmq.REQ) as asker, peer(zmq.REP) as giver:
        asker.connect(f"{base}/tx")
        giver.bind(f"{base}/rx")
        radio.transmit(sent, 0)
        asker.send(b"?")
        np.testing.assert_array_equal(np.frombuffer(asker.recv(), np.complex64), np.repeat(sent, 3))
        giver.recv()
        giver.send((wire := noise(150, 1, seed=1)).tobytes())
        np.testing.assert_allclose(receive(radio, 50, 0)[0], (wire[::3] + wire[1::3] + wire[2::3]) / 3, atol=1e-6)


def test_a_restarted_srsran_peer_reconnects_both_ways(base):
    with radio_of(f"srsran:tx={base}/tx,rx={base}/rx,slack=0") as radio:
        for life in range(2):
            sent, time = noise(50, 1, life), 50 * life
            with peer(zmq.REQ) as asker, peer(zmq.REP) as giver:
                asker.connect(f"{base}/tx")
                giver.bind(f"{base}/rx")
                radio.transmit(sent, time)
                asker.send(b"\x00")
                assert asker.recv() == sent.tobytes()
                assert len(giver.recv()) == 1
                giver.send(sent.tobytes())
                np.testing.assert_array_equal(receive(radio, 50, time)[0], sent)
                giver.recv()  # it dies owing an answer


def test_tag_offsets_turn_dropped_messages_into_counted_zeros(base):
    sent = noise(30, 2)
    with peer(zmq.XPUB) as sink, radio_of(f"zmq:rx={base}/rx,pattern=pub,tags=yes", 2) as radio:
        sink.bind(f"{base}/rx")
        sink.recv()
        for start in (0, 20):
            sink.send_multipart([b"key", header(7000 + start) + sent[start : start + 10].tobytes()])
        heard, whole = receive(radio, 30, 0)
    sent[10:20] = 0
    np.testing.assert_array_equal(heard, sent)
    assert (whole, radio.counters.overflows) == (False, 1)


def test_closing_delivers_the_tail(base):
    sent = noise(400_000, 1)
    with peer(zmq.PULL) as source, ThreadPoolExecutor(1) as thread:

        def drain():
            content = b""
            while len(content) < sent.nbytes:
                content += source.recv()
            return content

        with radio_of(f"zmq:tx={base}/tx,rx={base}/rx") as radio:
            source.connect(f"{base}/tx")
            content = thread.submit(drain)
            radio.transmit(sent, 0)
        assert content.result() == sent.tobytes()


@pytest.mark.parametrize(
    ("tags", "message", "advice"),
    [
        ("no", header(0) + bytes(16), "add tags=yes"),
        ("yes", bytes(32), "turn its pass_tags on"),
        ("no", bytes(24), "vlen=2"),
        ("yes", header(0, 2**60) + bytes(16), "malformed"),
    ],
)
def test_a_mismatched_peer_is_named(base, tags, message, advice):
    with peer(zmq.PUSH) as sink, radio_of(f"zmq:rx={base}/rx,tags={tags}", 2) as radio:
        sink.bind(f"{base}/rx")
        sink.send(message)
        with pytest.raises(RunError, match=advice):
            receive(radio, 1, 0)


def test_a_peer_that_never_comes_ends_the_run(base):
    with radio_of(f"zmq:tx={base}/tx,rx={base}/rx,timeout=0.1") as radio, pytest.raises(RunError, match="start the"):
        receive(radio, 1, 0)


def test_a_port_in_use_is_refused():
    with peer(zmq.PUSH) as other, pytest.raises(InputError, match="cannot bind"):
        port = other.bind_to_random_port("tcp://127.0.0.1")
        radio_of(f"zmq:tx={port},rx={port}").open()


@given(st.integers(0, 3), st.lists(st.integers(0, 14), max_size=80).map(bytes))
def test_any_tag_header_gives_samples_or_a_named_fault(tags, body):
    with contextlib.suppress(RunError):
        samples, offset = decode(header(5, tags) + body, 1, True)
        assert offset == 5 and body.endswith(samples.tobytes())
