"""Files that are played in order, against the closed form that they were sampled from."""

import numpy as np
import pytest

from dsp_blocks import InputError, Scenario
from dsp_blocks._algorithms import channel_model
from flowgraphs import run

AXES, STEP = "times,subcarriers,users,antennas", 2e-4
LINK = {"subbands": 11, "coherence_symbols": 60, "downlink_symbols": 44}
DELAYS, SHIFTS = np.array([0, 0.3e-6, 1.1e-6]), np.array([90, -140, 30])
GAINS = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 2, 7))) / 3**0.5  # (paths, users, antennas)
TIMES, FREQUENCIES = np.array([0, 1.3e-4, 7.7e-4, 3.33e-3]), np.array([-6.5e5, 1e4, 3.21e5])


def paths(times):
    return np.exp(2j * np.pi * np.outer(times, SHIFTS))[..., None, None] * GAINS


def response(times, frequencies):
    return np.einsum("fp,tpkm->tfkm", np.exp(-2j * np.pi * np.outer(frequencies, DELAYS)), paths(times))


def sampled(times=40, subcarriers=53, spacing=30e3):
    return response(STEP * np.arange(times), spacing * (np.arange(subcarriers) - subcarriers // 2))


@pytest.fixture
def opened(tmp_path):
    def scenario(*arrays, **parameters):
        np.savez(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npz", *arrays)
        return Scenario(channel=path, **LINK | {"channel_interval": STEP} | parameters)

    return scenario


def assert_plays(scenario, expected, frame=0, times=TIMES, atol=2e-3):
    played = channel_model(scenario).sample(frame, times, FREQUENCIES)
    np.testing.assert_allclose(
        played / np.linalg.norm(played), expected / np.linalg.norm(expected), atol=atol / expected.size**0.5
    )


def test_a_trace_is_interpolated_in_time_and_frequency_and_runs_on_across_frames(opened):
    scenario = opened(sampled().transpose(3, 0, 2, 1), channel_axes="antennas,times,users,subcarriers")
    assert (scenario.antennas, scenario.users, scenario.waveform) == (7, 2, "ofdm")
    assert_plays(scenario, response(TIMES + 2 * channel_model(scenario).frame_seconds, FREQUENCIES), frame=2)
    assert "53 subcarriers and the link 44" in " ".join(scenario.notes)


def test_the_files_own_spacing_is_used_and_too_narrow_a_band_is_stretched(opened):
    assert_plays(opened(sampled(spacing=45e3), channel_axes=AXES, channel_spacing=45e3), response(TIMES, FREQUENCIES))
    narrow = opened(sampled(subcarriers=21), channel_axes=AXES)
    assert_plays(narrow, response(TIMES, FREQUENCIES * 21.5 / 44), atol=0.01)
    assert "stretched over the band, which divides the delays by 2.05" in " ".join(narrow.notes)


def test_runs_follow_one_another_and_a_short_one_goes_back_and_forth(opened):
    scenario = opened(np.stack([sampled(5), 1j * sampled(5)]), channel_axes=f"snapshots,{AXES}")
    assert "back and forth" in " ".join(scenario.notes)
    for frame, factor in ((0, 1), (1, 1j), (2, 1)):
        assert_plays(scenario, factor * response(STEP * np.array([1, 3]), FREQUENCIES), frame, STEP * np.array([1, 5]))


def test_empty_subcarriers_and_missing_times_are_bridged(opened):
    values = sampled(subcarriers=64)
    values[:, [0, 1, 2, 3, 32, 63]], values[4, 9, 1, 2] = 0, np.nan
    scenario = opened(values, channel_axes=AXES)
    assert_plays(scenario, response(TIMES, FREQUENCIES), atol=0.04)
    assert "6 subcarriers are empty" in " ".join(scenario.notes) and "1 of 40 times" in " ".join(scenario.notes)


def test_padding_at_the_ends_is_cut_and_a_gap_of_one_user_spares_the_others(opened):
    padded = np.pad(sampled(), [(3, 30), (0, 0), (0, 0), (0, 0)], constant_values=np.nan)
    scenario = opened(padded, channel_axes=AXES)
    assert_plays(scenario, response(TIMES, FREQUENCIES))
    assert "left out 33 of 73 times" in " ".join(scenario.notes)

    padded[5:30, :, 1] = 0
    played, expected = (
        channel_model(opened(padded, channel_axes=AXES)).sample(0, TIMES, FREQUENCIES),
        response(TIMES, FREQUENCIES),
    )
    np.testing.assert_allclose(
        played[:, :, 0] / played[0, 0, 0, 0], expected[:, :, 0] / expected[0, 0, 0, 0], atol=0.01
    )


def test_subcarriers_in_an_ffts_order_are_told(opened):
    values = sampled(subcarriers=64)
    values[:, [0, 1, 2, 3, 32, 63]] = 0
    assert "fftshift" not in " ".join(opened(values, channel_axes=AXES).notes)
    assert "fftshift" in " ".join(opened(np.fft.ifftshift(values, 1), channel_axes=AXES).notes)


def test_a_timing_offset_is_taken_out_and_disorder_is_told(opened):
    early = sampled() * np.exp(2j * np.pi * 0.3 * np.arange(53))[:, None, None]
    scenario = opened(early, channel_axes=AXES)
    played = channel_model(scenario).sample(0, TIMES, FREQUENCIES)
    np.testing.assert_allclose(np.abs(played), np.abs(response(TIMES, FREQUENCIES)), atol=0.05)
    assert "paths are moved by +1" in " ".join(scenario.notes)
    shuffled = np.random.default_rng(1).permutation(sampled())
    assert "neighbouring times have a correlation of only" in " ".join(opened(shuffled, channel_axes=AXES).notes)


@pytest.mark.parametrize("traced", [False, True], ids=["model", "ray tracer"])
def test_paths_in_sionnas_order_need_no_axes(opened, traced):
    """Its ray tracer has no batch, gives each antenna a delay, counts from the transmitter, and pads with −1."""
    a = paths(STEP * np.arange(40)).transpose(2, 3, 1, 0)[None, :, None, None]
    tau = np.broadcast_to(DELAYS, (1, 2, 1, 3))
    if traced:
        a = np.pad(a[0], [(0, 0)] * 4 + [(0, 1), (0, 0)])
        tau = np.broadcast_to(np.append(DELAYS + 5e-6, -1), a.shape[:-1])
    scenario = opened(tau, a)
    assert_plays(scenario, response(TIMES, FREQUENCIES))
    snapshots = channel_model(scenario).fill(np.empty((2000, 2, 7), np.complex64), "test", 0)
    assert np.mean(np.abs(snapshots) ** 2) == pytest.approx(1, abs=0.06)


def test_a_trace_carries_a_coded_link_through_the_sampled_emulator(opened):
    scenario = opened(
        sampled(200), channel_axes=AXES, modulation="qpsk", snr_up=20, estimator="em", frames=4, placement="inline"
    )
    assert run(scenario)["estimators"]["em"]["block_error_rate"] == 0


@pytest.mark.parametrize(
    ("arrays", "parameters", "message"),
    [
        ([np.ones((1, 2, 1, 3, 7, 4, 5), complex)], {}, "are 3 arrays; save one"),
        ([np.ones((2, 1, 1, 7, 3, 5), complex), np.full((2, 1, 3), 40.0)], {}, "not in seconds"),
        ([sampled() * np.nan], {"channel_axes": AXES}, "every entry is zero or NaN"),
        ([sampled()], {"channel_axes": AXES, "speed_kmh": 3}, "speed_kmh: measured channels are used as they are"),
        ([sampled()[:, :, 0]], {"channel_axes": "times,subcarriers,antennas", "users": 2}, "channels for 1, not 2"),
    ],
)
def test_what_cannot_be_played_is_refused(opened, arrays, parameters, message):
    with pytest.raises(InputError, match=message):
        opened(*arrays, **parameters)
