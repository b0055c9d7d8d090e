"""The operations as functions on arrays, against their textbook formulas in double precision and the blocks."""

import doctest
import importlib.util
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import j0

import dsp_blocks as dsp
from dsp_blocks._algorithms import channel_model
from dsp_blocks._parts import layout_of
from tests.peers import require

RANDOM = np.random.default_rng(5)


def normal(*shape, random=RANDOM):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / 2**0.5


def unit(beams):
    return beams / np.linalg.norm(beams, axis=-1, keepdims=True)


CODE, PILOTS = dsp.LdpcCode(21, 63), dsp.orthogonal_pilots(5, 3)
# Each function of one array, the shape of one case, and shapes that cannot be right.
CALLS = {
    "track": (lambda x: dsp.track(x, "qpsk").equalised, (5, 7), [(7,), (5, 0)]),
    "blind_estimate": (lambda x: dsp.blind_estimate(x, 2), (7,), [(), (0,)]),
    "lmmse_estimate": (lambda x: dsp.lmmse_estimate(x, PILOTS), (5, 7), [(5,), (7, 5), (5, 0)]),
    "mr_vectors": (dsp.mr_vectors, (3, 7), [(7,), (0, 7)]),
    "zf_vectors": (dsp.zf_vectors, (3, 7), [(7,), (7, 3)]),
    "mmse_vectors": (lambda x: dsp.mmse_vectors(x, np.eye(7)), (3, 7), [(7,), (3, 6)]),
    "ofdm_modulate": (lambda x: dsp.ofdm_modulate(x, 11, 2), (3, 7), [(7,), (3, 12)]),
    "ofdm_demodulate": (lambda x: dsp.ofdm_demodulate(x, 7, 11, 2), (39,), [(), (38,)]),
    "channel_response": (lambda x: dsp.channel_response("tdl-a", x, [0, 1e6], 2, 3, doppler_hz=0.1), None, [(2, 5)]),
    "LdpcCode": (lambda x: CODE.decode(x)[0], (63,), [(), (62,)]),
}
each_function = pytest.mark.parametrize("name", CALLS)


def whole_numbers(name, *batch):
    """Exact in every type."""
    return np.random.default_rng(1).integers(-9, 10, (*batch, *shape) if (shape := CALLS[name][1]) else 5)


@pytest.mark.parametrize("name", [*CALLS, "TransportCode", "precode", "map_symbols", "demap_symbols", "soft_demap"])
def test_each_has_an_example_that_runs(name):
    thing, runner = getattr(dsp, name), doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing, name, globs=vars(sys.modules[thing.__module__]) | {"np": np}):
        example.globs |= {public: getattr(dsp, public) for public in dsp.__all__}
        runner.run(example)
    assert runner.tries and not runner.failures


@each_function
def test_any_type_and_stride_gives_the_same_and_is_left_alone(name):
    call, values = CALLS[name][0], whole_numbers(name, 2)
    expected, locked = call(values.astype(float)), values.astype(np.float32)
    locked.flags.writeable = False
    forms = [values.astype(kind) for kind in (np.int8, np.float16, ">f8", np.longdouble, object)]
    forms += [values.tolist(), np.asfortranarray(values), np.repeat(values[::-1], 3, -1)[::-1][..., ::3], locked]
    for form in forms:
        assert np.array_equal(call(form), expected) and np.array_equal(form, values)


@pytest.mark.slow
@each_function
def test_tensors_work_with_gradients_and_lazy_conjugates(name):
    require(importlib.util.find_spec("torch"), "PyTorch")
    import torch

    call, values = CALLS[name][0], whole_numbers(name, 2)
    for kind in (torch.int16, torch.bfloat16, torch.float32):
        assert np.array_equal(call(torch.tensor(values, dtype=kind, requires_grad=kind != torch.int16)), call(values))
    if name not in ("channel_response", "LdpcCode"):
        assert np.array_equal(call(torch.tensor(values + 1j).conj()), call(values - 1j))


@pytest.mark.parametrize("name", [name for name in CALLS if CALLS[name][1]])
def test_leading_axes_are_a_batch(name):
    call, values = CALLS[name][0], whole_numbers(name, 2, 3)
    assert np.allclose(call(values), [[call(case) for case in row] for row in values], atol=1e-4)


@each_function
def test_what_cannot_be_right_is_refused(name):
    for wrong in (*map(np.ones, CALLS[name][2]), "text", None, [[1, 2], [3]]):
        with pytest.raises(dsp.InputError):
            CALLS[name][0](wrong)


@given(st.integers(1, 7), st.integers(9, 31), st.sampled_from([1e-25, 1e-6, 1, 1e20]), st.integers(0, 99))
def test_precoders_follow_their_formulas_at_any_scale(users, antennas, scale, seed):
    estimate = normal(5, users, antennas, random=np.random.default_rng(seed))
    gram, spread = estimate @ estimate.conj().swapaxes(1, 2), normal(antennas, antennas)
    loading = spread @ spread.conj().T / antennas + 0.1 * np.eye(antennas)
    mmse = np.linalg.solve(estimate.swapaxes(1, 2) @ estimate.conj() + loading, estimate.swapaxes(1, 2)).swapaxes(1, 2)
    scaled = scale * estimate

    def on_average(beams):
        return beams / np.sqrt(np.square(np.abs(beams)).sum(axis=2, keepdims=True).mean(axis=0))

    for got, wanted in [
        (dsp.mr_vectors(scaled), unit(estimate)),
        (dsp.mr_vectors(scaled, long_term=True), on_average(estimate)),
        (dsp.zf_vectors(scaled), unit(np.linalg.solve(gram, estimate))),
        (dsp.zf_vectors(scaled, 3 * scale**2), unit(np.linalg.solve(gram + 3 * np.eye(users), estimate))),
        (dsp.mmse_vectors(scaled, 3 * scale**2), unit(np.linalg.solve(gram + 3 * np.eye(users), estimate))),
        (dsp.mmse_vectors(scaled, loading * scale**2), unit(mmse)),
        (dsp.mmse_vectors(scaled, loading * scale**2, long_term=True), on_average(mmse)),
    ]:
        assert np.abs(got - wanted.conj()).max() < 1e-4


@pytest.mark.parametrize("precoder", ["mr-long-term", "lp-mmse"])
def test_beams_have_unit_power_whatever_the_scenario_s_antennas(precoder):
    scenario = dsp.Scenario(users=3, channel="rayleigh", precoder=precoder, snr_up=40)
    beams = dsp.precoding_vectors(normal(900, 3, 33), scenario)
    assert np.square(np.abs(beams)).sum(axis=2).mean() == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("correlated", [False, True])
def test_lmmse_is_the_estimate_of_the_stacked_system(correlated):
    """With shared pilots, unequal powers and phases. The reference solves for all users and antennas at once."""
    pilots, large_scale = PILOTS[:, [0, 1, 0, 2]] * [1, 3j, -0.5 + 1j, 2], np.array([0.5, 2, 1, 0.1])
    roots = normal(4, 7, 7) if correlated else np.tile(np.eye(7), (4, 1, 1))
    correlation, received = roots @ roots.conj().swapaxes(1, 2), normal(3, 5, 7)
    prior = np.einsum("kj,k,kmn->kmjn", np.eye(4), large_scale, correlation).reshape(28, 28)
    mix = np.kron(pilots, np.eye(7))
    wiener = prior @ mix.conj().T @ np.linalg.inv(mix @ prior @ mix.conj().T + 0.3 * np.eye(35))
    got = dsp.lmmse_estimate(received, pilots, 0.3, large_scale, correlation if correlated else None)
    assert np.abs(got.reshape(3, -1) - received.reshape(3, -1) @ wiener.T).max() < 1e-5
    with pytest.raises(dsp.InputError, match=r"pilots: .*neither orthogonal"):
        dsp.lmmse_estimate(received, normal(5, 4))
    with pytest.raises(dsp.InputError, match="correlation: is not"):
        dsp.lmmse_estimate(received, pilots, 100, correlation=-correlation)


def test_the_blind_estimate_is_the_receiver_s():
    scenario = dsp.Scenario(antennas=9, users=3, subbands=41, downlink_symbols=13, snr_down=0, decide="slot")
    told, receiver, samples, gains = dsp.slow_constants(scenario), dsp.Receiver(scenario), 1.1 * normal(13, 41, 3), []
    receiver.gain.listeners.append(gains.append)
    receiver.start()
    receiver.work(dsp.Chunk(0, dsp.Slot.DOWNLINK_DATA, 0, 13, 0, samples.astype(np.complex64)))
    got = dsp.blind_estimate(np.moveaxis(samples, 0, -1), 1 + told.interference, told.power, told.mean_amplitude)
    assert np.allclose(got, gains[0].samples[-1], atol=1e-4) and 10 < (got == told.mean_amplitude).sum() < 113


def test_ofdm_is_the_link_s_and_turns_a_delay_into_a_phase_slope():
    layout, grid = layout_of(dsp.Scenario(waveform="ofdm", subbands=10)), normal(3, 40)
    samples = dsp.ofdm_modulate(grid, 64, 16)
    assert np.allclose(samples, layout.modulate(grid[..., None])[:, 0], atol=1e-5)
    slope = np.exp(-2j * np.pi * 16 / 64 * np.r_[-20:0, 1:21])
    assert np.allclose(dsp.ofdm_demodulate(np.roll(samples, 16), 40, 64, 16), grid * slope, atol=1e-5)
    assert np.allclose(dsp.ofdm_demodulate(dsp.ofdm_modulate(grid, 40, 0), 40, 40, 0), grid, atol=1e-5)


@pytest.mark.parametrize("model", ["cdl-c", "tdl-d"])
def test_a_response_is_the_link_s_own(model):
    settings = {"users": 3, "antennas": 6, "delay_spread_ns": 300, "seed": 7}
    link = channel_model(dsp.Scenario(channel=model, speed_kmh=50, **settings))
    times, frequencies = np.array([0, 1e-3, 0.4]), np.linspace(-2e6, 2e6, 5)
    got = dsp.channel_response(model, times, frequencies, doppler_hz=link.doppler_shift, **settings)
    assert np.array_equal(got, link.realisation(0, times, frequencies))


def test_a_batch_of_responses_has_unit_power_and_jakes_s_correlation():
    times = np.arange(5) * 1.3e-3
    response = dsp.channel_response("tdl-b", times, 0, 4, 4, doppler_hz=100, seed=np.arange(600).reshape(20, 30))
    assert response.shape == (20, 30, 5, 1, 4, 4)
    alike = (response * response[:, :, :1].conj()).mean(axis=(0, 1, 3, 4, 5))
    assert np.abs(alike - j0(2 * np.pi * 100 * times)).max() < 0.04
