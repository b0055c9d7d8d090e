"""An emulated radio's faults against closed forms."""

import numpy as np
import pytest

from dsp_blocks import InputError, Scenario
from hw import RadioCounters
from hw._emulation.hardware import Hardware
from tests.ofdm.rig import SMALL

TIMES = np.arange(50_000) + 10**7


def hardware(channels=1, **faults):
    return Hardware(Scenario(**SMALL, **faults), "user 1", channels, 1e3, True)


def tone(times, frequency=0.31, level=0.3):
    return (level * np.exp(2j * np.pi * frequency * times))[:, None]


def sent(radio, samples):
    return radio.transmit(samples, int(TIMES[0]), RadioCounters())


def received(radio, signal, cuts=()):
    """With a signal 80 dB over the noise, scaled back to what it was."""

    def hear(out, time):
        out[:] = 1e4 * signal(np.arange(time, time + len(out)))
        return True

    out = np.empty((len(TIMES), radio.channels), np.complex64)
    for part, start in zip(np.split(out, cuts), [0, *cuts], strict=True):
        assert radio.receive(part, int(TIMES[start]), hear)
    return out / (1e4 * radio.noise)


def test_one_crystal_drives_the_carrier_and_the_sample_clock():
    radio = hardware(clock_ppm=9)
    rate, carrier = 1 + radio.clock_error, radio.clock_error * 2.45e9 / 1e6
    assert 1e-6 < abs(radio.clock_error) < 9e-6
    samples, time = sent(radio, tone(TIMES))
    own = (time + np.arange(len(samples))) * rate - 8
    np.testing.assert_allclose(samples[20:-20], tone(own, 0.31 + carrier)[20:-20], atol=1e-3)
    expected = tone(TIMES / rate - 8) * tone(TIMES, -carrier, 1)
    np.testing.assert_allclose(received(radio, tone, [1, 4097]), expected, atol=1.5e-3)
    assert all(radio.now(radio.air_time(time)) >= time for time in range(10**9, 10**9 + 10**6, 997))


def test_the_image_and_the_offset_have_their_stated_sizes():
    radio = hardware(3, iq_imbalance=0.04, dc_offset=0.01)
    up = sent(radio, tone(TIMES, 0.25) * [1, 1, 0])[0]
    down = received(radio, lambda times: tone(times, 0.25))
    np.testing.assert_allclose(np.abs(tone(TIMES, 0.25, 1).T @ up) / len(up), [[0.012, 0.012, 0]], atol=1e-5)
    np.testing.assert_allclose(np.abs(up.mean(axis=0, dtype=complex)), [0.01, 0.01, 0], atol=1e-5)
    np.testing.assert_allclose(np.abs(tone(TIMES, 0.25, 1).T @ down) / len(down), 0.012, atol=1e-5)
    np.testing.assert_allclose(np.abs(down.mean(axis=0, dtype=complex)) * 1e4 * radio.noise, 0.01, rtol=0.02)


def test_an_amplifier_loses_the_stated_gain_at_full_scale():
    levels = np.array([[1e-3], [1j]])
    gains = sent(hardware(compression_db=2.5), levels)[0] / levels
    np.testing.assert_allclose(gains[:, 0], [1, 10 ** (-2.5 / 20)], rtol=1e-5)


def test_chains_drift_apart_at_up_to_the_stated_rate():
    samples = sent(hardware(37, chain_drift=40), np.full((len(TIMES), 37), 0.1))[0]
    rates = np.angle(samples[40_960] / samples[0], deg=True) / 0.04096
    assert -40 < rates.min() < -30 and 30 < rates.max() < 40


def test_the_loop_delay_is_within_its_range():
    assert 100 <= sent(hardware(loop_delay=200), tone(TIMES))[1] - TIMES[0] <= 200


def test_a_crystal_that_moves_the_carrier_out_of_the_band_is_refused():
    with pytest.raises(InputError, match=r"clock_ppm: 2 is too much.* at most 1\.6"):
        Scenario(**SMALL, impairments="harsh", sample_rate=32e3)
