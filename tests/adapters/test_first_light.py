"""Whole links on radios with the habits of real devices. What counts is the packets that the users decode."""

import contextlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from dsp_blocks import RunError, Scenario
from flowgraphs import BaseStationProgram, UserProgram, send
from tests.adapters.devices import DRIVERS, furnish
from tests.adapters.habits import Usrp
from tests.adapters.rigs import HERE
from tests.adapters.stations import a_file, air, arrived, on_the_air

ROOT = HERE.parents[1]
LINK = Scenario(  # as check-radio suggests
    waveform="ofdm", antennas=4, users=2, subbands=48, coherence_symbols=312, pilot_symbols=8, sample_rate=1e6,
    clock_ppm=4, modulation="16qam",
)  # fmt: skip
NARROW = Scenario(  # its FFT of 64 is far shorter than the loop delays
    impairments="typical", antennas=6, users=2, subbands=12, coherence_symbols=400, pilot_symbols=8, sample_rate=250e3,
    channel="rayleigh", snr_down=30, snr_up=25, modulation="qpsk",
)  # fmt: skip


class Link:
    """Runs until every user has heard or lost so many ``frames``, or has given up."""

    def __init__(self, scenario, radios, frames):
        self.array = BaseStationProgram(scenario, radios[0])
        users = [UserProgram(scenario.replace(frames=frames), each, k, patience=3) for k, each in enumerate(radios[1:])]
        self._seconds, self._good = users[0].frame_seconds, [[] for _ in users]  # the frames of good packets

        def note(_):
            for user, good in zip(users, self._good, strict=True):
                report = user.result()
                if sum(each["packets"] - each["crc_failures"] for each in report["receivers"]["em"]) > len(good):
                    good.append(sum(report["frames"].values()))

        with on_the_air(self.array, progress=note) as (run,):
            while not (self.array.status()["heard"] or run.done()):
                time.sleep(0.05)
            with on_the_air(*users) as runs:
                self.users = [each.result() for each in runs]
        self.report = run.result()

    @property
    def failures(self):
        """Of the user with the most."""
        return max(user["receivers"]["em"][0]["crc_failures"] for user in self.users)

    @property
    def outage(self):
        """The most seconds in which a user decoded nothing, from its first packet to its last frame."""
        ends = [sum(user["frames"].values()) for user in self.users]
        return max(np.diff([*good, end]).max() for good, end in zip(self._good, ends, strict=True)) * self._seconds

    def said(self, words):
        return any(words in note for note in self.array.notes)


def on_devices(folder, array, users, frames=50, more="", keys=(), **changes):
    radios = [f"{radio},timeout=300" for radio in furnish(folder, array, users, keys=keys)]
    small = {} if "+" in radios[0] else {"antennas": 2, "precoder": "mmse", "modulation": "qpsk"}
    return Link(LINK.replace(**small | changes), [radios[0] + more, *radios[1:]], frames)


def test_radios_written_for_the_first_release_get_past_delays_ramps_oscillators_and_an_overflow():
    with air(NARROW) as spec:
        array = Usrp(spec, NARROW, overflow=420_000)
        link = Link(NARROW, [array, Usrp(spec, NARROW, 0), Usrp(spec, NARROW, 1, delay=45)], frames=50)
    assert link.failures <= 1 and link.outage < 1
    assert link.said("recalibrated after an overflow")


@pytest.mark.slow
@pytest.mark.parametrize(("array", "user"), [("lime", "bladerf"), ("bladerf", "lime")])
def test_devices_that_pad_their_bursts_go_on_after_an_overflow(tmp_path, array, user):
    link = on_devices(tmp_path, array, [user, user], keys={"A1": "overflow=700000"})
    assert link.failures == 0 and link.outage < 1
    assert link.said("recalibrated after an overflow") and link.report["radio"]["late"] <= 1
    offsets = [each["modem"]["carrier_offset"] for each in link.users]
    assert offsets == pytest.approx([3.5 * 2450 / 3906.25, -3.5 * 2450 / 3906.25], abs=0.02)


@pytest.mark.slow
def test_a_dense_constellation_gets_past_ramps_and_stranded_tails():
    scenario = NARROW.replace(impairments="none", waveform="ofdm", pilot_symbols=4, modulation="64qam", code_rate=0.75)
    with air(scenario) as spec:
        link = Link(scenario, [Usrp(spec, scenario, user, delay=45) for user in (None, 0, 1)], frames=20)
    assert link.failures == 0


@pytest.mark.slow
@pytest.mark.parametrize("restart", ["off-grid", "never"])
def test_packets_flow_again_within_two_seconds_of_an_overflow(tmp_path, restart):
    keys = {"B2": f"overflow=900000,restart={restart}", "C3": f"overflow=900000,restart={restart}"}
    link = on_devices(tmp_path, "b210", ["b210", "x310"], frames=110, keys=keys)
    assert link.failures <= 2 and link.outage < 1
    assert link.report["radio"]["overflows"] and link.users[0]["radio"]["overflows"]
    assert link.said("recalibrated after an overflow")


@pytest.mark.slow
def test_an_lo_offset_and_uplink_data_work_on_usrps(tmp_path):
    link = on_devices(tmp_path, "x310", ["b210", "lime"], more=",lo_offset=1234567", uplink=True, guard_symbols=100)
    assert link.failures == 0
    assert all(user["packets"] - user["crc_failures"] >= 50 for user in link.report["receivers"]["uplink zf"])


@pytest.mark.slow
def test_the_array_keeps_up_with_drifting_chains():
    scenario = NARROW.replace(chain_drift=6, modulation="16qam")
    with air(scenario) as spec:
        link = Link(scenario, [spec] * 3, frames=300)
    assert link.failures <= 5 and link.said("recalibrated after drift")


def printed_scenario():
    return re.search(r"```toml\n(.*?)```", (ROOT / "docs" / "radios.md").read_text(), re.DOTALL)[1]


def printed(start):
    """The commands of docs/radios.md for real devices that begin so."""
    text = (ROOT / "docs" / "radios.md").read_text().replace("\\\n", "")
    return [line for line in re.findall(r"\$ pilotless (.*)", text) if line.startswith(start) and "soapy" in line]


@pytest.mark.slow
@pytest.mark.parametrize("profile", DRIVERS)
def test_the_commands_of_the_docs_deliver_a_file_to_two_users(tmp_path, profile):
    furnish(tmp_path, profile, [profile] * 2)
    (tmp_path / "link.toml").write_text(printed_scenario())
    photo = a_file(tmp_path, 90_000).rename(tmp_path / "photo.jpg")

    @contextlib.contextmanager
    def program(line):
        if DRIVERS[profile] != "uhd":  # as docs/devices.md says
            line = re.sub(r"uhd,serial=(\w+)\S*", rf"{profile},serial=\1", line) + " --antennas 2 --precoder mmse"
        command = [sys.executable, "-m", "flowgraphs", *shlex.split(line), "--json"]
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options) as process:
            try:
                yield process
            finally:
                process.kill()

    (first, second), (base_station,) = printed("user"), printed("base-station")
    with program(base_station) as array:
        assert any("is on the air" in line for line in array.stderr)
        with program(first) as one, program(second) as other:
            reports = [json.loads(user.communicate()[0]) for user in (one, other)]
        array.send_signal(signal.SIGTERM)
        assert not any(json.loads(array.communicate()[0])["radio"][fault] for fault in ("underflows", "overflows"))
    for user, report in enumerate(reports):
        (figures,) = report["receivers"]["em"]
        assert arrived(tmp_path / "received", user, photo)
        assert figures["packets"] > 70 and figures["crc_failures"] < 0.02 * figures["packets"]


def test_harsh_radios_deliver_a_file_on_32_antennas(tmp_path):
    scenario = Scenario(impairments="harsh", antennas=32, users=4, channel="rayleigh", placement="inline")
    path = a_file(tmp_path, 9000)
    assert send(scenario, path, tmp_path)["block_error_rate"] == 0
    assert all(arrived(tmp_path, user, path) for user in range(4))
    with pytest.raises(RunError):
        send(scenario.replace(calibration="off"), path, tmp_path / "none", 1)


@pytest.mark.slow
def test_the_rehearsal_of_the_docs_works_on_harsh_air(tmp_path):
    (tmp_path / "link.toml").write_text(printed_scenario())
    scenario = Scenario.load(tmp_path / "link.toml")
    with air(scenario) as spec:
        assert Link(scenario, [spec] * 3, frames=60).failures <= 1
