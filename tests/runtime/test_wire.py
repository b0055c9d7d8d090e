"""What the parsers take and refuse. Messages are built here from the documented layout, not by the product."""

import pickle
import struct

import msgspec
import numpy as np
import pytest
import zmq
from hypothesis import given, settings, strategies as st
from hypothesis.extra import numpy as arrays

import dsp_blocks as dsp
from flowgraphs._runtime import wire
from flowgraphs._runtime.sockets import Addresses, Sockets
from flowgraphs._runtime.streams import Inbox, Outbox
from flowgraphs._runtime.wire import WireError
from tests.runtime.toys import SYMBOLS, chain, scenario

CONDUCTOR = 0xFFFF


def envelope(version=1, content=1, sender=0, sequence=0):
    return struct.pack("<2sBBHH", b"PL", version, content, sender, sequence)


def record(kind=0, slot=4, stream=0, offset=0, count=2, frame=0, stamp=9):
    return struct.pack("<BBHIIqq", kind, slot, stream, offset, count, frame, stamp)


SAMPLES = np.arange(10, dtype="<f4").tobytes()
GOOD = envelope() + record() + SAMPLES + record(kind=1, count=0)


class Wire:
    """The inbox of the chain's middle group, and a socket into it."""

    def __init__(self, width=5):
        plan = next(group for group in chain(scenario(), width).graph._plan().groups if group.name == "middle")
        self.sockets = Sockets(zmq.Context.instance(), Addresses("", {"middle": f"inproc://{id(self)}.{next(NAMES)}"}))
        socket = self.sockets.listen("middle", 2**20)
        socket.rcvtimeo = 5000
        self.inbox, self.line = Inbox(socket, plan), self.sockets.connect("middle")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sockets.close()

    def hear(self, *parts):
        self.line.send_multipart(parts)
        return self.inbox.receive()


NAMES = iter(range(10**9))


def test_a_message_in_the_documented_layout_is_read():
    with Wire() as ours:
        (_, chunk), (_, ended) = ours.hear(GOOD)
    assert (chunk.frame, chunk.slot, chunk.offset, chunk.count, chunk.stamp_ns) == (0, dsp.Slot.DOWNLINK_DATA, 0, 2, 9)
    assert (chunk.samples.tobytes(), ended) == (SAMPLES, 0)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (b"", "not in the pilotless format"),
        (pickle.dumps({"frame": 1}), "not in the pilotless format"),
        (envelope(version=2) + GOOD[8:], "wire version 2, not 1"),
        (envelope(sequence=1) + GOOD[8:], "number 1 .* number 0 was next"),
        (envelope(sender=1) + GOOD[8:], "sender 1 is not expected"),
        (envelope(sender=CONDUCTOR) + GOOD[8:], "only workers send samples"),
        (envelope(content=0) + msgspec.msgpack.encode(["Stop"]), "only the conductor gives orders"),
        (envelope(content=0, sender=CONDUCTOR) + msgspec.msgpack.encode(["Grant", -1, 0, 0]), "malformed"),
        (GOOD[:20], "cut short"),
        (GOOD[:50], "cut short"),
        (GOOD + b"x", "cut short"),
        (GOOD + bytes(2**17), "over the limit"),
        (envelope() + record(stream=1) + SAMPLES, "stream 1"),
        (envelope() + record(slot=5) + SAMPLES, "slot 5"),
        (envelope() + record(kind=2) + SAMPLES, "kind 2"),
        (envelope() + record(offset=SYMBOLS - 1) + SAMPLES, "overrun DOWNLINK_DATA"),
        (envelope() + record(count=2**32 - 1), "overrun DOWNLINK_DATA"),
        (envelope() + record(frame=-1) + SAMPLES, "frame -1 .* out of turn"),
        (envelope() + record() + SAMPLES + record(frame=1) + SAMPLES, "frame 1 .* out of turn"),
        (GOOD + record() + SAMPLES, "frame 0 .* out of turn"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused(message, words):
    with Wire() as ours, pytest.raises(WireError, match=words):
        ours.hear(message)


@pytest.mark.parametrize("parts", [[], [bytes(80_000 - 1)], [bytes(80_000 + 1)]], ids=["none", "short", "long"])
def test_a_part_of_the_wrong_size_is_refused(parts):
    with Wire(width=10_000) as ours, pytest.raises(WireError, match="not the 80000 bytes announced"):
        ours.hear(envelope() + record(), *parts)


def test_a_repeated_message_is_refused_and_numbers_wrap():
    with Wire() as ours:
        outbox = Outbox(ours.line, 0)
        for frame in range(2**16 + 2):
            outbox.end(0, frame)
            outbox.flush()
            assert ours.inbox.receive()[0][1] == frame
        with pytest.raises(WireError, match="number 2 was next"):
            ours.hear(envelope(sequence=1) + record(kind=1, frame=2**17))


def damaged(message):
    def apply(changes, length, tail):
        changed = bytearray(message)
        for position, value in changes:
            changed[position] = value
        return bytes(changed[:length]) + tail

    changes = st.lists(st.tuples(st.integers(0, len(message) - 1), st.integers(0, 255)), max_size=3)
    return st.builds(apply, changes, st.none() | st.integers(0, len(message)), st.just(b"") | st.binary(max_size=40))


GRANT = envelope(content=0, sender=CONDUCTOR) + wire.pack(wire.Grant(3, 10**12, 10**12))


@settings(max_examples=300)
@given(damaged(GOOD) | damaged(GRANT))
def test_a_damaged_message_is_refused_or_stays_within_its_slot(message):
    with Wire() as ours:
        try:
            heard = ours.hear(message)
        except WireError:
            return
    for _, chunk in heard if isinstance(heard, list) else ():
        if isinstance(chunk, dsp.Chunk):
            assert chunk.offset + chunk.count <= scenario().frame.lengths[chunk.slot]
            assert chunk.samples.shape == (chunk.count, 5)


REPORT = wire.pack(wire.Report({"probe": {"sums": np.ones((2, 3), np.float32), "gain": 1j}}, {}, ("a", "b")))


@settings(max_examples=400)
@given(damaged(REPORT) | st.binary(max_size=30))
def test_a_damaged_report_is_refused_or_well_typed(body):
    try:
        message = wire.read_control(wire.TO_CONDUCTOR, body)
    except WireError:
        return
    assert isinstance(message, wire.Hello | wire.Ready | wire.Done | wire.Report)


@pytest.mark.parametrize("array", [("|O8", [1], bytes(8)), ("<f4", [2**40], b""), ("<f4", [-1], bytes(8))], ids=str)
def test_an_array_of_objects_or_of_a_false_size_is_refused(array):
    with pytest.raises(WireError):
        wire.unpack(msgspec.msgpack.encode({"a": msgspec.msgpack.Ext(1, msgspec.msgpack.encode(array))}))


def test_endless_nesting_is_refused():
    with pytest.raises(WireError):
        wire.unpack(b"\x81\xa1a" + b"\x91" * 10**5)


NUMERIC = arrays.integer_dtypes() | arrays.floating_dtypes() | arrays.complex_number_dtypes() | arrays.boolean_dtypes()


@given(arrays.arrays(NUMERIC, arrays.array_shapes(min_side=0)))
def test_arrays_come_back_bit_for_bit(array):
    back = wire.unpack(wire.pack({"array": array}))["array"]
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
