"""The batched FFT, against NumPy's in double precision."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dsp_blocks._numerics import Fft, using_cores

SIZES = [size for n in range(4, 14) for size in (2 << n, 3 << n)]


def noise(random, *shape):
    return (random.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("inverse", [False, True])
def test_every_size_is_numpys_transform(size, inverse):
    source = noise(np.random.default_rng(size), 2, size, 11)
    target = np.empty_like(source)
    Fft(size, inverse)(source.reshape(-1, 11), target.reshape(-1, 11))
    expected = (
        np.fft.ifft(source.astype(complex), axis=1) * size if inverse else np.fft.fft(source.astype(complex), axis=1)
    )
    np.testing.assert_allclose(target, expected, atol=3e-6 * size**0.5)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(SIZES[:5]), st.integers(1, 27), st.integers(1, 11), st.integers(0, 2**32))
def test_tables_factors_prefix_and_short_arrays_mean_what_they_say(size, ports, batches, seed):
    random = np.random.default_rng(seed)
    steps, prefix = (int(random.integers(1, 2 * size)), size + 7), int(random.choice([0, 7]))
    reads, writes = random.integers(-9, size + 5, size), random.permutation(size) + 7
    writes[random.random(size) < 0.2] = -1
    source = noise(random, max(1, batches * steps[0] - int(random.integers(size))), ports)
    before, after = (noise(random, size + 7, int(random.choice([1, ports]))) for _ in range(2))
    guarded = np.full((batches * steps[1] + size, ports), 5, np.complex64)
    length, expected = batches * steps[1] - int(random.choice([0, 0, 20])), guarded.astype(complex)

    Fft(size, False, reads, writes, steps, prefix)(source, guarded[:length], before, after)

    with using_cores(2):
        Fft(size, False, reads, writes, steps, prefix)(
            source, (on_two := np.full_like(guarded, 5))[:length], before, after
        )
    assert np.array_equal(on_two, guarded)
    for batch in range(batches):
        rows, start = batch * steps[0] + reads, batch * steps[1]
        present = (reads >= 0) & (rows < len(source))
        spectrum = np.fft.fft(source[rows * present] * before[reads] * present[:, None], axis=0) * after[writes]
        kept = (writes >= 0) & (start + writes < length)
        expected[start + writes[kept]] = spectrum[kept]
        if prefix and start + steps[1] <= length:
            expected[start : start + prefix] = expected[start + size : start + steps[1]]
    np.testing.assert_allclose(guarded, expected, atol=1e-3)


def test_what_does_not_fit_is_refused():
    good = np.zeros((64, 3), np.complex64)
    for size in (16, 80, 72):
        with pytest.raises(ValueError, match="points"):
            Fft(size)
    for arguments in ((good[:, :2], good), (good, good.astype(complex)), (good, good.copy(), good[:63])):
        with pytest.raises(ValueError):
            Fft(64)(*arguments)
