"""The file sender and receiver, with packets handed across by the test."""

import hashlib
import struct

import numpy as np
import pytest

import dsp_blocks as dsp
from tests.coding.test_send import files_under, write

SCENARIO = dsp.Scenario(antennas=4, users=1, subbands=4, code_rate=0.5)
PACKET_BYTES, PIECE_BYTES = 98, 90


def packets_of(content, name, version=1):
    """A transfer, built from the format as the manual gives it."""
    manifest = struct.pack(">Q32sH", len(content), hashlib.sha256(content).digest(), len(name)) + name
    tag = hashlib.sha256(manifest).digest()[:3]
    return [
        (struct.pack(">B3sI", 16 * version + kind, tag, index) + data[start:][:PIECE_BYTES]).ljust(PACKET_BYTES, b"\0")
        for kind, data in ((1, manifest), (2, content))
        for index, start in enumerate(range(0, len(data), PIECE_BYTES))
    ]


def receive(packets, directory):
    receiver = dsp.FileReceiver(SCENARIO, directory)
    receiver.start()
    for frame, packet in enumerate(packets):
        arrays = np.frombuffer(packet, np.uint8).reshape(1, 1, -1), np.ones((1, 1), np.uint8)
        receiver.work(*(dsp.Chunk(frame, dsp.Slot.DOWNLINK_DATA, 0, 1, 0, array) for array in arrays))
    receiver.stop()
    return receiver.report()["users"][0]


def carousel(path, rounds, between=lambda: None):
    sender, packets = dsp.FileSender(SCENARIO, [path], rounds=rounds), []
    sender.start()
    between()
    while not sender.finished:
        packets.append(sender.packet(len(packets), 0))
    sender.stop()
    return packets


def test_the_sender_writes_the_documented_format(tmp_path):
    source = write(tmp_path / "data", 1000)
    assert carousel(source, 2) == 2 * packets_of(source.read_bytes(), b"data")


def test_a_late_listener_with_losses_completes_a_carousel(tmp_path):
    source = write(tmp_path / "data", 1000)
    heard = [packet for number, packet in enumerate(carousel(source, 3)) if number > 5 and number % 4]
    assert receive(heard[:12], tmp_path / "out")["path"] is None and not files_under(tmp_path / "out")
    assert receive(heard, tmp_path / "out")["bytes"] == 1000
    assert files_under(tmp_path / "out") == {"user-0/data": source.read_bytes()}


def test_a_new_transfer_takes_no_piece_of_one_cut_short(tmp_path):
    receive(packets_of(b"a" * 500, b"data")[:-1] + packets_of(b"b" * 500, b"data")[::-1], tmp_path)
    assert files_under(tmp_path) == {"user-0/data": b"b" * 500}


@pytest.mark.parametrize("name", ["../up", "../../up", "{root}/absolute", "a/b", "..", ".", "", "nul\0", "x" * 300])
def test_a_name_that_is_no_plain_file_name_writes_nothing(tmp_path, name):
    report = receive(packets_of(b"content", name.format(root=tmp_path).encode()), tmp_path / "deep" / "out")
    assert report["path"] is None and "name" in report["error"]
    assert not files_under(tmp_path)


def test_a_link_of_the_same_name_is_replaced_and_not_followed(tmp_path):
    outside, folder = write(tmp_path / "outside", 10), tmp_path / "out" / "user-0"
    before = outside.read_bytes()
    folder.mkdir(parents=True)
    (folder / "data").symlink_to(outside)
    receive(packets_of(b"content", b"data"), tmp_path / "out")
    assert files_under(tmp_path) == {"outside": before, "out/user-0/data": b"content"}


def test_a_folder_in_the_way_is_that_users_error(tmp_path):
    (tmp_path / "user-0" / "data").mkdir(parents=True)
    assert "Is a directory" in receive(packets_of(b"content", b"data"), tmp_path)["error"]
    assert not files_under(tmp_path)


def test_a_file_that_changes_on_its_way_never_appears(tmp_path):
    source = write(tmp_path / "data", 1000)
    report = receive(carousel(source, 1, lambda: write(source, 999)), tmp_path / "out")
    assert "SHA-256" in report["error"] and not files_under(tmp_path / "out")


def test_a_newer_format_is_refused(tmp_path):
    assert "version 2" in receive(packets_of(b"content", b"data", version=2), tmp_path)["error"]
    assert not files_under(tmp_path)
