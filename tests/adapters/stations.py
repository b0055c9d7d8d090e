"""Runs the two ends, and the air between them, on threads."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from dsp_blocks import Scenario
from hw._adapters.air.server import AirServer
from tests.adapters.rigs import socket_folder

SMALL = Scenario(
    waveform="ofdm", antennas=5, users=2, subbands=12, channel="rayleigh", snr_down=30, snr_up=25, sample_rate=250e3
)


@contextlib.contextmanager
def air(scenario, **options):
    """Yields the --radio text of a running air."""
    with socket_folder() as folder, ThreadPoolExecutor(1) as thread:
        server = AirServer(scenario, f"{folder}/air", **options)
        served = thread.submit(server.serve)
        try:
            yield f"air:address={server.address}"
        finally:
            server.stop()
            served.result()


@contextlib.contextmanager
def on_the_air(*stations, progress=None):
    """Runs each on a thread, and yields their futures. Leaving stops those that still run."""
    with ThreadPoolExecutor(len(stations)) as threads:
        runs = [threads.submit(station.run, progress) for station in stations]
        try:
            yield runs
        finally:
            for station in stations:
                station.stop()
            for run in runs:
                run.result()


def room(antennas, users, real=False):
    """The matrix between all ports, the array's first: reciprocal in the air, and not in the chains at its edges.

    Every user hears every antenna equally well, so without a beam a user would hear the others as loudly as itself.
    """
    random, ports = np.random.default_rng(5), antennas + users

    def turned(*shape):
        return random.choice([-1.0, 1.0], shape) if real else np.exp(2j * np.pi * random.random(shape))

    upper = np.triu(0.2 * turned(ports, ports), 1)
    between = upper + upper.T + 0.4 * np.eye(ports)
    receive, transmit = turned(2, ports) * random.uniform(0.75, 1.3, (2, ports))
    return receive[:, None] * between * transmit


def a_file(folder, size, seed=0):
    path = folder / f"file{seed}.bin"
    path.write_bytes(np.random.default_rng(seed).bytes(size))
    return path


def arrived(folder, user, path):
    return (folder / f"user-{user}" / path.name).read_bytes() == path.read_bytes()
