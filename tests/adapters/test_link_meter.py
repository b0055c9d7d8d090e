"""The meter's figures, against a gain error and a noise power that the test chooses."""

import numpy as np
import pytest

from dsp_blocks import Chunk, Scenario, Slot
from dsp_blocks._modulation.qam import map_symbols
from dsp_blocks._parts.parts import slot_code_of
from dsp_blocks._probes.link_meter import LinkMeter


@pytest.mark.parametrize("sinr_db", [3, 25])  # at 3 dB the nearest points of 16-QAM would claim about 9
def test_evm_and_sinr_match_their_closed_forms(sinr_db):
    scenario, users = Scenario(users=3, subbands=301, downlink_symbols=23, code_rate=0.1), range(1, 3)
    code, meter, random = (
        slot_code_of(scenario, users=users),
        LinkMeter(scenario, users=users),
        np.random.default_rng(0),
    )
    gain, variance, valid, turns = 0.9 * np.exp(0.1j), 10 ** (-sinr_db / 10), [1, 0], [3, 0]
    labels, packets = np.zeros(code.shape, np.uint8), random.integers(256, size=(2, code.payload_bytes), dtype=np.uint8)
    for port, packet in enumerate(packets):
        code.encode(packet.tobytes(), port, labels)
    noise = random.normal(0, (variance / 2) ** 0.5, (*code.shape, 2)) @ [1, 1j]
    heard = gain * (map_symbols(labels, "16qam") + noise) * 1j ** np.array(turns)

    def chunk(samples, offset=0):
        return Chunk(0, Slot.DOWNLINK_DATA, offset, len(samples), 0, np.asarray(samples))

    for first, end in [(0, 7), (7, 23)]:
        part = heard[first:end]
        decoded = (chunk([each]) for each in (packets, valid, turns))
        meter.work(chunk(part, first), chunk(np.full(part.shape, 0.01), first), *decoded)

    good, bad = meter.report()["users"]
    assert good["evm"] == pytest.approx((abs(gain - 1) ** 2 + abs(gain) ** 2 * variance) ** 0.5, rel=0.02)
    assert good["sinr_db"] == pytest.approx(sinr_db, abs=0.15)  # three deviations, over 6,923 symbols
    assert (good["user"], good["packets"], good["crc_failures"]) == (1, 1, 0)
    assert bad == {
        "user": 2,
        "packets": 1,
        "crc_failures": 1,
        "evm": None,
        "sinr_db": None,
        "estimated_sinr_db": pytest.approx(20),
    }
