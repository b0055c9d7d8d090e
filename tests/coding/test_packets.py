"""CRCs, transport blocks, and the blocks at a coded link's two ends."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import dsp_blocks as dsp
from dsp_blocks._coding import spread_places
from dsp_blocks._coding.transport import CRC16, CRC24A, CRC24B, crc
from dsp_blocks._numerics import pcg_words, using_cores
from dsp_blocks._parts.parts import slot_code_of
from tests.core.jig import chunks, listen, normal


@pytest.mark.parametrize(("polynomial", "check"), [(CRC16, "31c3"), (CRC24A, "cde703"), (CRC24B, "23ef52")])
def test_crcs_give_the_catalogued_check_values(polynomial, check):
    """Those of CRC-16/XMODEM, CRC-24/LTE-A and CRC-24/LTE-B."""
    assert crc(b"123456789", polynomial).hex() == check


@given(st.integers(200, 60_000), st.floats(0.1, 0.93), st.sampled_from([2, 4, 6, 8]))
def test_a_filling_code_keeps_to_its_rate_wastes_little_and_comes_back(symbols, rate, order):
    code = dsp.TransportCode.filling(symbols * order, order, rate)
    information = sum(block.information_bits for block in code.blocks)
    assert 0 <= rate * symbols * order - information + 1e-6 < 8 * (len(code.blocks) + 9)
    packet = np.random.default_rng(symbols).bytes(code.payload_bytes)
    assert code.decode(10 - 20.0 * code.encode(packet)) == packet


@pytest.mark.parametrize("coded_bits", [2000, 40_000])
def test_valid_code_words_of_the_wrong_bits_fail_a_crc(coded_bits):
    code = dsp.TransportCode.filling(coded_bits, 2, 0.5)
    first = code.blocks[0]
    coded = code.encode(bytes(range(256)) * (code.payload_bytes // 256) + bytes(code.payload_bytes % 256))
    coded[: first.coded_bits] ^= first.encode(np.eye(first.information_bits, dtype=np.uint8)[5])
    assert first.decode(5 - 10.0 * coded[: first.coded_bits])[1]
    assert code.decode(5 - 10.0 * coded) is None


def test_sound_code_blocks_of_two_packets_fail_the_packets_crc():
    code = dsp.TransportCode.filling(40_000, 2, 0.5)
    one, other = (code.encode(np.random.default_rng(seed).bytes(code.payload_bytes)) for seed in (0, 1))
    cut = code.blocks[0].coded_bits
    assert code.decode(5 - 10.0 * np.r_[one[:cut], other[cut:]]) is None


def test_a_packet_of_zeros_gives_white_symbols_that_differ_by_user():
    code = slot_code_of(dsp.Scenario(code_rate=0.5, users=2))
    labels = np.zeros(code.shape, np.uint8)
    for user in range(2):
        code.encode(bytes(code.payload_bytes), user, labels)
    symbols = dsp.map_symbols(labels, "16qam")
    deviation = (0.32 / 100) ** 0.5  # of the mean of |s|² over a coherence block, for independent 16-QAM symbols
    assert np.std(np.mean(abs(symbols) ** 2, axis=0) - 1) == pytest.approx(deviation, rel=0.2)
    assert abs(symbols.mean()) < 0.04 and abs(np.mean(symbols[..., 0] * symbols[..., 1].conj())) < 0.05


def test_every_code_block_survives_the_loss_of_a_quarter_of_the_subbands_or_of_the_time():
    code = slot_code_of(dsp.Scenario(code_rate=0.5, users=1, modulation="64qam"))
    assert len(code.transport.blocks) == 3
    packet, labels = np.random.default_rng(0).bytes(code.payload_bytes), np.zeros(code.shape, np.uint8)
    code.encode(packet, 0, labels)
    for lost in (np.s_[:, :16], np.s_[:, ::4], np.s_[75:]):
        llrs = dsp.soft_demap(dsp.map_symbols(labels, "64qam"), 0.01, "64qam")
        llrs[lost] = 0
        assert code.decode(llrs, 0) == packet


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "256qam"])
@pytest.mark.parametrize("quarter_turns", [False, True])
def test_the_code_settles_quarter_turns(modulation, quarter_turns):
    scenario = dsp.Scenario(code_rate=0.6, users=5, subbands=3, modulation=modulation)
    source, decoder = dsp.PacketSource(scenario), dsp.PacketDecoder(scenario, quarter_turns=quarter_turns)
    labels, sent = listen(source.output), listen(source.packets)
    packets, valid, found = listen(decoder.output), listen(decoder.valid), listen(decoder.turns)
    decoder.start()
    for frame, turns in enumerate(np.array([[0, 1, 2, 3, 0], [3, 1, 0, 2, 0]])):
        source.work(dsp.Span(frame, dsp.Slot.DOWNLINK_DATA, 0, 100, 0))
        symbols = dsp.map_symbols(labels[-1], modulation) * 1j**turns + 0.03 * normal(frame, 100, 3, 5)
        symbols[..., 4] = normal(9, 100, 3)  # the last user hears only noise
        for chunk in chunks(dsp.soft_demap(symbols, 1e-3, modulation), 7, frame=frame):
            decoder.work(chunk)
        good = (np.arange(5) < 4) & (quarter_turns | (turns == 0))
        np.testing.assert_array_equal(valid[frame][0], good)
        np.testing.assert_array_equal(packets[frame][0], sent[frame][0] * good[:, None])
        np.testing.assert_array_equal(found[frame][0][good], turns[good])
    assert decoder.report()["failures"][4] == decoder.report()["blocks"] == 2


def test_a_slot_is_coded_and_decoded_as_its_transport_blocks_are_on_any_number_of_cores():
    """Against ``TransportCode`` on plain arrays, with code blocks of two lengths, where only some packets decode."""
    code = slot_code_of(dsp.Scenario(code_rate=0.5, users=5, subbands=71, downlink_symbols=83, modulation="64qam"))
    assert len({block.coded_bits for block in code.transport.blocks}) == 2
    sent, places = np.random.default_rng(0).integers(256, size=(5, code.payload_bytes), dtype="u1"), spread_places(5893)
    expected = np.empty((5893, 5), np.uint8)
    for port, packet in enumerate(sent):
        bits = code.transport.encode(packet.tobytes()) ^ dsp.gold_sequence(6 * 5893, (port + 1) << 15)
        expected[places, port] = bits.reshape(-1, 6) @ 2 ** np.arange(6)[::-1]
    noise = 10 ** (-np.array([10.4, 10.8, 11, 11.2, 11.6]) / 10)
    llrs = dsp.soft_demap(dsp.map_symbols(expected, "64qam") + noise**0.5 * normal(0, 5893, 5), noise, "64qam")
    alone = [code.transport.decode(llrs[places, port].ravel() * code.signs(port)) for port in range(5)]
    assert alone[0] is None and alone[4] == sent[4].tobytes()
    for cores in (1, 2):
        labels, packets, (turns, hasty, valid) = np.zeros(code.shape, "u1"), np.ones_like(sent), np.zeros((3, 5), "u1")
        with using_cores(cores):
            code.encode_all(sent, labels)
            code.decode_all(llrs, 1, turns, hasty, packets, valid)
        np.testing.assert_array_equal(labels.reshape(-1, 5), expected)
        assert valid.tolist() == [packet is not None for packet in alone]
        assert [row.tobytes() for row in packets] == [packet or bytes(code.payload_bytes) for packet in alone]


@pytest.mark.parametrize("key", [0, 7, 2**32 - 1, 2**32, 2**63 - 1, -1, -(2**63), -987654321987654321])
def test_random_packets_are_numpys(key):
    np.testing.assert_array_equal(pcg_words(key, 301), np.random.PCG64(key % 2**64).random_raw(301))
