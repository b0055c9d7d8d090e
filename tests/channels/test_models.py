"""Every model's realisations against closed forms, and models of one's own."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import j0

import dsp_blocks as dsp
from dsp_blocks._algorithms import Fading, channel_model
from dsp_blocks._channels.delay_lines import phasor, tables
from dsp_blocks._parts import layout_of
from flowgraphs import study
from hw import Loopback

LINK = {"antennas": 6, "users": 3, "user_angles": (-50, 5, 20), "subbands": 11, "frequency": 3.5e9}
SHIFT = 120 / 3.6 / 299_792_458 * 3.5e9
MOVING = LINK | {"speed_kmh": 120, "redraw_every": 1}
TIMES, FREQUENCIES = np.array([0, 0.2, 0.45]) / SHIFT, np.array([0, 2e5, -7e5, 3e6])
JAKES = j0(2 * np.pi * SHIFT * TIMES)[:, None]


def exponential(last):
    """The frequency correlation of taps that fall by 30 dB, a sample apart at 1.92 Msample/s."""
    powers = 1e-3 ** (np.arange(last + 1) / last)
    return np.exp(-2j * np.pi * np.outer(FREQUENCIES / 1.92e6, np.arange(last + 1))) @ powers / powers.sum()


def tapped(name):
    delays, powers = np.array(tables()[name]["rows"]).T
    ageing = JAKES + 0j * delays
    if tables()[name]["line_of_sight"]:
        ageing[:, 0] = np.exp(1.4j * np.pi * SHIFT * TIMES)
    return (
        ageing * 10 ** (powers / 10) @ np.exp(-2e-7j * np.pi * np.outer(delays, FREQUENCIES)) / sum(10 ** (powers / 10))
    )


MODELS = {  # with the correlation in time and frequency; CDL's is held against Sionna's
    "rayleigh": ({"multipath": 0.5, "correlation": 0.6}, JAKES * exponential(8)),
    "keyhole": ({"multipath": 0.45, "keyhole_gains": (1, 2)}, JAKES * exponential(3) ** 2),
    "rician": ({"multipath": 0.5, "k_factor_db": 2}, JAKES * (10**0.2 + exponential(8)) / (10**0.2 + 1)),
    "cdl-b": ({"array_rows": 3}, None),
    "cdl-d": ({"polarisation": "single", "element": "isotropic", "delay_spread_ns": 300}, None),
    "tdl-a": ({"correlation": 0.8}, tapped("tdl-a")),
    "tdl-e": ({}, tapped("tdl-e")),
}


def correlation(h):
    return (h * h[:, :1, :1].conj()).mean(axis=(0, 3, 4))


def covariance(snapshots):
    return np.einsum("skm,skn->kmn", snapshots, snapshots.conj()) / len(snapshots)


@pytest.mark.parametrize("channel", MODELS)
def test_realisations_and_snapshots_have_the_stated_correlations_and_beta(channel):
    (parameters, closed_form), frames = MODELS[channel], 500
    scenario = dsp.Scenario(**MOVING, **parameters, channel=channel, beta_db=(-3, 0, 5))
    model, level = channel_model(scenario), np.sqrt(scenario.large_scale)[:, None]
    h = np.stack([model.sample(frame, TIMES, FREQUENCIES) for frame in range(frames)]) / level
    if closed_form is not None:
        np.testing.assert_allclose(correlation(h), closed_form, atol=3.5 / (3 * frames) ** 0.5)
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, abs=0.06)

    expected = np.eye(6) + np.zeros((3, 1, 1)) if model.isotropic else model.covariance()
    np.testing.assert_allclose(covariance(h.reshape(-1, 3, 6)), expected, atol=3.5 / frames**0.5)
    snapshots = model.fill(np.empty((10_000, 3, 6), np.complex64), "test", 0) / level
    np.testing.assert_allclose(covariance(snapshots), expected, atol=0.045)


@pytest.mark.parametrize("letter", "abcde")
def test_a_tdl_has_the_delay_spread_that_was_asked_for(letter):
    """The tables' delays are normalised to unit RMS spread, so this also checks their figures."""
    model = channel_model(dsp.Scenario(channel=f"tdl-{letter}", delay_spread_ns=37, **LINK))
    powers = 10 ** (np.array(tables()[f"tdl-{letter}"]["rows"])[:, 1] / 10)
    assert np.cov(model.path_delays, aweights=powers, ddof=0) ** 0.5 == pytest.approx(37e-9, rel=0.01)


def test_speed_and_doppler_are_one_thing_in_two_units():
    by_speed = dsp.Scenario(**LINK, channel="rayleigh", speed_kmh=120)
    model = channel_model(by_speed)
    assert model.doppler_shift == pytest.approx(SHIFT)
    same = by_speed.replace(speed_kmh=0, doppler=SHIFT * model.frame_seconds / 200)
    np.testing.assert_allclose(dsp.draw_channel(by_speed, 1, 77), dsp.draw_channel(same, 1, 77), atol=1e-5)


@pytest.mark.parametrize("channel", ["cdl-c", "tdl-d", "keyhole", "rician"])
def test_a_moving_channel_runs_on_across_frames_until_it_is_redrawn(channel):
    def steps(**more):
        model = channel_model(dsp.Scenario(**LINK, channel=channel, waveform="ofdm", speed_kmh=50, **more))
        pairs = [(model.sample(n, [model.frame_seconds], [1e5]), model.sample(n + 1, [0], [1e5])) for n in frames]
        return [not np.allclose(*pair, atol=1e-4) for pair in pairs]

    frames = (0, 1, 2, 3 * 10**7 - 1)
    assert steps() == [False] * 4 and steps(redraw_every=3) == [False, False, True, True]


def test_memory_is_flat_in_time():
    fading, sizes = Fading(dsp.Scenario(**LINK, channel="cdl-c", speed_kmh=30)), []
    fading.at(0)
    tracemalloc.start()
    for frames in (range(20), range(20, 400)):
        for frame in frames:
            fading.at(frame, 150)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < 1.2 * sizes[0]


def test_the_phasor_is_the_complex_exponential():
    turns = np.concatenate([np.linspace(-2, 2, 161), [1e7 + 0.3, -1e-20, 1 - 1e-16]])
    np.testing.assert_allclose([phasor(each) for each in turns], np.exp(2j * np.pi * turns), atol=1e-6)


class Ramp(dsp.ChannelModel):
    """Tells the time and the frequency that it was asked for."""

    def response(self, random, times, frequencies):
        shape = len(times), len(frequencies), self.scenario.users, self.scenario.antennas
        return np.broadcast_to((1e3 * times[:, None] + 1e-6j * frequencies)[..., None, None], shape)


@pytest.mark.parametrize("beacon_every", [1, 3])
def test_on_the_grid_each_symbol_meets_the_channel_at_its_time_and_subcarrier(beacon_every):
    scenario = dsp.Scenario(
        **LINK, channel=Ramp, waveform="ofdm", subcarrier_spacing=15e3, coherence_symbols=40, downlink_symbols=22
    ).replace(beacon_every=beacon_every)
    layout, loopback = layout_of(scenario), Loopback(scenario)
    assert scenario.sample_rate == 15e3 * 64
    sent, heard = np.zeros((22, 11, 6), np.complex64), np.empty((22, 11, 3), np.complex64)
    sent[..., 4] = 1e6
    loopback.base_station.transmit(sent, 2 * 40 + 18)
    for first, end in ((0, 5), (5, 22)):
        loopback.users.receive(heard[first:end], 2 * 40 + 18 + first)
    grid = heard[:20, :, 1].reshape(5, 4, 11).swapaxes(1, 2).reshape(5, 44) / 1e6
    rows = layout.start(2) + layout.downlink(2) + (np.arange(5) + 1) * layout.symbol - 32
    np.testing.assert_allclose(grid, 1e3 * rows[:, None] / 960e3 + 0.015j * layout.frequencies, atol=1e-4)


class Gaussian(dsp.ChannelModel):
    def draw(self, random, blocks):
        return random.normal(size=(blocks, self.scenario.users, self.scenario.antennas, 2)) @ [1, 1j] / 2**0.5


class Static(dsp.ChannelModel):
    def response(self, random, times, frequencies):
        return np.tile(Gaussian.draw(self, random, 1), (len(times), len(frequencies), 1, 1))


def test_each_method_has_a_default_made_from_the_other():
    own = channel_model(dsp.Scenario(**MOVING, channel=Gaussian, multipath=0.5))
    h = np.stack([own.response(np.random.default_rng(seed), TIMES, FREQUENCIES) for seed in range(150)])
    np.testing.assert_allclose(correlation(h), JAKES * exponential(8), atol=0.07)

    static = channel_model(dsp.Scenario(**LINK, channel=Static, beta_db=3))
    snapshots = static.fill(np.empty((1000, 3, 6), np.complex64), "test", 0)
    np.testing.assert_allclose(covariance(snapshots) / 10**0.3 - np.eye(6), 0, atol=0.12)
    assert static.block_fading and not np.allclose(static.sample(0, [0], [0]), static.sample(1, [0], [0]))


class Flat(dsp.ChannelModel):
    def draw(self, random, blocks):
        return np.ones((blocks, self.scenario.antennas))


class Undefined(Static):
    def response(self, *arguments):
        return super().response(*arguments) * np.nan


class Fickle(dsp.ChannelModel):
    def response(self, random, times, frequencies):
        return random.normal(size=(len(times), len(frequencies), 3, 6))


class Empty(dsp.ChannelModel):
    pass


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"channel": Flat}, r"Flat.draw gave the shape \(11, 6\); return \(blocks, users, antennas\)"),
        ({"channel": Undefined}, "Undefined.response gave NaN"),
        ({"channel": Fickle}, "Fickle.response depends on which times"),
        ({"channel": Empty}, "Empty makes no channel"),
        ({"channel": "cdl-a", "array_rows": 2}, "antennas: 6 do not fill .* multiple of 4"),
        ({"speed_kmh": 3, "doppler": 1e-4}, "speed_kmh: doppler says the same"),
        ({"speed_kmh": 300, "sample_rate": 1e4}, "speed_kmh: that is .* cycles in a frame"),
    ],
)
def test_what_cannot_be_a_channel_is_named(parameters, message):
    with pytest.raises((dsp.InputError, dsp.RunError), match=message):
        dsp.draw_channel(dsp.Scenario(**LINK | parameters))


@pytest.mark.parametrize(
    ("parameters", "note"),
    [
        ({"channel": "tdl-a", "array_rows": 2}, "array_rows is ignored"),
        ({"channel": "cdl-a", "correlation": 0.5}, "correlation is ignored"),
        ({"channel": "cdl-a", "multipath": 0.5}, "multipath is ignored"),
        ({"delay_spread_ns": 30}, "delay_spread_ns is ignored"),
        ({"redraw_every": 5}, "redraw_every is ignored"),
        ({"waveform": "ofdm", "sample_rate": 2e6, "subcarrier_spacing": 15e3}, "sample_rate is 5.76e+06"),
        ({"channel": "cdl-c", "delay_spread_ns": 1000}, "comes after the prefix of 4167 ns"),
    ],
)
def test_what_is_ignored_or_overridden_gets_a_note(parameters, note):
    (said,) = dsp.Scenario(**parameters).notes
    assert note in said


def test_a_stored_3gpp_scenario_opens_as_it_was():
    scenario = dsp.Scenario(channel="CDL_C", impairments="typical", speed_kmh=30)
    stored = dsp.Scenario.from_dict(scenario.to_dict())
    assert stored == scenario and not stored.notes and stored.sample_rate == 11.52e6


@pytest.mark.parametrize("modulation", ["gaussian", "16qam"])
def test_a_study_of_snapshots_finds_rayleighs_rates_on_tdl_a(modulation):
    """At any one frequency, its taps add up to white Rayleigh fading."""
    rows = [
        study(
            "rate", dsp.Scenario(antennas=6, users=3, channel=each, modulation=modulation, estimator="mean"), draws=500
        )["rows"]
        for each in ("tdl-a", "rayleigh")
    ]
    assert rows[0] == rows[1]


@pytest.mark.parametrize(
    ("name", "slip", "meant"),
    [("frequency", 3.5, "3.5e9"), ("subcarrier_spacing", 30, "30e3"), ("delay_spread_ns", 300e-9, "300")],
)
def test_a_value_in_another_tools_units_gets_a_note(name, slip, meant):
    link = dsp.Scenario(channel="cdl-c", speed_kmh=30)
    assert any(note.startswith(name) and note.endswith(f"give {meant}") for note in link.replace(**{name: slip}).notes)
    assert not link.replace(**{name: meant}).notes


def test_a_study_of_snapshots_takes_the_carrier_and_spacing_that_a_run_does():
    link = dsp.Scenario(channel="cdl-c", antennas=8, users=2, estimator="mean")
    same = link, link.replace(frequency=3.5e9, subcarrier_spacing=15e3)
    plain, tuned = (study("rate", each, draws=200, workers=1)["rows"] for each in same)
    assert plain == tuned
