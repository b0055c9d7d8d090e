"""A small array delivers a file to each of two users through every adapter, across a channel that mixes all ports.

The chains differ between sending and receiving, so nothing arrives unless the array calibrates itself and forms beams.
Files go round and round, so a host that is too busy for a frame delays them and no more.
"""

import contextlib
import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from flowgraphs import BaseStationProgram, UserProgram
from hw import make_radio
from tests.adapters.rigs import HERE, audio_room, gnuradio_channel, jack_server, soapy_air
from tests.adapters.stations import SMALL, a_file, arrived, on_the_air, room

ARRAY = SMALL.replace(antennas=4)


@pytest.mark.slow
def test_through_soapysdr_with_two_devices_and_their_faults(tmp_path):
    scenario, files = ARRAY.replace(sample_rate=32_000), [a_file(tmp_path, 1000, seed) for seed in range(2)]
    bench = f"{soapy_air(tmp_path, room(4, 2))},noise=0.001"
    array = f"{bench},first=0+2,channels=2,clock_source=external,time_source=external,late=7"
    faults = "overflow=20000,every=33333"
    users = [
        UserProgram(scenario, f"{bench},first={4 + k},channels=1,{faults}", k, out=tmp_path, patience=200)
        for k in range(2)
    ]
    with on_the_air(BaseStationProgram(scenario, array, send=files)) as (run,), on_the_air(*users) as runs:
        results = [user.result() for user in runs]
    assert all(arrived(tmp_path, k, files[k]) for k in range(2))
    assert all(result["radio"]["overflows"] for result in results) and run.result()["radio"]["late"]


def through_gnu_radio(scenario, files, out, kind="zmq", **settings):
    """The users' runs, once the base station has sent 20 frames."""
    channels = [4, 1, 1]
    with (
        gnuradio_channel(room(4, 2), channels, noise=0.001, delay=5, **settings) as addresses,
        contextlib.ExitStack() as stack,
    ):
        array, *radios = [
            stack.enter_context(falling_silent(f"{kind}:{each},timeout=100", count))
            for each, count in zip(addresses, channels, strict=True)
        ]
        users = [UserProgram(scenario.replace(frames=10), radio, k, out=out) for k, radio in enumerate(radios)]
        with ThreadPoolExecutor(2) as threads:
            runs = [threads.submit(user.run) for user in users]
            BaseStationProgram(scenario.replace(frames=20), array, send=files).run()
    return runs


@pytest.mark.parametrize(
    "settings", [{}, {"kind": "srsran", "pattern": "rep", "separate": True}], ids=["zmq", "srsran"]
)
@pytest.mark.slow
def test_through_a_channel_of_gnu_radio_blocks(tmp_path, settings):
    files = [a_file(tmp_path, 2000, seed) for seed in range(2)]
    runs = through_gnu_radio(ARRAY, files, tmp_path, **settings)
    assert [run.result()["receivers"]["em"][0]["crc_failures"] for run in runs] == [0, 0]
    assert all(arrived(tmp_path, k, files[k]) for k in range(2))


@pytest.mark.slow
def test_without_calibration_that_channel_delivers_nothing(tmp_path):
    runs = through_gnu_radio(ARRAY.replace(calibration="off"), a_file(tmp_path, 2000), tmp_path)
    for run in runs:
        figures = run.exception().result["receivers"]["em"][0]
        assert figures["crc_failures"] >= 8  # of ten: until the other user joins, even a stray beam will do


@contextlib.contextmanager
def falling_silent(spec, channels):
    """GNU Radio waits for every end, so a radio that is done sends a long silence for the others to finish in."""
    radio = make_radio(spec, channels=channels, sample_rate=ARRAY.sample_rate, frequency=0)
    close, radio.close = radio.close, lambda: radio.transmit(np.empty((0, channels)), radio.now() + 120_000)
    try:
        yield radio
    finally:
        close()


@pytest.mark.slow
def test_through_jack_audio_as_three_programs(tmp_path):
    files = [a_file(tmp_path, 700, seed) for seed in range(2)]
    (tmp_path / "room.toml").write_text(
        "antennas = 4\nusers = 2\nsubbands = 12\nsample_rate = 16000\nfrequency = 12000"
    )

    with jack_server() as (_, environment), audio_room(tmp_path, room(4, 2, real=True), environment):

        @contextlib.contextmanager
        def program(name, ports, *flags):
            inputs, outputs = ("+".join(str(first + port) for port in ports) for first in (6, 0))
            radio = f"audio:device=loopback,inputs={inputs},outputs={outputs},timeout=60"
            if name == "user":  # measuring it would hiss into the array's calibration; the loopback is crossed twice
                radio += ",latency=2048"
            command = [sys.executable, "-m", "flowgraphs", name, tmp_path / "room.toml", "--radio", radio, "--json"]
            with subprocess.Popen(
                [*command, *flags], env=environment, cwd=HERE.parents[1], stdout=subprocess.PIPE
            ) as run:
                try:
                    yield run
                finally:
                    run.kill()

        with (
            program("base-station", range(4), "--send", files[0], "--send", files[1]) as array,
            program("user", [4], "--user=0", "--out", tmp_path, "--patience=100") as first,
            program("user", [5], "--user=1", "--out", tmp_path, "--patience=100") as second,
        ):
            assert (first.wait(), second.wait()) == (0, 0)
            array.send_signal(signal.SIGINT)
            report = json.loads(array.communicate()[0])
    assert all(arrived(tmp_path, k, files[k]) for k in range(2))
    assert array.returncode == 130 and min(report["modem"]["pilots_heard"]) >= 3
