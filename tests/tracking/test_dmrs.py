"""5G NR's DM-RS: its elements against the standard and Sionna, and links that have data round it."""

import importlib.util

import numpy as np
import pytest

import dsp_blocks as dsp
from dsp_blocks._algorithms import power_alone
from dsp_blocks._algorithms.estimators.pilot_track import PilotMeter
from dsp_blocks._parts import comb_of, data_mask, data_places, second_try_of, slot_code_of
from dsp_blocks._probes import LinkMeter
from flowgraphs import run, study
from tests.core.jig import chunks, listen, normal
from tests.peers import require

GRID = dsp.Scenario(
    waveform="ofdm", medium="grid", channel="rayleigh", estimator="pilot", antennas=12, users=2, subbands=9,
    downlink_symbols=56, coherence_symbols=70, frames=2, placement="inline",
)  # fmt: skip
# TS 38.211 tables 7.4.1.1.2-1 and -2, written out for a block of 12 subcarriers. A row is a port, from 1000.
SIGNS = {
    "type1": ["+.+.+.+.+.+.", "+.-.+.-.+.-.", ".+.+.+.+.+.+", ".+.-.+.-.+.-"],
    "type2": ["++....++....", "+-....+-....", "..++....++..", "..+-....+-..", "....++....++", "....+-....+-"],
}
# Elements of 12 without data, and the boost in dB (TS 38.214 table 4.1-1), for each count of ports.
COSTS = {"type1": [(6, 0)] * 2 + [(12, 3)] * 2, "type2": [(4, 0)] * 2 + [(8, 3)] * 2 + [(12, 4.77)] * 2}
ALL = [(dmrs, ports) for dmrs in SIGNS for ports in range(1, len(SIGNS[dmrs]) + 1)]


def on_air(scenario, data):
    """The downlink as ``(OFDM symbols, subcarriers, users)``, and the data that a user takes out of it."""
    inserter, remover = dsp.CombInserter(scenario), dsp.CombRemover(scenario)
    inserter.output.listeners.append(remover.work)
    sent, back = listen(inserter.output), listen(remover.output)
    for chunk in chunks(data, scenario.chunk):
        inserter.work(chunk)
    grid = np.concatenate(sent).reshape(14, scenario.subband_width, scenario.subbands, -1).swapaxes(1, 2)
    return grid.reshape(14, -1, scenario.users), np.concatenate(back)


@pytest.mark.parametrize("dmrs, ports", ALL)
@pytest.mark.parametrize("width", [4, 5])
def test_elements_covers_boost_and_overhead_are_the_standards(dmrs, ports, width):
    sizes = {"subbands": 12, "subband_width": width, "downlink_symbols": 14 * width, "coherence_symbols": 90}
    scenario, (taken, boost) = GRID.replace(dmrs=dmrs, users=ports, chunk=7, **sizes), COSTS[dmrs][ports - 1]
    mask = data_mask(scenario)
    assert mask.sum() == width * (14 * 12 - 2 * taken)
    assert sorted(data_places(scenario)) == list(np.flatnonzero(mask))
    data = normal(0, *mask.shape, ports)
    grid, back = on_air(scenario, data)
    np.testing.assert_array_equal(back, data * mask[..., None])
    assert np.isin(data[mask], grid).all()

    signs = np.tile([["-.+".index(sign) - 1 for sign in row] for row in SIGNS[dmrs][:ports]], width).T
    pilots, signs = grid[[2, 11]][:, signs.any(axis=1)], signs[signs.any(axis=1)]
    np.testing.assert_allclose(np.abs(pilots), [np.abs(signs) * 10 ** (boost / 20)] * 2, rtol=2e-3)  # 3 dB is 3.01
    np.testing.assert_allclose(pilots, pilots[..., ::2].sum(axis=-1, keepdims=True) * signs, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dmrs, ports", ALL)
def test_the_mask_covers_and_boost_are_sionnas(dmrs, ports):
    """Sionna has the uplink's DM-RS, whose pattern and boost are the downlink's (TS 38.211 6.4.1.1.3)."""
    require(importlib.util.find_spec("sionna"), "Sionna")
    from sionna.phy.nr import PUSCHConfig

    scenario = GRID.replace(dmrs=dmrs, users=ports)
    grid, _ = on_air(scenario, np.full((*data_mask(scenario).shape, ports), np.nan, "F"))
    theirs = []
    for port in range(ports):
        config = PUSCHConfig(n_size_bwp=3)
        config.dmrs.config_type, config.dmrs.additional_position = int(dmrs[-1]), 1
        config.dmrs.num_cdm_groups_without_data, config.dmrs.dmrs_port_set = (ports + 1) // 2, [port]
        np.testing.assert_array_equal(np.isfinite(grid[..., port]), config.dmrs_mask.T)
        theirs.append(config.dmrs_grid[0, :, :14].T)
    ours, theirs = np.nan_to_num(grid), np.stack(theirs, axis=-1)
    for values in (ours, theirs):  # the sequences differ
        values *= np.exp(-1j * np.angle(values[..., ::2].sum(axis=-1, keepdims=True)))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("dmrs", ["comb", "type1", "type2"])
def test_despread_pilots_are_the_gain_in_noise_of_the_stated_variance(dmrs):
    """A gain with a delay is known in closed form. The other ports are as strong, and one of them is reused."""
    scenario = GRID.replace(dmrs=dmrs, users=4, downlink_pilots=3, subbands=301, subband_width=3, beta_db=(0, 0, -9, 0))
    comb = comb_of(scenario)
    user = int(np.bincount(comb.port)[:2].argmin())  # it has a port to itself, and a cover to share
    user = int(np.flatnonzero(comb.port == user)[0])
    users, symbols = range(user, user + 1), comb.symbols().sum(axis=-1, keepdims=True)
    gain = 30 * np.exp(0.3j * (np.arange(3)[:, None] + 3 * np.arange(301)))[..., None]
    heard = (symbols.reshape(2, 3, 301, 1) * gain + normal(1, 2, 3, 301, 1)).astype("F")
    tones = np.array([comb.tones(heard[n], 3 * n, users) for n in range(2)])
    found, power = PilotMeter(scenario)(tones[..., 0], user), power_alone(scenario).power[user]
    assert found.rows.tolist() == [2, 15]
    assert power * found.variance == pytest.approx({"comb": 1 / 3, "type1": 1 / 4, "type2": 1 / 4}[dmrs])
    errors = np.abs(found.values - 30 / power**0.5 * np.exp(0.3j * found.subcarriers)) ** 2
    assert errors.mean() == pytest.approx(found.variance, rel=4 / errors.size**0.5)


@pytest.mark.parametrize(
    "changes",
    [
        {"dmrs": "type1", "users": 1, "subbands": 11, "subband_width": 3, "downlink_symbols": 40, "chunk": 1},
        {"dmrs": "type1", "users": 2, "decide": "running", "pilot_positions": "0,7", "placement": "threads"},
        {"dmrs": "type1", "users": 3, "subbands": 35, "subband_width": 1, "downlink_symbols": 14},
        {"dmrs": "type1", "users": 4, "medium": "radios"},
        {"dmrs": "type2", "users": 1, "medium": "radios", "decide": "running"},
        {"dmrs": "type2", "users": 2, "subbands": 7, "subband_width": 5, "user_workers": "each"},
        {"dmrs": "type2", "users": 3, "medium": "radios", "impairments": "typical", "downlink_symbols": 55},
        {"dmrs": "type2", "users": 4, "channel": "tdl-a", "speed_kmh": 30, "uplink": True},
    ],
    ids=str,
)
def test_a_strong_coded_link_delivers_and_counts_only_the_data(changes):
    """QPSK at 20 dB or more has no errors to speak of, where a hole that was scored would be one in most cases."""
    strong = {"snr_down": 30, "snr_up": 30, "modulation": "qpsk", "estimator": "pilot,track,genie"}
    scenario = GRID.replace(**strong | changes)
    for name, scores in run(scenario)["estimators"].items():
        assert scores["block_error_rate"] == 0, name
        assert scores["ser"] < 2e-3, name
    assert 8 * slot_code_of(scenario).payload_bytes == pytest.approx(data_mask(scenario).sum(), abs=24 + 8)  # CRC


def test_a_study_pays_for_just_the_pilots_elements():
    """No packet fails, so the share of the genie's goodput is that of the elements, less a little for the CRC."""
    scenario = GRID.replace(dmrs="type2", estimator="pilot,genie", snr_down=30, snr_up=30, code_rate=0.5, subbands=90)
    rows = study("goodput", scenario, modulations="qpsk", packets=2, trial_packets=2)["rows"]
    shares = [row["goodput"] / rows[-1]["goodput"] for row in rows]
    assert shares == pytest.approx([1 - 4 / 12 / 14, 1 - 2 * 4 / 12 / 14, 1], abs=8 / 5000)  # packets are whole bytes


def test_holes_do_not_lower_the_received_power():
    """Samples of constant power ξ give the paper's closed form at each data element, wherever the holes are."""
    scenario = GRID.replace(dmrs="type2", pilot_positions="0,5", decide="running")
    receiver, mask, told = dsp.Receiver(scenario, "blind"), data_mask(scenario), dsp.slow_constants(scenario)
    gains = listen(receiver.gain)
    receiver.start()
    for chunk in chunks(np.repeat(20 * mask[..., None], 2, axis=2).astype("F"), 9):
        receiver.work(chunk)
    np.testing.assert_allclose(
        np.concatenate(gains)[mask] / np.sqrt((400 - 1 - told.interference) / told.power), 1, rtol=1e-5
    )


def test_the_link_meter_and_the_second_try_pass_over_the_holes():
    """The noise that is added has a known power, which is the square of the EVM."""
    scenario = GRID.replace(dmrs="type1", users=1, subbands=64, pilot_positions="0,2,4,6,8,10,12", modulation="qpsk")
    code, mask = slot_code_of(scenario), data_mask(scenario)[..., None]
    packet, labels = bytes(range(256)).ljust(code.payload_bytes), np.zeros(code.shape, "u1")
    code.encode(packet, 0, labels)
    noise = 0.1 * np.exp(2j * np.pi * np.random.default_rng(0).random(code.shape))
    heard = ((dsp.constellation("qpsk")[labels] + noise) * mask).astype("F")
    meter, once = LinkMeter(scenario), [np.frombuffer(packet, "u1")[None], np.ones(1, "u1"), np.zeros(1, "u1")]
    for symbols, variances in zip(chunks(heard, 9), chunks(np.full(code.shape, 0.01, "f"), 9), strict=True):
        meter.work(symbols, variances, *(next(iter(chunks(each[None].copy(), 1))) for each in once))
    (figures,) = meter.report()["users"]
    assert (figures["evm"], figures["estimated_sinr_db"]) == pytest.approx((0.1, 20), rel=1e-4)
    assert figures["sinr_db"] == pytest.approx(20, abs=0.1)

    again = second_try_of(scenario)
    candidates = again.candidates(heard[..., 0], np.ones_like(heard[..., 0]))
    assert candidates[0].fit.result()[1].mean() == pytest.approx(0.01, rel=0.1)
    assert again.decode(candidates, code.transport, code.signs(0), range(4)) == (packet, 0)


def test_what_does_not_fit_is_refused_and_what_is_unused_gets_a_note():
    with pytest.raises(dsp.InputError, match=r"type1 holds 4 ports, not 5; .* downlink_pilots 4"):
        GRID.replace(dmrs="type1", users=5)
    with pytest.raises(dsp.InputError, match="type2 holds 6 ports, not 7"):
        GRID.replace(dmrs="type2", users=7)
    with pytest.raises(dsp.InputError, match=r"dmrs: .*type3"):
        GRID.replace(dmrs="type3")
    with pytest.raises(dsp.InputError, match="leave no data"):
        GRID.replace(dmrs="type2", downlink_symbols=8, pilot_positions="0,1")
    assert "dmrs is ignored without the estimator pilot" in GRID.replace(dmrs="type1", users=9, estimator="em").notes
    assert "dmrs is ignored on bare symbols" in dsp.Scenario(dmrs="type1", estimator="pilot").notes
    assert dsp.Scenario.from_dict({key: value for key, value in GRID.to_dict().items() if key != "dmrs"}) == GRID
