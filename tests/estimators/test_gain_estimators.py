"""bayes, em and the unaided em, against independent estimates and bounds."""

import numpy as np
import pytest
from scipy import special

import dsp_blocks as dsp
from dsp_blocks._scenario import class_of
from flowgraphs import run
from tests.core.jig import chunks, listen, normal


def downlink(scenario, blocks, count=100):
    """Draws of the gains, the symbols sent, and what the users observe at every step."""
    draws, shape = dsp.draw_gains(scenario, blocks, "test"), (count, blocks, scenario.users)
    sent = np.random.default_rng(1).choice(dsp.constellation(scenario.modulation), shape)
    signal = dsp.slow_constants(scenario).power ** 0.5 * draws.gain * sent
    samples = signal + np.sqrt(1 + draws.interference) * normal(2, *shape)
    counts = np.arange(1, count + 1, dtype=np.float32).reshape(-1, 1, 1)
    return draws, sent, dsp.Observation(np.cumsum(np.abs(samples) ** 2, axis=0) / counts, counts, samples, None, None)


def power_alone(power, count):
    return dsp.Observation(power.astype(np.float32)[None], np.full((1, 1, 1), count, np.float32), None, None, None)


def estimate(name, scenario, seen):
    estimator = class_of(name)(scenario, dsp.slow_constants(scenario))
    gain, noise = np.empty(seen.power.shape, np.complex64), np.empty(seen.power.shape, np.float32)
    estimator.estimate(seen, gain)
    estimator.estimate_noise(seen, gain, noise)
    return gain, noise


def received(receiver, samples, size):
    outputs = [listen(port) for port in (receiver.gain, receiver.noise, receiver.output)]
    receiver.start()
    for frame, scale in enumerate((3, 1)):  # the first frame must leave no trace
        for chunk in chunks(scale * samples, size, frame=frame):
            receiver.work(chunk)
        receiver.end_frame(frame)
    return [np.concatenate(output)[len(samples) :] for output in outputs]


@pytest.mark.parametrize(
    ("channel", "precoder", "modulation", "down", "up"),
    [("rayleigh", "zf", "qpsk", 5, 0), ("keyhole", "mr", "gaussian", 5, 0), ("keyhole", "zf", "16qam", 15, 10)],
)
def test_bayes_and_em_beat_the_papers_estimators(channel, precoder, modulation, down, up):
    """The tests below hold bayes to the true posterior mean, and em to its bound."""
    scenario = dsp.Scenario(
        channel=channel, precoder=precoder, modulation=modulation, snr_down=down, snr_up=up, decide="slot",
        subbands=128, frames=25, chunk=100, placement="inline",
    )  # fmt: skip
    nmse = {name: figures["nmse"] for name, figures in run(scenario)["estimators"].items()}
    assert nmse["bayes"] < min(nmse["mean"], nmse["blind"] / (5 if channel == "keyhole" and down == 5 else 1))
    if modulation == "16qam":
        assert nmse["em"] < nmse["blind"] / 20


@pytest.mark.parametrize(("precoder", "modulation", "down", "up"), [("mr", "qpsk", 5, 0), ("zf", "16qam", 15, 10)])
def test_bayes_on_qam_has_the_error_of_a_regression_on_the_true_gains(precoder, modulation, down, up):
    """Expected: E{α | ξ} with no model at all, as a straight line in each of 50 equal-count bins of ξ."""
    scenario = dsp.Scenario(precoder=precoder, modulation=modulation, snr_down=down, snr_up=up)
    draws, _, seen = downlink(scenario, 2000)
    power, truth = seen.power[-1].ravel(), draws.gain.ravel()
    bins = np.argsort(power).reshape(50, -1)
    lines = [np.polynomial.Polynomial.fit(power[rows], truth[rows].real, 1)(power[rows]) for rows in bins]
    gain, _ = estimate("bayes", scenario, power_alone(seen.power[-1], 100))
    expected = np.mean(np.abs(lines - truth[bins]) ** 2)
    assert np.mean(np.abs(gain.ravel() - truth) ** 2) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("count", [1, 7, 100])
@pytest.mark.parametrize(("channel", "precoder"), [("keyhole", "mr"), ("keyhole", "zf"), ("rayleigh", "zf")])
def test_bayes_is_the_posterior_mean(channel, precoder, count):
    """Expected: Bayes's rule summed over fresh draws, with the exact gamma likelihood of Gaussian symbols."""
    scenario = dsp.Scenario(
        antennas=19, users=3, beta_db=(-12, 0, 9), channel=channel, precoder=precoder, modulation="gaussian"
    )
    draws = dsp.draw_gains(scenario, 30_000, "test")
    mean_power = dsp.slow_constants(scenario).power * np.abs(draws.gain) ** 2 + 1 + draws.interference
    power = mean_power[:41] * np.random.default_rng(0).gamma(count, 1 / count, (41, 3))
    weights = special.softmax(-count * (power[:, None] / mean_power + np.log(mean_power)), axis=1)
    expected = (weights * draws.gain.real).sum(axis=1)
    variance = (weights * np.abs(draws.gain - expected[:, None]) ** 2).sum(axis=1)
    gain, _ = estimate("bayes", scenario, power_alone(power, count))
    assert np.mean(np.abs(gain[0] - expected) ** 2 / variance) < 0.005  # the excess over the least squared error


@pytest.mark.parametrize(
    "parameters",
    [{}, {"snr_down": -30}, {"channel": "rayleigh"}, {"beta_db": (-30, -5, 15), "power_control": "max-min"}],
    ids=str,
)
def test_bayes_with_exact_power_leaves_no_error_that_the_power_explains(parameters):
    scenario = dsp.Scenario(antennas=50, users=3, modulation="gaussian", **parameters)
    draws = dsp.draw_gains(scenario, 20_000, "test")
    power = dsp.slow_constants(scenario).power * np.abs(draws.gain) ** 2 + 1 + draws.interference
    error = estimate("bayes", scenario, power_alone(power, np.inf))[0][0] - draws.gain
    by_power = np.take_along_axis(error, power.argsort(axis=0), axis=0).reshape(20, -1, 3)
    explained = np.mean(np.abs(by_power.mean(axis=1)) ** 2, axis=0)
    assert (explained < 0.01 * np.mean(np.abs(error) ** 2, axis=0)).all()


@pytest.mark.parametrize(("modulation", "snr"), [("qpsk", 10), ("16qam", 20), ("64qam", 25), ("256qam", 30)])
def test_em_on_a_clear_constellation_is_as_good_as_knowing_the_symbols(modulation, snr):
    scenario = dsp.Scenario(channel="rayleigh", modulation=modulation, snr_down=snr, snr_up=snr)
    draws, sent, seen = downlink(scenario, 70)
    least_squares = (seen.samples * sent.conj()).sum(axis=0) / (np.abs(sent) ** 2).sum(axis=0)
    aided = least_squares / dsp.slow_constants(scenario).power ** 0.5
    error = np.abs(estimate("em", scenario, seen)[0][-1] - draws.gain) ** 2
    assert np.median(error) < np.median(np.abs(aided - draws.gain) ** 2)  # its prior knows that α is nearly real


@pytest.mark.parametrize("snr", [-10, 5, 25])
@pytest.mark.parametrize("modulation", ["qpsk", "64qam", "256qam"])
def test_em_never_falls_far_behind_bayes_nor_bayes_behind_the_mean(modulation, snr):
    scenario = dsp.Scenario(modulation=modulation, snr_down=snr, snr_up=snr - 5)
    draws, _, seen = downlink(scenario, 200)
    mean, bayes, em = (
        np.mean(np.abs(estimate(name, scenario, seen)[0] - draws.gain) ** 2, axis=(1, 2))
        for name in ("mean", "bayes", "em")
    )
    assert (bayes < mean).all() and (em < 1.3 * bayes).all() and em[-1] < 1.02 * bayes[-1]


@pytest.mark.parametrize("channel", ["keyhole", "rayleigh"])
@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_the_noise_that_each_estimator_reports_is_the_noise_that_is_left(channel, precoder):
    scenario = dsp.Scenario(channel=channel, precoder=precoder, snr_down=5, snr_up=0, estimator="pilot")
    draws, sent, seen = downlink(scenario, 400, 40)
    power = dsp.slow_constants(scenario).power
    seen.true_gain, seen.pilot = draws.gain[None], (10 * power) ** 0.5 * draws.gain + normal(3, 400, 10)
    for name in ("mean", "pilot", "blind", "genie", "bayes", "em"):
        gain, noise = estimate(name, scenario, seen)
        share = (np.abs(seen.samples - power**0.5 * gain * sent) ** 2 / noise)[20:].mean(axis=0)
        weak = np.abs(gain[-1]) <= np.median(np.abs(gain[-1]))
        assert share.mean() == pytest.approx(1, abs=0.1), name
        assert share[weak].mean() == pytest.approx(1, abs=0.12), name


SMALL = dsp.Scenario(antennas=19, users=3, subbands=37, downlink_symbols=43, beta_db=(-6, 0, 3), snr_down=20)
KINDS = ["bayes", "em", dsp.UnaidedEm]


@pytest.mark.parametrize("kind", KINDS)
def test_chunks_change_nothing_and_the_slot_uses_the_last_running_estimate(kind):
    samples = downlink(SMALL, 37, 43)[2].samples
    whole = received(dsp.Receiver(SMALL, kind), samples, 43)
    for size in (1, 7):
        np.testing.assert_array_equal(received(dsp.Receiver(SMALL, kind), samples, size), whole)
    gain = received(dsp.Receiver(SMALL.replace(decide="slot"), kind), samples, 7)[0]
    turns = 4 if kind is dsp.UnaidedEm else 1  # it is right up to a quarter-turn
    np.testing.assert_allclose(gain[0] ** turns, whole[0][-1] ** turns, rtol=1e-3)


@pytest.mark.parametrize("kind", ["bayes", "em"])
def test_a_user_alone_gets_what_it_gets_in_the_bank(kind):
    samples = downlink(SMALL, 37, 43)[2].samples
    alone = received(dsp.Receiver(SMALL, kind, range(2, 3)), samples[..., 2:].copy(), 43)[0]
    np.testing.assert_allclose(alone, received(dsp.Receiver(SMALL, kind), samples, 43)[0][..., 2:], rtol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_silence_overload_and_nan_stay_in_their_own_blocks(kind):
    samples = downlink(SMALL, 37, 43)[2].samples
    clean = received(dsp.Receiver(SMALL, kind), samples, 43)
    samples[:, 0], samples[:, 1], samples[5, 2] = 0, 1e12, np.nan
    gain, noise, _ = received(dsp.Receiver(SMALL, kind), samples, 43)
    assert np.isfinite(gain).all() and (noise > 0).all()
    np.testing.assert_array_equal(gain[:, 3:], clean[0][:, 3:])


@pytest.mark.parametrize(
    ("modulation", "snr"), [("qpsk", 10), ("qpsk", 35), ("16qam", 20), ("64qam", 25), ("256qam", 32)]
)
def test_the_unaided_fit_reaches_the_bound_at_any_scale_and_phase(modulation, snr):
    """The bound is N/n, the squared error of least squares on known symbols."""
    random, power = np.random.default_rng(0), 10 ** (-snr / 10)
    gain = 10 ** random.uniform(-7, 7, (67, 9)) * np.exp(2j * np.pi * random.random((67, 9)))
    samples = gain * (random.choice(dsp.constellation(modulation), (100, 67, 9)) + power**0.5 * normal(1, 100, 67, 9))
    found, noise = dsp.fit_constellation(samples, modulation, start=gain * np.exp(0.5j))
    assert np.mean(np.abs(found / gain - 1) ** 2) == pytest.approx(power / 100, rel=0.15)
    assert np.mean(noise / np.abs(gain) ** 2) == pytest.approx(power, rel=0.03)


def test_the_unaided_receiver_needs_no_constants_and_keeps_its_quarter_turn():
    scenario = SMALL.replace(downlink_symbols=100)
    sent = np.random.default_rng(0).choice(dsp.constellation("16qam"), (100, 37, 3))
    samples = np.complex64(1e-4 * np.exp(0.25j * np.pi)) * (sent + np.float32(0.03) * normal(1, 100, 37, 3))
    symbols = received(dsp.Receiver(scenario, dsp.UnaidedEm), samples, 7)[2][63:]
    errors = [np.abs(symbols * 1j**turn - sent[63:]).max(axis=0) for turn in range(4)]
    assert np.min(errors, axis=0).max() < 0.15


def test_em_is_refused_for_gaussian_symbols():
    with pytest.raises(dsp.InputError, match="em needs a constellation"):
        dsp.Receiver(SMALL.replace(modulation="gaussian"), "em")
