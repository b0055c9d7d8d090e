"""The emulator against closed forms."""

import numpy as np
import pytest
from scipy.special import k1

from dsp_blocks import Scenario
from dsp_blocks._parts.parts import layout_of
from hw import check_radio
from hw._emulation.ether import Ether
from hw._emulation.hardware import Hardware
from hw._emulation.propagation import Propagation
from tests.ofdm.rig import SMALL


def test_it_keeps_the_promises_of_a_radio():
    faults = check_radio(Ether(Scenario(**SMALL, impairments="typical")).base_station, lead=0.01)
    assert faults and not any(faults.values()), faults


def test_the_channel_is_reciprocal_and_the_chains_are_not():
    def mismatch(**impairments):
        scenario = Scenario(**SMALL | {"snr_up": 80, "snr_down": 80}, multipath=0.5, timing_offset=1, **impairments)
        ether, layout = Ether(scenario), layout_of(scenario)
        probe, up, down = np.zeros((200, 5), np.complex64), np.empty((200, 5), "F"), np.empty((200, 1), "F")
        probe[20, 3] = 1
        ether.users[1].transmit(probe[:, 3:4] * layout.user_unit * 1e4, 0)
        ether.base_station.receive(up, 0)
        ether.base_station.transmit(probe * layout.array_unit * 1e4, 200)
        ether.users[1].receive(down, 200)
        up, down = up[:, 3] / ether.base_station.hardware.noise, down[:, 0] / ether.users[1].hardware.noise
        return np.linalg.norm(up - down) / np.linalg.norm(up)

    assert mismatch() < 0.01 < 0.3 < mismatch(chain_spread_db=3)


@pytest.mark.parametrize("direction", ["up", "down"])
def test_samples_do_not_depend_on_the_windows_they_are_read_in(direction):
    scenario = Scenario(**SMALL, impairments="typical", converter_bits=0)
    heard = []
    for cuts in ([], [1, 300, 301, 777]):
        ether = Ether(scenario)
        sender, receiver = (ether.users[0], ether.base_station)[:: 1 if direction == "up" else -1]
        sender.transmit(0.1 * np.random.default_rng(0).normal(size=(900, *sender.shape)), 50)
        heard.append(np.empty((1100, *receiver.shape), np.complex64))
        for part, time in zip(np.split(heard[-1], cuts), [0, *cuts], strict=True):
            assert receiver.receive(part, time)
    np.testing.assert_allclose(*heard, atol=1e-6)


@pytest.mark.parametrize(
    "channel, below_a_tenth",  # P(|h|² < 0.1 β): exponential, and the product of two exponentials
    [("rayleigh", 1 - np.exp(-0.1)), ("keyhole", 1 - 2 * 0.1**0.5 * k1(2 * 0.1**0.5))],
)
def test_every_frequency_follows_the_channel_model(channel, below_a_tenth):
    scenario = Scenario(**SMALL | {"channel": channel, "antennas": 41, "users": 37}, multipath=0.5, beta_db=-3)
    propagation = Propagation(scenario)
    power = np.abs([propagation.channel(frame)[::9] for frame in range(40)]) ** 2 / scenario.large_scale[0]
    assert power.mean() == pytest.approx(1, abs=0.06)
    assert (power < 0.1).mean() == pytest.approx(below_a_tenth, abs=0.015)
    hardening = power.mean(axis=-1).var()  # 1/M, and (M + 2)/M through a keyhole
    assert hardening == pytest.approx(1 / 41 + (channel == "keyhole") * 42 / 41, rel=0.25)


def test_echoes_keep_the_rician_factor():
    propagation = Propagation(Scenario(**SMALL | {"channel": "rician", "antennas": 41}, multipath=0.5, k_factor_db=3))
    power, factor = np.abs([propagation.channel(frame)[::9] for frame in range(50)]) ** 2, 10**0.3
    assert power.mean() == pytest.approx(1, abs=0.04)
    assert power.var() == pytest.approx((1 + 2 * factor) / (1 + factor) ** 2, rel=0.1)


def test_phase_noise_is_a_wiener_process_of_the_stated_step():
    scenario = Scenario(**SMALL, phase_noise=2)
    symbol, samples = layout_of(scenario).symbol, np.ones((600_000, 1), np.complex64)
    Hardware(scenario, "any", 1, 1.0, False).mix(samples, 10**9, 1)
    phase = np.degrees(np.unwrap(np.angle(samples[::symbol, 0])))
    assert np.diff(phase).std() == pytest.approx(2, rel=0.05)
    assert np.diff(phase[::9]).std() == pytest.approx(6, rel=0.1)


def test_converters_round_and_clip_and_the_clipping_is_counted():
    ether = Ether(Scenario(**SMALL, converter_bits=6))
    ether.base_station.transmit(np.full((100, 5), 3 + 0.5j), 0)
    ether.users[0].transmit(np.full((100, 1), 0.5), 0)
    ether.base_station.receive(heard := np.empty((100, 5), np.complex64), 0)
    assert (ether.base_station.counters.clipped, ether.users[0].counters.clipped) == (500, 0)
    levels = heard.view(np.float32) * 31
    np.testing.assert_allclose(levels, np.rint(levels), atol=1e-4)
    assert np.abs(levels).max() == pytest.approx(31)


def test_old_bursts_are_forgotten_and_a_listener_so_far_behind_overflows():
    scenario = Scenario(**SMALL)
    ether, period = Ether(scenario), layout_of(scenario).period
    for frame in range(30):
        ether.base_station.transmit(np.zeros((10, 5)), frame * period + 10)
        ether.users[0].receive(np.empty((1, 1), np.complex64), (frame + 1) * period)
    assert len(ether.base_station.sent.times) < 7 and len(ether._at_users.times) < 7
    assert not ether.users[1].receive(np.empty((1, 1), np.complex64), 0)
    assert ether.users[1].counters.overflows == 1
