"""The LDPC code: rate matching by the standard's rules, and the vector decoder against a plain one."""

import os
import platform
import subprocess
import sys
from importlib import resources

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dsp_blocks import InputError, LdpcCode


def random_bits(*shape):
    return np.random.default_rng(0).integers(0, 2, shape, np.uint8)


def checks(code):
    """For each row of the standard's table, the bits in its Z parity checks, ``(degree, Z)``."""
    size = code.lifting
    text = resources.files("dsp_blocks._coding").joinpath(f"base_graph_{code.base_graph}.csv").read_text()
    table = np.loadtxt(text.splitlines()[2:], int, delimiter=",")
    shifts = table[:, 2 + size // (size & -size) // 2, None]  # the set follows the size's odd factor
    places = table[:, 1:2] * size + (np.arange(size) + shifts) % size
    return [places[table[:, 0] == row] for row in range(table[-1, 0] + 1)]


def test_words_meet_the_standards_parity_checks_at_every_lifting_size():
    sizes = {odd << power for odd in range(1, 16, 2) for power in range(9) if 2 <= odd << power <= 384}
    assert len(sizes) == 51
    for size in sizes:
        for graph, columns, buffer in ((1, 22, 66), (2, 10 if size > 64 else 8 if size > 32 else 6, 50)):
            bits, fillers = columns * size, ({1: 22, 2: 10}[graph] - columns) * size
            code, sent = LdpcCode(bits, buffer * size - fillers, base_graph=graph), random_bits(bits)
            word = np.r_[sent, np.zeros(fillers, int), code.encode(sent)[bits - 2 * size :]]
            assert code.lifting == size and not any((word[place].sum(axis=0) % 2).any() for place in checks(code))


def plain_min_sum(code, llrs, iterations):
    """Layered offset min-sum in whole numbers, with no repetition and no interleaving."""
    size, bits = code.lifting, code.information_bits
    parity_start = {1: 22, 2: 10}[code.base_graph] * size
    sent = np.r_[2 * size : bits, parity_start : parity_start + code.coded_bits - bits + 2 * size]
    beliefs = np.zeros(68 * size, int)
    beliefs[bits:parity_start] = 8000
    beliefs[sent] = np.rint(np.clip(llrs, -20, 20) * 32)
    places = checks(code)[: (sent[-1] - parity_start) // size + 1]
    messages = [np.zeros_like(place) for place in places]
    for _ in range(iterations):
        for place, message in zip(places, messages, strict=True):
            extrinsic = beliefs[place] - message
            for edge in range(len(place)):
                others = np.delete(extrinsic, edge, axis=0)
                magnitude = np.clip(np.abs(others).min(axis=0), 15, 24 * 32) - 15
                message[edge] = np.sign(others).prod(axis=0) * magnitude
            beliefs[place] = extrinsic + message
    return beliefs[:bits] < 0


def test_decoder_matches_plain_min_sum_bit_for_bit():
    """The noise is too strong to decode, so every message shows. Liftings are below, at and across a vector's width."""
    for bits, coded, graph in [(40, 130, 2), (200, 420, 2), (700, 1500, 1), (750, 1100, 1), (1000, 4000, 2)]:
        code = LdpcCode(bits, coded, base_graph=graph)
        llrs = np.random.default_rng(bits).normal(1, 3, (2, coded)).astype(np.float32)
        llrs[:, ::17] *= 10
        decoded, valid = code.decode(llrs, 3, stop_early=False)
        assert decoded.any() and not valid.any()
        np.testing.assert_array_equal(decoded[1], plain_min_sum(code, llrs[1], 3))


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 CPUs")
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx,+avx2,+fma"), ("generic", "")])
def test_narrower_cpus_decode_and_demap_alike(cpu, features):
    script = (
        "import tests.conftest; from tests.coding import test_ldpc as t, test_soft_demapper as s;"
        "t.test_decoder_matches_plain_min_sum_bit_for_bit(); t.test_clean_words_come_back();"
        "s.test_ratios_are_max_log('64qam')"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@given(st.integers(12, 3824), st.floats(0.02, 0.8), st.sampled_from([1, 2, 4, 6, 8]))
def test_clean_words_come_back(bits, rate, order):
    code = LdpcCode(bits, -(-int(bits / rate + 1) // order) * order, order)
    sent = random_bits(2, 3, bits)
    decoded, valid = code.decode(8 - 16.0 * code.encode(sent))
    np.testing.assert_array_equal(decoded, sent)
    assert valid.shape == (2, 3) and valid.all()


@pytest.mark.parametrize(("bits", "coded"), [(96, 120), (176, 192), (264, 284), (6888, 7408)])
def test_parity_bits_that_cannot_be_inferred_fail_no_word(bits, coded):
    """The word of zeros meets every check early, while its punctured bits are still unknown."""
    code, sent = LdpcCode(bits, coded), random_bits(40, bits)
    sent[0] = 0
    decoded, valid = code.decode(8 - 16.0 * code.encode(sent))
    assert valid.all() and np.array_equal(decoded, sent)


def test_the_valid_flag_tells_nearly_all_failures():
    """Not all: noise can reach another code word, or leave only a parity bit wrong."""
    code, sent = LdpcCode(600, 900), random_bits(2000, 600)
    llrs = 2 * 2.2 * (1 - 2.0 * code.encode(sent)) + np.random.default_rng(1).normal(0, 2 * 2.2**0.5, (2000, 900))
    decoded, valid = code.decode(llrs, 50)
    right = (decoded == sent).all(axis=1)
    assert 0.9 < right.mean() < 1
    assert (valid != right).sum() < 0.1 * (~right).sum()


def test_rate_matching_punctures_repeats_and_interleaves():
    """TS 38.212, 5.4.2: here Z = 18, and the buffer has 50 Z bits less 80 fillers."""
    sent, length = random_bits(100), 50 * 18 - 80
    buffer = LdpcCode(100, length).encode(sent)
    np.testing.assert_array_equal(buffer[:64], sent[36:])
    np.testing.assert_array_equal(LdpcCode(100, 150).encode(sent), buffer[:150])
    np.testing.assert_array_equal(LdpcCode(100, 2000).encode(sent), buffer[np.arange(2000) % length])
    interleaved = LdpcCode(100, 300, 6).encode(sent)
    assert all(interleaved[i + 6 * j] == buffer[50 * i + j] for i in range(6) for j in range(50))


def test_repeated_bits_add_up():
    """Ratios of one, two and three repeats that sum to a word's own decode as that word's do."""
    once, thrice = LdpcCode(100, 820), LdpcCode(100, 3 * 820)
    parts = np.random.default_rng(0).integers(-8, 9, (4, 3, 820)) / 4
    np.testing.assert_array_equal(thrice.decode(parts.reshape(4, -1))[0], once.decode(parts.sum(axis=1))[0])


def test_silence_noise_and_nan_are_not_valid_words():
    code = LdpcCode(500, 1000)
    noise = np.random.default_rng(0).normal(0, 3, 1000)
    assert not code.decode([np.zeros(1000), np.full(1000, np.nan), np.full(1000, 1e-4), noise])[1].any()


def test_infinite_ratios_and_a_few_nans_decode_at_any_iteration_count():
    code, sent = LdpcCode(8448, 25344), random_bits(8448)
    llrs = np.where(code.encode(sent), -np.inf, np.inf)
    llrs[::9] = np.nan
    decoded, valid = code.decode(llrs, 100, stop_early=False)
    assert valid and np.array_equal(decoded, sent)


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: LdpcCode(100, 100), "coded_bits"),
        (lambda: LdpcCode(11, 100), "information_bits"),
        (lambda: LdpcCode(8449, 20000), "information_bits"),
        (lambda: LdpcCode(100.5, 200), "information_bits"),
        (lambda: LdpcCode(100, 201, 2), "bits_per_symbol"),
        (lambda: LdpcCode(100, 200, base_graph=3), "base_graph"),
        (lambda: LdpcCode(100, 200).encode(np.zeros(99)), "bits"),
        (lambda: LdpcCode(100, 200).encode(np.full(100, 256)), "bits"),
        (lambda: LdpcCode(100, 200).encode(np.full(100, 0.5)), "bits"),
        (lambda: LdpcCode(100, 200).decode(np.zeros((200, 2))), "llrs"),
        (lambda: LdpcCode(100, 200).decode(np.zeros(200, complex)), "llrs"),
        (lambda: LdpcCode(100, 200).decode(np.zeros(200), 0), "iterations"),
    ],
)
def test_bad_input_names_its_field(call, field):
    with pytest.raises(InputError, match=f"^{field}: "):
        call()


def test_extrinsic_ratios_restore_erased_bits_in_the_order_they_were_sent():
    """An erased bit's own ratio is zero, so its sign can only have come from the checks."""
    code, random = LdpcCode(501, 1212, bits_per_symbol=4), np.random.default_rng(0)
    signs = 1 - 2.0 * code.encode(random.integers(2, size=501))
    erased = random.random(1212) < 0.2
    told = (code.extrinsic(6 * signs * ~erased) * signs)[erased]
    assert told.min() >= 0
    assert np.mean(told > 0) > 0.95
