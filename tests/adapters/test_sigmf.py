"""Recording and replay. The `sigmf` package is the outside reader and writer."""

import json
import pickle
import subprocess
import sys
import time

import numpy as np
import pytest
import sigmf

from dsp_blocks._core.errors import InputError
from hw import check_radio
from hw._adapters.sigmf.recorder import Recorder
from hw._adapters.spec import make_radio
from hw._radio.samples import EndOfSamples
from tests.adapters.cable import Cable
from tests.adapters.rigs import HERE, faults, noise, receive, soapy_air

RATE = 96_000


def replay(path, channels, sample_rate=RATE):
    return make_radio(f"replay:{path}", channels=channels, sample_rate=sample_rate, frequency=1e9)


def write_pair(stem, content, datatype="cf32_le", channels=1, encoding="utf-8", **fields):
    stem.with_suffix(".sigmf-data").write_bytes(content)
    fields = {"datatype": datatype, "num_channels": channels, "version": "1.0.0"} | fields
    metadata = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": [], "annotations": []}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(metadata), encoding)
    return stem.with_suffix(".sigmf-meta")


def test_a_recorded_radio_conforms_and_so_does_its_replay(tmp_path):
    recorder = pickle.loads(pickle.dumps(Recorder(Cable(3, RATE), tmp_path / "take")))
    assert not faults(check_radio(recorder, lead=0.001))
    assert not faults(check_radio(replay(tmp_path / "take", 3), lead=0.001))


def test_replay_repeats_the_clock_the_losses_and_the_counters(tmp_path):
    def session(radio):
        with radio:
            seen = []
            for start in (100, 1000, 5000):
                radio.transmit(noise(10, 2), start - 5000)
                heard, whole = receive(radio, 500, start)
                seen.append((heard.tobytes(), whole, radio.now()))
        return seen, radio.counters

    spec = f"{soapy_air(tmp_path, np.eye(2))},noise=0.1,overflow=1100"
    live = session(make_radio(spec, channels=2, sample_rate=RATE, frequency=1e9, record=tmp_path / "take.1"))
    assert [whole for _, whole, _ in live[0]] == [True, False, True]
    assert (live[1].late, live[1].overflows) == (3, 1)
    assert session(replay(tmp_path / "take.1.sigmf-meta", 2)) == live

    outside = sigmf.fromfile(tmp_path / "take.1.sigmf-meta")
    outside.validate()
    assert outside.read_samples(5000, 500).tobytes() == live[0][2][0]
    assert (outside.sample_rate, outside.get_captures()[0]["core:frequency"]) == (RATE, 1e9)


def test_a_recording_opens_after_a_kill(tmp_path):
    script = f"""
import itertools, numpy as np
from hw._adapters.sigmf.recorder import Recorder
from tests.adapters.cable import Cable
with Recorder(Cable(3, {RATE}), {str(tmp_path / "take")!r}) as radio:
    for time in itertools.count(0, 999):
        radio.transmit(np.full((999, 3), 0.5j), max(time, radio.now()))
        radio.receive(np.empty((999, 3), np.complex64), time)
"""
    data = tmp_path / "take.sigmf-data"
    with subprocess.Popen([sys.executable, "-c", script], cwd=HERE.parents[1]) as process:
        while process.poll() is None and not (data.exists() and data.stat().st_size > 100_000):
            time.sleep(0.005)
        process.kill()
    assert sigmf.fromfile(data).sample_count > 3000
    with (tmp_path / "take.journal").open("ab") as journal:
        journal.write(b'{"at":')
    with replay(data, 3) as radio:
        assert (receive(radio, 3000, 0)[0] == 0.5j).all()


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale", "middle"),
    [
        ("cf32_le", "<f4", 1, 0),
        ("CF64_BE", ">f8", 1, 0),
        ("ci16_le", "<i2", 2**15, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("ci32_le", "<i4", 2**31, 0),
        ("ci8", "i1", 128, 0),
        ("cu8", "u1", 128, 128),
    ],
)
def test_every_sample_type_reads_the_same_even_cut_short(tmp_path, datatype, dtype, scale, middle):
    parts = np.arange(-21, 21).reshape(7, 3, 2) / 32
    content = (parts * scale + middle).astype(dtype).tobytes() + b"\x01"
    with replay(write_pair(tmp_path / "take", content, datatype, "3", "utf-16"), 3) as radio:
        np.testing.assert_array_equal(receive(radio, 5, 2)[0], parts[2:] @ [1, 1j])
        with pytest.raises(EndOfSamples, match="after 7 samples"):
            receive(radio, 1, 7)


def test_a_legacy_code_page_in_free_text_does_no_harm(tmp_path):
    path = write_pair(tmp_path / "take", noise(4, 1).tobytes(), author="NAME")
    path.write_bytes(path.read_bytes().replace(b"NAME", "Zoë".encode("cp1252")))
    with replay(path, 1) as radio:
        np.testing.assert_array_equal(receive(radio, 4, 0)[0], noise(4, 1))


def test_archives_and_collections(tmp_path):
    samples = noise(20, 2)
    sigmf.fromfile(write_pair(tmp_path / "both", samples.tobytes(), channels=2)).archive(tmp_path / "packed.sigmf")
    names = [write_pair(tmp_path / f"antenna{n}", samples[:, n].tobytes()).name for n in range(2)]
    sigmf.SigMFCollection(names, base_path=tmp_path).tofile(tmp_path / "array")
    for name in ("packed.sigmf", "packed", "array.sigmf-collection", "array"):
        with replay(tmp_path / name, 2) as radio:
            np.testing.assert_array_equal(receive(radio, 17, 3)[0], samples[3:])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"channels": 2}, "has 2 channels and this end has 1"),
        ({"sample_rate": 1e6}, "recorded at 1000000 Hz"),
        ({"sample_rate": "n/a"}, "core:sample_rate 'n/a'"),
        ({"datatype": "rf32_le"}, "real samples"),
        ({"datatype": "what"}, "cannot read"),
        ({"channels": 100}, "no samples"),
        ({"sha512": "0" * 128}, "cut or changed"),
        ({"extensions": [{"name": "pilotless", "version": "2.0.0"}]}, "upgrade"),
    ],
)
def test_the_wrong_recording_is_refused(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        replay(write_pair(tmp_path / "take", bytes(64), **fields), 1).open()


def test_a_recording_is_never_overwritten(tmp_path):
    with pytest.raises(InputError, match="never overwritten"):
        Recorder(Cable(1, RATE), write_pair(tmp_path / "take", bytes(8)))
