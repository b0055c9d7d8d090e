"""The link's kernels give the same bits on two cores as on one. Other tests hold what one core gives."""

import numpy as np
import pytest

from dsp_blocks import Scenario
from dsp_blocks._mimo import LargeScale, combine, despread, maximum_ratio, scale_estimates, zero_forcing
from dsp_blocks._modulation import constellation, demap_symbols, fill_symbols, soft_demap
from dsp_blocks._numerics import add_normal, fill_bits, fill_normal, to_antennas, to_users, using_cores
from dsp_blocks._ofdm import align_delays
from dsp_blocks._receiver import compare_with_sent
from flowgraphs import run
from hw._emulation.hardware import Hardware
from hw._radio import RadioCounters
from tests.core.jig import normal


def base_station(subbands, symbols=7, users=5, antennas=19):
    estimate, aligned, mr, zf = np.zeros((4, subbands, users, antennas), np.complex64)
    mapped, combined = np.zeros((2, symbols, subbands, users), np.complex64)
    sent, amplitudes = normal(0, symbols, subbands, antennas), np.arange(1, users + 1, dtype=np.float32)
    despread(normal(1, users, symbols), sent, estimate)
    (learner := LargeScale(users, 0.1)).learn(estimate)
    scale_estimates(estimate.view(np.float32), amplitudes)
    align_delays(estimate[None], aligned[None])
    maximum_ratio(aligned, amplitudes, True, mr)
    zero_forcing(aligned, amplitudes, 0.0, zf)
    fill_symbols(
        np.random.default_rng(0).integers(16, size=mapped.shape, dtype=np.uint8), constellation("16qam"), mapped
    )
    to_antennas(mapped, zf, sent)
    to_users(sent, estimate, combined)
    return learner.mean, estimate, aligned, mr, zf, mapped, sent, combined


@pytest.mark.parametrize("subbands", [1, 3, 37, 101])
def test_a_base_station_is_the_same_on_two_cores(subbands):
    with using_cores(2):
        two = base_station(subbands)
    for got, wanted in zip(two, base_station(subbands), strict=True):
        assert wanted.all()
        np.testing.assert_array_equal(got, wanted)


@pytest.mark.parametrize("symbols, width", [(12, 3), (9, 3), (7, 3), (2, 1)])
def test_products_are_the_same_when_cores_take_whole_ofdm_symbols(symbols, width):
    def products(width):
        sent, heard = (np.full((symbols, 5, ports), np.nan, np.complex64) for ports in (19, 4))
        to_antennas(normal(0, symbols, 5, 4), matrices := normal(1, 5, 4, 19), sent, width)
        to_users(sent, matrices, heard, width)
        return sent, heard

    with using_cores(2):
        two = products(width)
    for got, wanted in zip(two, products(0), strict=True):
        assert (got == wanted).all()


def uplink(subbands, symbols=7, users=5, antennas=19):
    beams, estimate = normal(0, subbands, users, antennas), normal(1, subbands, users, antennas)
    vectors, variance = combine(beams, estimate, np.full(users, 0.1), 0.3, 2.0)
    heard, noise = normal(2, symbols, subbands, users), np.tile(variance, (symbols, 1, 1))
    labels, sums = demap_symbols(heard, "64qam"), np.zeros((6, subbands * users))
    compare_with_sent(heard, noise, labels, constellation("64qam")[None], np.zeros(users, np.uint8), sums)
    return vectors, variance, soft_demap(heard, noise, "64qam"), sums


@pytest.mark.parametrize("subbands", [1, 101])
def test_the_uplink_is_the_same_on_two_cores(subbands):
    with using_cores(2):
        two = uplink(subbands)
    for got, wanted in zip(two, uplink(subbands), strict=True):
        assert wanted.all()
        np.testing.assert_array_equal(got, wanted)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 5, 27), (1, 77, 19), (19, 3, 7)])
def test_draws_are_the_same_on_two_cores(shape):
    def draws():
        fill_bits(bits := np.full(shape, 99, np.uint8), 5, 3, 6)
        return bits, add_normal(fill_normal(np.full(shape, np.nan, np.complex64), 7, 2), 11, 4, 0.5)

    with using_cores(2):
        two = draws()
    for got, wanted in zip(two, draws(), strict=True):
        assert (got == wanted).all()


@pytest.mark.parametrize("changes", [{"modulation": "16qam", "correlation": 0.5}, {"decide": "slot", "subbands": 3}])
def test_a_link_scores_the_same_on_two_cores(changes):
    scenario = Scenario(**{"antennas": 19, "users": 7, "subbands": 53, "chunk": 13, "frames": 2} | changes)
    one, two = (run(scenario.replace(placement="inline", base_station_workers=cores)) for cores in (1, 2))
    assert one["estimators"] == two["estimators"]


@pytest.mark.parametrize("name", ["array", "user"])
def test_an_emulated_radio_is_the_same_on_two_cores(name):
    def passed():
        hardware = Hardware(Scenario(impairments="typical"), name, 1 if name == "user" else 5, 1.0, name == "user")
        samples, counters = np.float32(0.1) * normal(0, 3001, hardware.channels), RadioCounters()
        samples[-1, 0] = 2
        sent, _ = hardware.transmit(samples, 77, counters)
        assert counters.clipped == 1
        hardware.receive(heard := np.empty_like(samples[99:]), 77, lambda out, _: not np.copyto(out, sent[: len(out)]))
        return sent, heard

    with using_cores(2):
        two = passed()
    for got, wanted in zip(two, passed(), strict=True):
        assert wanted.any() and (got == wanted).all()
