"""The SoapySDR radio, through the real library and the driver in bench/driver.cpp."""

import ctypes

import numpy as np
import pytest

from dsp_blocks._core.errors import InputError, RunError
from hw import check_radio
from hw._adapters.soapy import library
from hw._adapters.spec import make_radio
from tests.adapters.rigs import faults, noise, receive, soapy_air

RATE = 192_000  # its period is no whole number of nanoseconds
LEAD = RATE // 4
SHARED_CLOCK = "clock_source=external,time_source=external"


def soapy(spec, channels=1, sample_rate=RATE, frequency=2.4e9):
    return make_radio(spec, channels=channels, sample_rate=sample_rate, frequency=frequency)


def test_two_devices_conform_as_one_array(tmp_path):
    spec = f"{soapy_air(tmp_path, np.eye(4))},first=0+2,channels=2,noise=0.003,{SHARED_CLOCK}"
    assert not faults(check_radio(soapy(spec, 4), lead=0.03))


def test_samples_cross_devices_exactly_in_short_pieces(tmp_path):
    matrix = noise(6, 6)
    spec = f"{soapy_air(tmp_path, matrix)},first=0+3,channels=3,mtu=37,stamps=sparse,{SHARED_CLOCK}"
    sent = noise(1001, 6, seed=1)
    with soapy(spec, 6) as radio:
        time = radio.now() + LEAD
        radio.transmit(sent, time)
        heard, whole = receive(radio, 1011, time - 5)
    assert whole
    np.testing.assert_allclose(heard, np.pad(sent @ matrix.T, [(5, 5), (0, 0)]), atol=1e-6)


def test_settings_reach_every_chain(tmp_path):
    spec = f"{soapy_air(tmp_path, np.eye(2))},log={tmp_path}/log,tx_gain=30,RX-gain=-2.5,bandwidth=2e5,rx_antenna=TX/RX"
    with soapy(spec, 2):
        pass
    both = ["frequency {} 2.4e+09", "bandwidth {} 200000"]
    lines = {"tx": [*both, "gain {} 30"], "rx": [*both, "gain {} -2.5", "automatic {} 0", "antenna {} TX/RX"]}
    expected = {line.format(f"{way}{n}") for way in lines for line in lines[way] for n in range(2)}
    assert set((tmp_path / "log").read_text().splitlines()) == expected


def test_an_overflow_leaves_zeros_and_shifts_nothing(tmp_path):
    sent = noise(3000, 1)
    with soapy(f"{soapy_air(tmp_path, [[1]])},overflow={LEAD + 1200}") as radio:
        radio.transmit(sent, LEAD)
        pieces = [receive(radio, 1000, LEAD + start) for start in (0, 1000, 2000)]
    sent[1200:1500] = 0
    assert [whole for _, whole in pieces] == [True, False, True]
    np.testing.assert_array_equal(np.vstack([heard for heard, _ in pieces]), sent)
    assert radio.counters.overflows == 1


def test_a_late_first_sample_and_rounded_stamps_are_no_overflow(tmp_path):
    sent = noise(3000, 1)
    with soapy(f"{soapy_air(tmp_path, [[1]])},lag=40,stamps=coarse") as radio:
        radio.transmit(sent, LEAD)
        heard, whole = receive(radio, LEAD + 3000, 0)
    assert whole and radio.counters.overflows == 0
    np.testing.assert_array_equal(heard[LEAD:], sent)


def test_reports_of_every_channel_count_once(tmp_path):
    sent = noise(500, 3)
    with soapy(f"{soapy_air(tmp_path, np.eye(3))},late=0,underflow=1,mtu=100", 3) as radio:
        for burst in range(3):
            radio.transmit(sent, LEAD + 1000 * burst)
        heard, _ = receive(radio, 2500, LEAD)
    assert (radio.counters.late, radio.counters.underflows) == (1, 1)
    assert not heard[:1000].any()
    np.testing.assert_array_equal(heard[2000:], sent)


@pytest.mark.parametrize(("fault", "message"), [("die=0", "STREAM_ERROR"), ("hang=0,timeout=0.2", "no samples")])
def test_a_dead_device_ends_the_run(tmp_path, fault, message):
    with soapy(f"{soapy_air(tmp_path, [[1]])},{fault}") as radio, pytest.raises(RunError, match=message):
        receive(radio, 10, 0)


@pytest.mark.parametrize(
    ("more", "settings", "message"),
    [
        ("", {"channels": 3}, "has 2 two-way channels and 3 are needed"),
        ("", {"sample_rate": 192_300}, "sample_rate: .* nearest is 192000"),
        ("", {"frequency": 28e9}, "frequency: .* nearest is 6000000000"),
        ("clock=none", {}, "no hardware clock"),
        ("tx_antenna=J9", {}, "antenna J9 .*unknown antenna"),
        (f"first=0+1,channels=1,pps=yes+none,{SHARED_CLOCK}", {"channels": 2}, "pps=none sees no pulse.*PPS cable"),
    ],
)
def test_what_a_device_cannot_do_is_refused(tmp_path, more, settings, message):
    with pytest.raises(InputError, match=message):
        soapy(f"{soapy_air(tmp_path, np.eye(2))},{more}", **settings).open()


def test_a_missing_module_says_what_to_install(tmp_path):
    soapy_air(tmp_path, [[1]])
    with pytest.raises(InputError, match="install its module"):
        soapy("soapy:driver=no_such_driver").open()


def test_a_missing_library_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: str(tmp_path / "absent.so"))
    with pytest.raises(InputError, match="apt install libsoapysdr"):
        library.load.__wrapped__()
