"""The transforms, the beacon and the phase tracker, each against its definition."""

import numpy as np
import pytest

from dsp_blocks import InputError, Scenario, constellation
from dsp_blocks._ofdm.beacon import Beacon, Message
from dsp_blocks._parts.parts import layout_of
from dsp_blocks._receiver.tracking.grid import track_phase

LAYOUT = layout_of(Scenario(waveform="ofdm", subbands=13, subband_width=3))


def noise(random, *shape):
    return (random.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5).astype(np.complex64)


def modulated(symbols):
    samples = np.empty((3 * 80, 2), np.complex64)
    LAYOUT.synthesiser(stream=True)(symbols.reshape(-1, 2), samples)
    return samples


def test_a_symbol_is_a_tone_on_its_subcarrier():
    symbols = np.zeros((7, 13, 2), np.complex64)
    symbols[4, 9, 1] = 1j  # the second OFDM symbol; subcarrier 28, with 18 below the centre
    expected = np.zeros((3, 80, 2), complex)
    expected[1, :, 1] = 1j * np.exp(2j * np.pi * 11 * np.arange(-16, 64) / 64) / 8
    np.testing.assert_allclose(modulated(symbols) / 8, expected.reshape(-1, 2), atol=1e-6)


@pytest.mark.parametrize("delay", [-5, 0, 11])
def test_a_delay_within_the_prefix_only_turns_each_subcarrier(delay):
    symbols = noise(np.random.default_rng(0), 7, 13, 2)
    samples = np.roll(modulated(symbols) / 8, delay, axis=0)
    heard = np.empty_like(symbols)
    LAYOUT.analyser(stream=True)(samples, heard.reshape(-1, 2), after=LAYOUT.in_stream_order(LAYOUT.window(delay)))
    np.testing.assert_allclose(heard, symbols, atol=1e-5)


@pytest.mark.parametrize("message", [Message(0, None), Message(255, -12.5), Message(3, 70.625)])
@pytest.mark.parametrize("offset", [-0.5, 0.17, 2.4])
def test_the_beacon_is_found_with_its_time_offset_and_message(message, offset):
    beacon, samples = Beacon(LAYOUT), 0.2 * noise(np.random.default_rng(1), 3000, 1)
    sent = LAYOUT.modulate(beacon.grid(message) * LAYOUT.delayed(0.3))
    samples[1701 : 1701 + len(sent)] += sent * np.exp(2j * np.pi * offset * np.arange(len(sent)) / 64 + 1j)[:, None]
    heard = beacon.search(samples, abs(offset))
    assert heard.message == message
    assert heard.arrival.delay == pytest.approx(1701.3, abs=0.2)
    assert heard.carrier_offset == pytest.approx(offset, abs=0.02)


def test_no_beacon_is_found_in_noise_silence_or_a_tone():
    beacon, random = Beacon(LAYOUT), np.random.default_rng(2)
    for samples in (noise(random, 3000, 1), np.zeros((3000, 1), "F"), np.ones((3000, 1), "F")):
        assert beacon.search(samples, 0.5) is None
    assert sum(beacon.read(noise(random, LAYOUT.beacon_rows, 39, 1)) is not None for _ in range(500)) <= 2


@pytest.mark.parametrize("modulation, snr_db", [("qpsk", 6), ("16qam", 12), ("64qam", 22), ("256qam", 28)])
def test_the_tracker_comes_within_half_a_decibel_of_a_known_phase(modulation, snr_db):
    random, points = np.random.default_rng(3), constellation(modulation)
    sent, (time, band) = random.choice(points, (101, 61)), np.ogrid[:101, :61]
    row = time // 4
    wander = np.cumsum(random.normal(0, 0.04, 26))[row]
    phase = 2 + 0.21 * band + 0.3 * row + wander + 0.4 * np.sin(band / 15) + 1e-4 * (row - 13) * (band - 30)
    gain, added = 1e3 * (1 + 0.5 * np.sin(band / 7)), 1e3 * 10 ** (-snr_db / 20) * noise(random, 101, 61)
    tracked = track_phase((gain * sent + added) * np.exp(1j * phase), modulation, 4)
    error = min(np.mean(np.abs(tracked * 1j**turn - gain * sent) ** 2) for turn in range(4))
    assert error / np.mean(np.abs(added) ** 2) < 10**0.05


@pytest.mark.parametrize("degrees", [-100, -60, 20, 90])
def test_a_steep_slope_is_told_from_its_alias_by_the_slope_within_subbands(degrees):
    random, (time, band) = np.random.default_rng(5), np.ogrid[:50, :13]
    sent = random.choice(constellation("16qam"), (50, 13)) + 0.1 * noise(random, 50, 13)
    tracked = track_phase(sent * np.exp(1j * np.radians(degrees) * (band + time % 4 / 4)), "16qam", 4, steep=True)
    assert min(np.mean(np.abs(tracked * 1j**turn - sent) ** 2) for turn in range(4)) < 0.1**2 / 4


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (9, 13)])
def test_the_tracker_takes_silence_and_tiny_slots(shape):
    assert not track_phase(np.zeros(shape), "16qam", 4).any()
    samples = noise(np.random.default_rng(4), *shape)
    np.testing.assert_allclose(np.abs(track_phase(samples, "16qam", 4)), np.abs(samples), rtol=1e-5)


@pytest.mark.parametrize(
    "changes, field",
    [
        ({"modulation": "gaussian"}, "modulation"),
        ({"subbands": 7}, "subbands"),
        ({"antennas": 257}, "antennas"),
        ({"timing_offset": 5}, "timing_offset"),
        ({"waveform": "symbols", "impairments": "typical"}, "impairments"),
        ({"waveform": "symbols", "calibration": "off"}, "calibration"),
    ],
)
def test_what_the_waveform_cannot_carry_is_refused(changes, field):
    with pytest.raises(InputError, match=f"^{field}:"):
        Scenario(**{"waveform": "ofdm"} | changes)
