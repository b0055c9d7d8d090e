"""The served air. The emulator, called directly, says what each end should hear."""

import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest
import zmq
from hypothesis import given, strategies as st

from dsp_blocks import InputError, RunError
from hw import check_radio, make_radio
from hw._adapters.air import protocol
from hw._adapters.air.server import _checked
from hw._emulation.ether import Ether
from tests.adapters.rigs import faults, noise, receive, socket_folder
from tests.adapters.stations import SMALL, air


def end(spec, user=None, channels=None, sample_rate=SMALL.sample_rate):
    channels = channels or (SMALL.antennas if user is None else 1)
    return make_radio(spec, channels=channels, sample_rate=sample_rate, frequency=0, user=user)


def test_the_array_conforms():
    with air(SMALL) as spec:
        assert not faults(check_radio(end(spec), lead=0.001))


def test_the_air_waits_for_a_slow_program():
    scenario, sent = SMALL.replace(impairments="typical"), noise(300, SMALL.antennas)
    ether = Ether(scenario)
    ether.base_station.transmit(sent, 100)
    with air(scenario) as spec, end(spec) as array, end(spec, 1) as user, ThreadPoolExecutor(1) as thread:
        heard = thread.submit(receive, user, 400, 0)
        time.sleep(0.2)  # 50,000 samples of real air
        array.transmit(sent, 100)
        np.testing.assert_array_equal(heard.result()[0], receive(ether.users[1], 400, 0)[0])


def test_a_mute_program_is_left_behind_and_counts_what_that_costs():
    with air(SMALL, patience=0.1) as spec, end(spec) as array, end(spec, 0) as user:
        assert receive(user, 10, 50_000)[1]
        array.transmit(noise(10, SMALL.antennas), 100)
        assert not receive(array, 10, 0)[1]
    assert (array.counters.late, array.counters.overflows) == (1, 1)


def test_the_air_runs_no_faster_than_real_time():
    with air(SMALL) as spec, end(spec, 0) as user:
        began = time.monotonic()
        for tenth in range(5):
            receive(user, 1, tenth * 25_000)
        assert time.monotonic() - began > 0.19  # the last stretch is paid for later, and a tenth may be made up


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"user": 2}, "has no user 2"),
        ({"channels": 4}, "has 5 channels at 250000 Hz, not 4"),
        ({"sample_rate": 1e6}, "same scenario"),
        ({"user": 0}, "another program is the air's user 0"),
    ],
)
def test_a_program_that_does_not_fit_is_refused(settings, message):
    with air(SMALL) as spec, end(spec, 0), pytest.raises(InputError, match=message):
        end(spec, **settings).open()


def test_with_no_air_the_message_says_to_start_it():
    with socket_folder() as folder, pytest.raises(RunError, match="start `pilotless air`"):
        end(f"air:address={folder}/air,timeout=0.05").open()


def test_a_program_ends_at_once_when_the_air_does():
    with air(SMALL) as spec:
        (user := end(f"{spec},timeout=100", 0)).open()
    with pytest.raises(RunError, match="has ended"):  # and not that nothing answered
        receive(user, 10, 0)
    user.close()


@pytest.mark.parametrize("address", ["5601", "127.0.0.1:5601", "localhost:5601", "tcp://127.0.0.1:5601"])
def test_an_address_may_be_written_as_in_a_placement_file(address):
    assert _checked(address, insecure=False) == "tcp://127.0.0.1:5601"


@pytest.mark.parametrize("address", ["tcp://0.0.0.0:5600", "tcp://*:5600", "tcp://127.0.0.1.invalid:5600", "air", "0"])
def test_only_a_local_address_passes_unasked(address):
    with pytest.raises(InputError, match=r"--insecure|cannot be read"):
        _checked(address, insecure=False)


def test_malformed_requests_are_refused_and_the_air_goes_on():
    encode, numbers = msgspec.msgpack.encode, st.sampled_from([-(2**63), -1, 0, 7, 2**40, 2**63])
    headers = (
        st.binary(max_size=20)
        | st.builds(protocol.Transmit, numbers).map(encode)
        | st.builds(protocol.Receive, numbers, numbers).map(encode)
    )
    with air(SMALL) as spec, zmq.Context() as context:

        def answers(*messages):
            with context.socket(zmq.DEALER) as socket:
                socket.linger, socket.rcvtimeo = 0, 60_000
                socket.connect(spec.removeprefix("air:address="))
                for message in (*messages, [encode(protocol.Join(2, 0, 1, 0.0)), b""]):
                    socket.send_multipart(message)
                while True:
                    reply = msgspec.msgpack.decode(socket.recv_multipart()[0], type=protocol.Reply)
                    if "version 1, not 2" in getattr(reply, "reason", ""):
                        return True

        @given(headers, st.lists(st.binary(max_size=17), max_size=2))
        def try_one(header, parts):
            assert answers([encode(protocol.Join(1, 0, 1, SMALL.sample_rate)), b""], [header, *parts])

        try_one()
        with end(spec, 0) as user:
            assert receive(user, 10, 0)[1]
