"""The keyed generator, against its published test vectors and the normal distribution's closed forms."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from dsp_blocks._numerics.random import add_normal, fill_bits, fill_normal, random_key, threefry


@pytest.fixture(scope="module")
def draws():
    return fill_normal(np.empty((1999, 5003), np.complex64), random_key(1, "test"))


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0, 0), 0, (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF, 0xFFFFFFFF), -1, (0x1CB996FC, 0xBB002BE7)),
        ((0x243F6A88, 0x85A308D3), 0x03707344_13198A2E, (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_gives_the_known_answers_of_random123(counter, key, expected):
    assert threefry(key, counter[1], counter[0]) == expected


@pytest.mark.parametrize("deviations", [0.0, 1.0, 2.0, 3.0, 4.0, 4.75])
def test_both_tails_hold_the_normal_share(draws, deviations):
    parts = draws.view(np.float32)
    expected = parts.size * stats.norm.sf(deviations)
    for count in (np.count_nonzero(parts > deviations / 2**0.5), np.count_nonzero(parts < -deviations / 2**0.5)):
        assert abs(count - expected) < 4 * expected**0.5


def test_draws_are_circular_and_white(draws):
    error = 4 / draws.size**0.5
    assert abs(np.mean(np.abs(draws) ** 2, dtype=float) - 1) < error
    for products in (draws, draws * draws, draws[1:] * draws[:-1].conj(), draws[:, 1:] * draws[:, :-1].conj()):
        assert abs(products.mean(dtype=complex)) < 2**0.5 * error
    assert stats.kstest(np.angle(draws[:40]).ravel(), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


@given(st.integers(0, 12), st.integers(1, 1100))
def test_a_row_does_not_depend_on_where_the_call_began(first, width):
    whole = fill_normal(np.empty((13, width), np.complex64), 5)
    np.testing.assert_allclose(add_normal(np.ones_like(whole[first:]), 5, first, 2.0), 1 + 2 * whole[first:], atol=1e-5)


def test_seed_purpose_and_frame_each_change_the_key():
    assert len({random_key(seed, purpose, frame) for seed in (1, 11) for purpose in "ab" for frame in (1, 11)}) == 8


@pytest.mark.parametrize("bits", [2, 8])
def test_labels_are_uniform(bits):
    labels = np.empty((101, 203, 7), np.uint8)
    fill_bits(labels, 3, 0, bits)
    counts = np.bincount(labels.ravel())
    assert len(counts) == 2**bits and stats.chisquare(counts).pvalue > 1e-3
