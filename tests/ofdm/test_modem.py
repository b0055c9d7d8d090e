"""Each end alone on its own clock: locking on, and what faults cost. The truth is the emulator's."""

import numpy as np
import pytest

from dsp_blocks import InputError, Scenario
from hw._emulation.ether import Ether
from hw._emulation.hardware import Hardware
from hw._modem.end import MOST_MISSED
from hw._modem.modem import UserModem
from tests.ofdm.rig import SMALL, Rig

JOINING = 9  # frames in which a user must lock on, have its turn, be answered, and send


def running(**changes):
    rig = Rig(**changes)
    rig.start_user(0, 1234), rig.start_user(1, 77)
    assert all(got[-1] for got in rig.run(JOINING + 1).values())
    return rig


@pytest.mark.parametrize("clock", range(0, 3808, 401))
def test_a_late_user_locks_on_wherever_the_beacon_falls_and_harms_nobody(clock):
    rig = Rig(seed=clock % 3)
    rig.start_user(0)
    assert rig.run(JOINING)[0][-1]
    rig.start_user(1, clock)
    got = rig.run(JOINING + 2)
    assert all(got[0]) and all(got[1][JOINING:])


def test_the_pilot_of_a_user_that_is_not_yet_sending_is_heard_as_nothing():
    rig, pilots = Rig(snr_up=40, told={"snr_up": 40}), []
    rig.start_user(0)
    rig.run(JOINING)
    late = rig.start_user(1)
    for _ in range(JOINING):
        rig.step()
        heard = rig.array._incoming[2]
        pilots.append((np.abs(heard[0] - heard[1]).max() > 0.1, bool(late._end._piloted)))
    assert set(pilots) == {(False, False), (True, True)}


def test_users_learn_their_carrier_offset_round_trip_and_noise_floor():
    rig = running(multipath=0, delay=9)
    rig.run(20)
    for number, (modem, radio) in rig.users.items():
        status, truth = modem.status(), radio.end.hardware
        assert status["carrier_offset"] == pytest.approx(truth.carrier_offset, abs=0.005)
        assert status["timing_advance"] == pytest.approx(2 * rig.ether.propagation.delays[number], abs=1.3)
        assert status["noise_floor_db"] == pytest.approx(20 * np.log10(truth.noise), abs=0.5)
    assert rig.array.status()["noise_floor_db"] == pytest.approx(
        20 * np.log10(rig.ether.base_station.hardware.noise), abs=0.5
    )


def test_receivers_of_unequal_gain_are_brought_to_unit_noise_and_stay_reciprocal(monkeypatch):
    receive, gains = Hardware.receive, np.array([1, 0.6, 2, 1, 0.7], np.float32)

    def with_gains(self, samples, time, hear):
        whole = receive(self, samples, time, hear)
        samples *= gains[: self.channels]
        return whole

    monkeypatch.setattr(Hardware, "receive", with_gains)
    rig = running()
    assert all(all(got) for got in rig.run(10).values())
    silent = np.empty((38, 13, 5), np.complex64)
    assert rig.array.receive(silent[:2], rig.frame * 90) and rig.array.receive(silent, rig.frame * 90 + 2)
    np.testing.assert_allclose(np.mean(np.abs(silent) ** 2, axis=(0, 1)), 1, atol=0.2)


def test_a_round_trip_far_beyond_the_prefix_is_made_up_for():
    rig = running(timing_offset=3, seed=1)
    assert max(modem.status()["timing_advance"] for modem, _ in rig.users.values()) > 3 * rig.scenario.prefix


def test_a_carrier_several_subcarriers_off_is_found_when_the_scenario_says_so():
    rig = running(carrier_offset=4, told={"carrier_offset": 4})
    assert max(abs(modem.status()["carrier_offset"]) for modem, _ in rig.users.values()) > 2


def test_a_user_that_restarts_locks_on_again():
    rig = running()
    del rig.users[1]
    assert all(rig.run(12)[0])
    rig.start_user(1, 999)
    got = rig.run(JOINING + 2)
    assert all(got[0]) and all(got[1][JOINING:])


def test_users_follow_a_base_station_that_restarts():
    rig = running()
    rig.ether.time += 700
    rig.start_base_station()
    assert all(all(got[-2:]) for got in rig.run(MOST_MISSED + JOINING).values())
    assert [modem.status()["locks"] for modem, _ in rig.users.values()] == [2, 2]


def test_a_clock_that_drifts_is_followed():
    rig = running()
    before = rig.users[0][0]._end.start(rig.users[0][1].next + 40)
    for frame in range(40):
        rig.users[0][1].origin -= frame % 4 == 0  # 85 ppm
        assert rig.run(1) == {0: [True], 1: [True]}
    assert rig.users[0][0]._end.start(rig.users[0][1].next) - before == pytest.approx(10, abs=1)


@pytest.mark.parametrize(
    "end, fault, counter, spared",
    [
        ("array", "stall", "late", False),
        ("array", "garble", None, False),
        ("user", "lose", "overflows", True),
        ("user", "stall", "late", True),
        ("user", "garble", None, True),
    ],
)
def test_a_fault_costs_the_frame_it_touches_and_no_other(end, fault, counter, spared):
    rig = running()
    modem, radio = (rig.array, rig.array_radio) if end == "array" else rig.users[0]
    setattr(radio, fault, True)
    assert rig.run(1) == {0: [False], 1: [spared]}
    setattr(radio, fault, False)
    assert rig.run(3) == {0: [True] * 3, 1: [True] * 3}
    assert not counter or modem.status()[counter] >= 1
    assert all(user.status()["locks"] == 1 for user, _ in rig.users.values())


def test_after_an_overflow_the_array_recalibrates_and_its_users_are_served_again():
    rig = running(downlink_symbols=80, told={"downlink_symbols": 80})
    rig.array_radio.lose = True
    assert rig.run(1) == {0: [False], 1: [False]}
    rig.array_radio.lose = False
    assert all(got[-1] for got in rig.run(60).values())
    assert rig.array.status()["recalibrations"] == 1


def test_the_beacon_goes_on_while_the_uplink_is_lost():
    rig = running()
    rig.array_radio.garble = True
    rig.run(MOST_MISSED + 2)
    assert [modem.status()["beacons_missed"] for modem, _ in rig.users.values()] == [0, 0]


def test_a_user_alone_stays_silent_and_unlocked():
    scenario = Scenario(**SMALL)
    ether = Ether(scenario)
    with UserModem(scenario, ether.users[0]) as modem:
        out = np.ones((50, 13, 1), np.complex64)
        for frame in range(30):
            modem.transmit(np.ones((2, 13, 1), np.complex64), 90 * frame)
            assert not modem.receive(out, 90 * frame + 40)
    assert not (modem.locked or ether.users[0].sent.times or out.any())


def test_a_radio_that_does_not_fit_is_refused():
    scenario = Scenario(**SMALL)
    with pytest.raises(InputError, match="1 channels"):
        UserModem(scenario, Ether(scenario).base_station)
    with pytest.raises(InputError, match="no user 2"):
        UserModem(scenario, Ether(scenario).users[0], 2)
