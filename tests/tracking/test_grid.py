"""``dsp.track`` on made grids, against the gain that made them, and on captures, against their pilots."""

import doctest

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dsp_blocks as dsp
from benchmarks.slips import unprecoded, verdicts
from dsp_blocks._receiver.tracking import grid as module
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm
from tests.core.jig import normal
from tests.peers import SHARED_DATA

pytestmark = pytest.mark.filterwarnings("error")

CAPTURES = SHARED_DATA / "captures"
QAMS = ["qpsk", "16qam", "64qam", "256qam"]
ROW, COLUMN = np.ogrid[:14, :67]
GAIN = np.exp(1j * (2 + 0.3 * COLUMN - 0.2 * ROW)) * (1 + 0.25 * np.exp(0.05j * COLUMN + 0.04j * ROW))
MASKS = {
    "pilots and DC": (COLUMN % 14 != 5) & (COLUMN != 34),
    "pilot symbols": ~np.isin(ROW, (0, 5, 6, 13)),
    "combs": ~np.isin(ROW, (2, 11)) | (COLUMN % 2 == 1),
    "guard bands and a gap": (COLUMN > 2) & (COLUMN < 65) & (abs(COLUMN - 30) > 2),
    "every other subcarrier": COLUMN % 2 == 0,
    "a corner": (ROW > 5) | (COLUMN > 11),
    "scattered": np.random.default_rng(0).random(GAIN.shape) > 0.4,
}


def made(modulation="16qam", deviation=0.05, gain=GAIN, seed=0):
    sent = np.random.default_rng(seed).choice(dsp.constellation(modulation), gain.shape)
    return gain * sent + deviation * normal(seed + 1, *gain.shape), sent


def error(found, wanted):
    """The mean square after the best quarter-turn."""
    return min(np.mean(np.abs(found * 1j**turn - wanted) ** 2) for turn in range(4))


def is_finite(found):
    return all(np.isfinite(values).all() for values in (found.gain, found.equalised, found.noise))


def test_the_example_runs():
    assert tuple(doctest.testmod(module)) == (0, 5)


@pytest.mark.parametrize("modulation, deviation", [("qpsk", 0.4), ("16qam", 0.1), ("64qam", 0.05), ("256qam", 0.02)])
def test_the_gain_is_as_good_as_from_twelve_known_symbols_and_the_noise_is_the_real_error(modulation, deviation):
    grid, sent = made(modulation, deviation)
    found = dsp.track(grid, modulation)
    assert found.reliable
    assert error(found.gain, GAIN) < deviation**2 / 12
    assert found.noise.mean() == pytest.approx(error(found.equalised, sent), rel=0.1)
    np.testing.assert_allclose(found.equalised, grid / found.gain)


@pytest.mark.parametrize("modulation", QAMS)
def test_a_grid_without_noise_is_found_exactly(modulation):
    grid, sent = made(modulation, 0, np.exp(1j * (1 + 0.2 * COLUMN + 0.1 * ROW)))
    found = dsp.track(grid, modulation)
    assert found.reliable and error(found.equalised, sent) < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_a_long_grid_of_a_dense_qam_is_followed_through_phase_noise(seed):
    walk = np.cumsum(np.random.default_rng(seed).normal(0, 0.04, 31))[:, None]
    gain = np.exp(1j * (walk + 0.05 * np.arange(211)))
    found = dsp.track(made("256qam", 0.03, gain, seed)[0], "256qam")
    assert found.reliable and error(found.gain, gain) < 0.03**2 / 12


@pytest.mark.parametrize("name", MASKS)
def test_holes_have_no_weight_and_get_a_gain_within_the_noise(name):
    grid, mask = made()[0], np.broadcast_to(MASKS[name], GAIN.shape)
    found = dsp.track(grid, "16qam", MASKS[name])
    assert found.reliable
    assert error(found.gain[mask], GAIN[mask]) < 0.05**2 / 8 and error(found.gain[~mask], GAIN[~mask]) < 0.05**2
    for filling in (0, np.nan, np.inf, 1.7e308, normal(5, *grid.shape)):
        other = dsp.track(np.where(mask, grid, filling), "16qam", mask.astype(int))
        np.testing.assert_array_equal([other.gain, other.noise], [found.gain, found.noise])
        np.testing.assert_array_equal(other.equalised[mask], found.equalised[mask])
        assert is_finite(other) and other.reliable


def test_each_grid_of_a_batch_has_its_own_scale_mask_and_verdict():
    grid, scales = made()[0], np.array([[1e-300, 1e-30, 1], [1e30, 1e300, 0]])
    masks = np.array([MASKS["combs"], MASKS["a corner"], MASKS["scattered"]])
    found = dsp.track(scales[..., None, None] * grid, "16qam", masks)
    np.testing.assert_array_equal(found.reliable, scales > 0)
    for index in zip(*scales.nonzero(), strict=True):
        alone = dsp.track(grid, "16qam", masks[index[1]])
        np.testing.assert_allclose(found.gain[index] / scales[index], alone.gain, rtol=1e-3)
        np.testing.assert_allclose(found.noise[index], alone.noise, rtol=1e-2)


def test_types_and_strides_change_nothing():
    grid = made()[0].astype("F")
    frozen = grid.copy()
    frozen.flags.writeable = False
    for same in (
        grid.astype("D"),
        grid.astype(">c8"),
        grid.T.copy().T,
        grid.repeat(2, 1)[:, ::2],
        grid.tolist(),
        frozen,
    ):
        np.testing.assert_array_equal(dsp.track(same, "16qam").gain, dsp.track(grid, "16qam").gain)
    form = SlotForm("16qam", 1, True)
    np.testing.assert_array_equal(SlotFit(grid.astype("D"), form).result(), SlotFit(grid, form).result())


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 19), st.integers(1, 23), st.sampled_from(QAMS), st.sampled_from([0, 3, 100]), st.data())
def test_noise_of_any_size_and_range_gives_a_finite_result_that_is_not_reliable(rows, columns, qam, decades, data):
    random = np.random.default_rng(data.draw(st.integers(0, 999)))
    shares = (data.draw(st.sampled_from([1, 0.5, 0.05, 0])) for _ in range(2))
    heard, mask = (random.random((rows, columns)) < share for share in shares)
    grid = heard * normal(rows, rows, columns) * 10 ** random.uniform(-decades, decades, (rows, columns))
    found = dsp.track(grid, qam, mask)
    assert is_finite(found) and (found.noise > 0).all() and not found.reliable


@pytest.mark.parametrize("sent", QAMS)
def test_only_the_right_constellation_is_reliable(sent):
    grid = made(sent, 0.02)[0]
    assert [name for name in QAMS if dsp.track(grid, name).reliable] == [sent]


@pytest.mark.parametrize("points", [1, 2, 8])
def test_a_carrier_and_other_phase_keying_do_not_pass_for_qpsk(points):
    sent = np.exp(2j * np.pi * np.random.default_rng(0).integers(points, size=GAIN.shape) / points)
    assert not dsp.track(GAIN * sent + 0.05 * normal(0, *GAIN.shape), "qpsk").reliable


def test_a_gain_is_followed_through_deep_fades_in_frequency_and_time():
    assert min(np.abs(unprecoded(seed)).min() for seed in range(6)) < 0.03
    missed, caught, held, _ = verdicts(range(6), 25) + verdicts(range(4), 25, columns=151, doppler_hz=400)
    assert missed == 0 and caught <= 1 and held >= 8


@pytest.mark.slow
def test_few_fading_grids_slip_and_most_of_those_that_do_say_so():
    """At 25 dB too few slip to count, so 15 dB shows that."""
    missed, caught, held, doubted = verdicts(range(100), 25)
    assert missed + caught <= 15 and doubted <= 0.1 * (held + doubted)
    missed, caught, _, _ = verdicts(range(60), 15)
    assert caught >= max(4 * missed, 10)


def test_a_long_grid_that_fades_again_and_again_is_fitted_in_strips():
    gain = unprecoded(1, rows=75, columns=37, doppler_hz=400)
    found = dsp.track(made(gain=gain)[0], "16qam")
    assert error(found.gain, gain) < 0.05**2 / 2


@pytest.mark.parametrize("degrees", [-41, -17, 30])
def test_five_symbols_of_64qam_survive_a_timing_error(degrees):
    for seed in range(3):
        gain = 2 + unprecoded(seed, 5, 53, spacing=312.5e3, delay=30e-9)
        gain *= np.exp(1j * np.radians(degrees) * np.arange(53))
        gain /= np.sqrt(np.mean(np.abs(gain) ** 2))
        found = dsp.track(made("64qam", 0.035, gain, seed)[0], "64qam", np.arange(53) != 26)
        assert found.reliable and error(found.gain, gain) < 0.035**2 / 2


@pytest.mark.parametrize("deviation", [0.02, 0.5])
def test_bpsk_comes_out_on_the_real_axis_and_qpsk_does_not_pass_for_it(deviation):
    sent = np.random.default_rng(0).choice([-1, 1], GAIN.shape)
    found = dsp.track(GAIN * sent + deviation * normal(0, *GAIN.shape), "bpsk", MASKS["pilots and DC"])
    assert found.reliable and min(np.mean(np.abs(found.gain * x - GAIN) ** 2) for x in (1, -1)) < deviation**2 / 12
    assert not dsp.track(made("qpsk", deviation / 2)[0], "bpsk").reliable


@pytest.mark.parametrize(
    "grid, modulation, mask, field",
    [
        (np.ones(5), "qpsk", None, "grid"),
        (1j, "qpsk", None, "grid"),
        (np.ones((3, 0)), "qpsk", None, "grid"),
        ([[1, 2], [3]], "qpsk", None, "grid"),
        ([[1, np.nan]], "qpsk", [False, True], "grid"),
        (GAIN, "8psk", None, "modulation"),
        (GAIN, "gaussian", None, "modulation"),
        (GAIN, 16, None, "modulation"),
        (GAIN, "qpsk", np.ones(14, bool), "mask"),
        (GAIN, "qpsk", np.ones((2, 14, 67), bool), "mask"),
        (GAIN, "qpsk", np.arange(67), "mask"),
    ],
)
def test_bad_input_is_refused(grid, modulation, mask, field):
    with pytest.raises(dsp.InputError, match=f"^{field}:"):
        dsp.track(grid, modulation, mask)


@pytest.mark.skipif(not CAPTURES.exists(), reason="needs the captures")
@pytest.mark.parametrize(
    "name, best_db",
    [
        ("wifi_cable_qpsk", -33.1),
        ("wifi_air_16qam", -31.7),
        ("renew_one_antenna_16qam", -19.3),
        ("wifi_air_two_symbols", None),
    ],
)
def test_on_a_capture_it_is_near_the_best_evm_of_an_independent_trial_or_says_that_it_failed(name, best_db):
    with np.load(CAPTURES / f"{name}.npz") as file:
        grid, mask, sent, pilot_gain, qam = (file[key] for key in ("grid", "mask", "sent", "pilot_gain", "modulation"))
    found = dsp.track(grid, qam, mask)
    own, pilots = error(found.equalised[mask], sent[mask]), error(grid[mask] / pilot_gain[mask], sent[mask])
    assert not best_db or (found.reliable and 10 * np.log10(own) < best_db + 0.3)
    if found.reliable:
        assert own < pilots / 10**0.1 and found.noise[mask].mean() == pytest.approx(own, rel=0.1)


@pytest.mark.parametrize("place", [(5, 40), (slice(None), 34)])
def test_a_spike_spoils_nothing_else_and_is_called_noise(place):
    (grid, sent), clean = made(), np.ones(GAIN.shape, bool)
    grid[place], clean[place] = grid[place] + 1000, False
    found = dsp.track(grid, "16qam")
    assert found.reliable and error(found.gain, GAIN) < 0.05**2 / 12
    np.testing.assert_allclose(found.noise[~clean], np.abs(found.equalised - sent)[~clean] ** 2, rtol=0.01)


def test_two_bursts_with_phases_of_their_own_and_a_long_gap_in_phase_noise_are_not_reliable():
    rows = np.arange(33)[:, None] + 0 * COLUMN
    assert dsp.track(made(gain=np.exp(0.05j * rows))[0], "16qam", abs(rows - 16) > 2).reliable
    assert not dsp.track(made(gain=np.exp(1.1j * (rows > 16)))[0], "16qam", abs(rows - 16) > 2).reliable
    walk = np.exp(1j * np.random.default_rng(0).normal(0, 0.15, (33, 1)).cumsum(axis=0)) + 0 * rows
    assert not dsp.track(made(gain=walk)[0], "16qam", abs(rows - 16) > 6).reliable


def test_one_subcarrier_is_followed_through_time_and_a_very_low_noise_is_measured():
    gain = np.exp(0.01j * np.arange(601))[:, None]
    found = dsp.track(made(gain=gain)[0], "16qam")
    assert found.reliable and error(found.gain, gain) < 0.05**2 / 12
    assert dsp.track(made(deviation=1e-3, gain=1 + 0 * GAIN)[0], "16qam").noise.mean() == pytest.approx(1e-6, rel=0.2)
