"""A bare pyzmq relay, the floor under the link's latency: three processes, two ``ipc`` hops, and no work."""

import multiprocessing
import struct
import tempfile
import time
from multiprocessing.connection import Connection

import zmq

_STAMP = struct.Struct("q")
_AWAKE_NS = 100_000  # as the link does, spend the last stretch before a due time awake


def _forward(folder: str, size: int) -> None:
    context = zmq.Context()
    inbox, onward = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inbox.bind(f"ipc://{folder}/1")
    onward.connect(f"ipc://{folder}/2")
    while message := inbox.recv():
        onward.send(message[:size])
    onward.send(b"")
    context.destroy(linger=1000)


def _receive(folder: str, results: Connection) -> None:
    inbox, delays = zmq.Context().socket(zmq.PULL), []
    inbox.bind(f"ipc://{folder}/2")
    inbox.recv()
    results.send("connected")
    while message := inbox.recv():
        delays.append(time.perf_counter_ns() - _STAMP.unpack_from(message)[0])
    results.send(delays)


def relay_delays(offsets_ns: list[int], first_size: int, second_size: int) -> list[int]:
    """Send a message at each offset from the start; returns the nanoseconds from when each was due until it came."""
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        stages = [
            spawn.Process(target=_forward, args=(folder, second_size), daemon=True),
            spawn.Process(target=_receive, args=(folder, theirs), daemon=True),
        ]
        for stage in stages:
            stage.start()
        socket.connect(f"ipc://{folder}/1")
        socket.send(message := bytearray(first_size))
        if not ours.poll(60):
            raise RuntimeError("the relay's processes did not start")
        ours.recv()
        start_ns = time.perf_counter_ns() + 10_000_000
        for offset_ns in offsets_ns:
            while (wait_ns := start_ns + offset_ns - time.perf_counter_ns()) > 0:
                if wait_ns > _AWAKE_NS:
                    time.sleep((wait_ns - _AWAKE_NS) / 1e9)
            _STAMP.pack_into(message, 0, start_ns + offset_ns)
            socket.send(message)
        socket.send(b"")
        delays: list[int] = ours.recv()
        for stage in stages:
            stage.join()
    return delays
