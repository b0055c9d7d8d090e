"""The sampled emulator against the models that it carries."""

import numpy as np
import pytest

from dsp_blocks import ChannelModel, InputError, Scenario
from dsp_blocks._parts import layout_of
from flowgraphs import run
from hw._emulation.ether import Ether

LINK = {"antennas": 6, "users": 3, "subbands": 23, "frequency": 3.5e9, "coherence_symbols": 60, "downlink_symbols": 44}


class TwoPaths(ChannelModel):
    def response(self, random, times, frequencies):
        gains = np.exp(2j * np.pi * random.random((2, self.scenario.users, self.scenario.antennas))) / 2**0.5
        turns = np.multiply.outer(times, [200, -350])[:, None] - np.multiply.outer(frequencies, [0, 1.3e-6])
        return np.tensordot(np.exp(2j * np.pi * turns), gains, 1)


@pytest.mark.parametrize(
    "parameters",
    [
        {"channel": "cdl-c", "speed_kmh": 300, "delay_spread_ns": 300},
        {"channel": "tdl-d", "speed_kmh": 0},
        {"channel": "keyhole", "speed_kmh": 120, "multipath": 0.5, "keyholes": 2},
        {"channel": TwoPaths, "subcarrier_spacing": 30e3},
    ],
    ids=["cdl", "tdl", "keyhole", "own"],
)
def test_a_tone_meets_the_models_response_at_every_sample_in_both_directions(parameters):
    """To −40 dB, with fractional delays and travel, at the band's edge, and in parts of any length."""
    scenario = Scenario(**LINK, **parameters, timing_offset=1, snr_up=90, snr_down=90, beta_db=(0, -2, 3))
    ether, layout = Ether(scenario, fades=True), layout_of(scenario)
    array, user = ether.base_station, ether.users[2]
    frequency, start, count = layout.frequencies[-1] / layout.fft_size, 3 * layout.period + 50, 1400
    for sender, receiver, unit in ((user, array, layout.user_unit), (array, user, layout.array_unit)):
        times = start + np.arange(count)
        tone, sent = np.exp(2j * np.pi * frequency * times)[:, None], np.zeros((count, *sender.shape), np.complex64)
        sent[:, -1:] = 1e4 * unit * tone
        for first, end in ((0, 333), (333, 340), (340, count)):
            sender.transmit(sent[first:end], start + first)
        heard = np.empty((count, *receiver.shape), np.complex64)
        for first, end in ((0, 500), (500, count)):
            receiver.receive(heard[first:end], start + first)
        response = (heard[:, -1:] / tone / (1e4 * receiver.hardware.noise))[60:-10, 0]
        at_array = times[60:-10] - (receiver is user) * ether.propagation.delays[2]
        expected = ether.downlink_response(at_array, np.array([frequency]))[:, 0, 2, -1]
        assert np.mean(np.abs(response - expected) ** 2) < 1e-4 * scenario.large_scale[2]
        start += count + 100


def test_paths_beyond_the_filters_are_refused_until_the_model_declares_them():
    class Declared(TwoPaths):
        longest_delay = 1.3e-6

    scenario = Scenario(**LINK, channel=TwoPaths, waveform="ofdm", subcarrier_spacing=240e3)
    with pytest.raises(InputError, match=r"% of the power of twopaths is outside .* 0 to 521 ns"):
        Ether(scenario)
    assert Ether(scenario.replace(channel=Declared)).propagation.taps == 40 + 15


def test_a_coded_link_holds_on_a_moving_3gpp_channel_with_typical_impairments():
    result = run(
        Scenario(
            **LINK | {"antennas": 16},
            channel="cdl-d",
            speed_kmh=30,
            impairments="typical",
            modulation="qpsk",
            estimator="em",
            frames=6,
            placement="inline",
        )
    )
    assert result["frames"]["received"] == 6 and result["estimators"]["em"]["block_error_rate"] == 0
