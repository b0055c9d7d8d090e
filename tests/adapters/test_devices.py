"""The SoapySDR radio and `check-radio` on the test driver's four profiles. test_first_light.py has the whole link."""

import json

import numpy as np
import pytest

from dsp_blocks import InputError, RunError, Scenario
from flowgraphs._cli import main
from hw import BaseStationModem, check_radio, make_radio
from hw._adapters.soapy import device
from tests.adapters.devices import DRIVERS, SHARED_CLOCK, furnish
from tests.adapters.rigs import faults, noise, receive

RATE, CARRIER = 1e6, 2.45e9
LEAD = 20_000


def soapy(spec, channels=1, sample_rate=RATE):
    return make_radio(f"{spec},timeout=300", channels=channels, sample_rate=sample_rate, frequency=CARRIER)


def delay_of(radio, time):
    """Of a padded burst of noise on the first channel, to a fraction of a sample, from the slope of its spectrum."""
    sent = np.pad(noise(960, 1), [(32, 32), (0, radio.shape[0] - 1)])
    radio.transmit(sent, time)
    heard, whole = receive(radio, 2048, time)
    assert whole
    response = np.fft.fftshift(np.fft.fft(heard[:, 0]) * np.fft.fft(sent[:, 0], 2048).conj())[512:-512]
    lags = np.arange(0, 256, 0.05)
    return lags[np.abs(np.exp(2j * np.pi * np.outer(lags, np.arange(1024)) / 2048) @ response).argmax()]


@pytest.mark.parametrize(
    ("profile", "delay", "packet"),
    [
        ("b210", 160, 500),
        ("bladerf", 27, 1024),
        pytest.param("x310", 45, 500, marks=pytest.mark.slow),
        pytest.param("lime", 102, 510, marks=pytest.mark.slow),
    ],
)
def test_check_radio_passes_each_array_and_measures_it(tmp_path, capsys, profile, delay, packet):
    (spec,) = furnish(tmp_path, profile)
    channels = "4" if "+" in spec else "2"
    flags = ["--channels", channels, "--sample-rate", "1e6", "--frequency", "2.45e9", "--lead", "0.05", "--json"]
    assert main(["check-radio", "--radio", spec, *flags]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["loop_delay"], report["packet_size"]) == (delay, packet)
    assert report["calibration_error_db"] < -30 and bool(report["notes"]) == (channels == "2")
    assert packet < report["reaction"] < RATE * report["shortest_frame_seconds"] / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "antennas", "keys", "more", "words"),
    [
        ("b210", 2, "", "", "all antennas are on one device"),
        ("b210", 4, "rx2=antenna", ",rx_antenna=RX2", "through one antenna"),
        ("x310", 4, "drift=3000", "", "phases change"),
        ("lime", 2, "loop=400", "", "it is 400"),
        ("lime", 2, "tail=60", "", "last samples are lost"),
        ("bladerf", 2, "", ",stream.meta=auto", "no time stamps"),
    ],
)
def test_check_radio_names_what_would_break_the_link(tmp_path, profile, antennas, keys, more, words):
    (spec,) = furnish(tmp_path, profile, antennas=antennas, keys={"A1": keys, "B2": keys})
    assert words in " ".join(faults(check_radio(soapy(spec + more, antennas), lead=0.03)).values())


@pytest.mark.slow
def test_one_usrp_is_an_array_with_circulators(tmp_path):
    (spec,) = furnish(tmp_path, "b210", antennas=2, keys={"A1": "rx2=circulator"})
    assert not faults(check_radio(soapy(f"{spec},rx_antenna=RX2", 2), lead=0.02))


@pytest.mark.parametrize(
    ("profile", "keys"), [("b210", ""), ("b210", "restart=never"), ("bladerf", ""), ("lime", "")], ids=str
)
def test_after_an_overflow_samples_come_again_on_the_grid(tmp_path, profile, keys):
    (spec,) = furnish(tmp_path, profile, antennas=2, keys={"A1": f"overflow={2 * LEAD},{keys}"})
    with soapy(spec, 2) as radio:
        before = delay_of(radio, LEAD)
        assert not receive(radio, 250_000, 2 * LEAD - 10)[1]
        assert delay_of(radio, radio.now() + LEAD) == pytest.approx(before, abs=0.06)
    assert radio.counters.overflows == 1


def test_the_parts_of_a_burst_leave_as_one(tmp_path):
    (spec,) = furnish(tmp_path, "x310", antennas=2)
    sent = np.pad(noise(1000, 2), [(32, 32), (0, 0)])
    with soapy(spec, 2) as radio:
        radio.transmit(sent, LEAD)
        for start in range(0, len(sent), 133):
            radio.transmit_part(sent[start : start + 133], 2 * LEAD + start, start + 133 >= len(sent))
        whole, parts = (receive(radio, 1200, time)[0] for time in (LEAD, 2 * LEAD))
    whole, parts = whole - whole.mean(axis=0), parts - parts.mean(axis=0)
    assert abs(np.vdot(whole, parts)) > 0.98 * np.linalg.norm(whole) * np.linalg.norm(parts)


def test_a_burst_that_runs_dry_is_cut_off_and_the_next_is_whole(tmp_path):
    (spec,) = furnish(tmp_path, "b210", antennas=2)
    with soapy(spec, 2) as radio:
        radio.transmit_part(noise(100, 2), LEAD, False)
        receive(radio, 1, LEAD + 200)
        radio.transmit_part(noise(100, 2), LEAD + 100, False)
        radio.transmit_part(noise(100, 2), LEAD + 200, True)
        assert delay_of(radio, 2 * LEAD) == pytest.approx(160, abs=0.06)
    assert (radio.counters.late, radio.counters.underflows) == (0, 1)


def test_an_idle_lime_counts_no_underflow(tmp_path):
    with soapy(furnish(tmp_path, "lime")[0], 2) as radio:
        delay_of(radio, LEAD)
        receive(radio, 1, 400_000)
    assert radio.counters.underflows == 0


def test_arguments_and_settings_reach_the_driver_and_replace_its_defaults(tmp_path):
    (spec,) = furnish(tmp_path, "b210", antennas=2, keys={"A1": f"log={tmp_path}/log"})
    given = "lo_offset=2e6,tune.mode_n=integer,rx_stream.spp=300,stream.WIRE=sc8,setting.clock_source_out=false"
    with soapy(f"{spec},{given}") as radio:
        assert radio.packet_size == 600
    both = ["frequency {} 2.45e+09", "tune {} OFFSET=2000000.0", "tune {} mode_n=integer", "antenna {} TX/RX"]
    lines = {
        "tx0": [*both, "stream {} WIRE=sc8", "gain {} 59.75", "stream {} underflow_policy=next_burst"],
        "rx0": [*both, "stream {} WIRE=sc8", "gain {} 38", "stream {} spp=300", "automatic {} 0"],
    }
    expected = {line.format(chain) for chain in lines for line in lines[chain]} | {"setting rx0 clock_source_out=false"}
    assert set((tmp_path / "log").read_text().splitlines()) == expected


@pytest.mark.parametrize(
    ("profile", "antennas", "keys", "more", "rate", "words"),
    [
        ("bladerf", 2, "", "", 250e3, "sample_rate: .* nearest is 520834"),
        ("x310", 2, "", "", 15.36e6, "sample_rate: .* nearest is 15384615"),
        ("x310", 2, "", "tx_gain=60", RATE, "0 to 31.5 dB .* nearest is 31.5"),
        ("bladerf", 2, "", "lo_offset=1e6", RATE, "drop lo_offset"),
        ("lime", 2, "", "rx_antenna=TX/RX", RATE, "give RX$"),
        ("lime", 4, "", "", RATE, "cannot set its time on a pulse.*use one device"),
        ("bladerf", 4, "", "", RATE, "cannot set its time on a pulse.*use one device"),
        ("b210", 4, "ref=none", "", RATE, "serial=B2 does not lock.*10 MHz cable"),
        ("b210", 4, "pps=none", "", RATE, "serial=B2 sees no pulse.*PPS cable"),
    ],
)
def test_what_a_device_cannot_do_is_refused_with_its_cause(
    tmp_path, monkeypatch, profile, antennas, keys, more, rate, words
):
    monkeypatch.setattr(device, "_LOCK_SECONDS", 0.1)
    (spec,) = furnish(tmp_path, profile, antennas=antennas, keys={"B2": keys})
    spec = spec if DRIVERS[profile] == "uhd" else spec.removesuffix(SHARED_CLOCK)  # which would not help
    with pytest.raises(InputError, match=words):
        soapy(f"{spec},{more}", antennas, rate).open()


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        ({"uplink": True}, "guard_symbols: .* raise it by 28 "),
        ({"coherence_symbols": 32}, "coherence_symbols: .* 1083"),
    ],
)
def test_a_frame_that_is_too_quick_for_the_device_is_refused(tmp_path, frame, words):
    scenario = Scenario(waveform="ofdm", antennas=2, users=1, subbands=48, pilot_symbols=8, **frame)
    with pytest.raises(InputError, match=words):
        BaseStationModem(scenario, soapy(furnish(tmp_path, "bladerf")[0], 2)).open()


def test_a_closed_radio_says_so(tmp_path):
    with pytest.raises(RunError, match="not open"):
        soapy(furnish(tmp_path, "lime")[0]).transmit(noise(1, 1), 0)
