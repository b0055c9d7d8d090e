"""The code against Sionna's: bit for bit where the standard fixes the bits, and by block errors in the decoder."""

import importlib.util

import numpy as np
import pytest

from benchmarks.ldpc import NoisyWords, code_for_each_lifting, encodes_as_sionna, ours, sionna
from dsp_blocks import LdpcCode, Scenario, TransportCode, gold_sequence
from dsp_blocks._parts.parts import slot_code_of
from tests.peers import require

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Effective coderate")]


@pytest.fixture(scope="module")
def torch():
    require(importlib.util.find_spec("sionna"), "Sionna")
    return importlib.import_module("torch")


@pytest.mark.parametrize("base_graph", [1, 2])
def test_encoder_is_bit_exact_in_every_set_of_lifting_sizes(torch, base_graph):
    """Sionna is slow to build the larger codes; the benchmark's thorough run takes them all."""
    codes = [(code, order) for code, order in code_for_each_lifting(base_graph) if code.lifting <= 15]
    assert len(codes) == 14
    assert all(encodes_as_sionna(code, order, f"bg{base_graph}") for code, order in codes)


@pytest.mark.parametrize(
    ("bits", "coded"),
    [(192, 400), (193, 400), (292, 330), (293, 330), (560, 999), (561, 999), (640, 999), (641, 999), (670, 1000),
     (671, 1000), (3825, 7000)],
)  # fmt: skip
def test_base_graph_and_lifting_change_where_the_standard_says(torch, bits, coded):
    assert encodes_as_sionna(LdpcCode(bits, coded), 1, None)


@pytest.mark.parametrize(
    ("payload_bits", "coded", "order", "rate"),
    [(984, 2004, 6, 0.5), (8456, 15002, 2, 0.56), (3848, 16008, 8, 0.24)],
)
def test_transport_block_is_bit_exact_with_crcs_segments_and_scrambling(torch, payload_bits, coded, order, rate):
    from sionna.phy.nr import TBEncoder

    theirs = TBEncoder(payload_bits, coded, rate, order, n_rnti=3, n_id=5)
    packet = np.random.default_rng(0).bytes(theirs.tb_size // 8)
    bits = np.unpackbits(np.frombuffer(packet, np.uint8))
    code = TransportCode(len(packet), coded, order, rate)
    assert (theirs.k, len(code.blocks)) == (len(bits), theirs.num_cbs)
    expected = theirs(torch.tensor(bits[None, None], dtype=torch.float32)).numpy().ravel()
    np.testing.assert_array_equal(code.encode(packet) ^ gold_sequence(coded, 3 * 2**15 + 5), expected)


def test_a_slot_is_scrambled_as_for_an_rnti_of_user_plus_one(torch):
    from sionna.phy.fec.scrambling import TB5GScrambler

    code = slot_code_of(Scenario(code_rate=0.5, users=3, subbands=1, modulation="qpsk"))
    labels = np.zeros(code.shape, np.uint8)
    code.encode(bytes(code.payload_bytes), 2, labels)
    bits = TB5GScrambler(n_rnti=3, n_id=0)(torch.zeros(1, 200)).numpy().reshape(100, 2)
    np.testing.assert_array_equal(labels[np.arange(100) * 63 % 100, 0, 2], bits @ [2, 1])  # 63 is coprime to 100


@pytest.mark.parametrize(("bits", "coded"), [(200, 400), (400, 480)])
def test_decoder_is_within_three_tenths_of_a_decibel_of_belief_propagation(torch, bits, coded):
    """On the same noise, Sionna must still fail over 10% of the words 0.3 dB below where ours fails 10%."""
    code = LdpcCode(bits, coded)
    words = NoisyWords(code, 300)
    threshold = words.threshold(ours(code), -2, 8, 7)
    assert 0.1 < words.error_rate(sionna(code, 100), threshold - 0.3) < 0.7
