"""The outside programs that the adapters are tested against."""

import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import numpy as np

from tests.peers import require

HERE = Path(__file__).parent
SYSTEM_PYTHON = "/usr/bin/python3"


def noise(count, channels, seed=0):
    return (np.random.default_rng(seed).uniform(-0.4, 0.4, (count, channels, 2)) @ [1, 1j]).astype(np.complex64)


def receive(radio, count, time):
    out = np.full((count, *radio.shape), np.nan, np.complex64)
    return out, radio.receive(out, time)


def faults(results):
    return {promise: fault for promise, fault in results.items() if fault}


@contextlib.contextmanager
def running(*command, **options):
    """A program that prints a line when it is ready, and ends when its input does."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as process:
        try:
            assert process.stdout.readline(), f"{command[:2]} did not start"
            yield process
        finally:
            process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(10)  # jackd is slow to get over a client that was killed
            process.kill()


def load_soapy_driver():
    """Build the test driver once for each version of its source, where SoapySDR will look for it and for no other."""
    require(shutil.which("g++") and Path("/usr/include/SoapySDR").is_dir(), "libsoapysdr-dev with g++")
    source = HERE / "bench" / "driver.cpp"
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(source.parent.glob("*.?pp")))).hexdigest()
    folder = HERE / "__pycache__" / f"soapy-{digest[:12]}"
    if not (folder / "bench.so").exists():
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f"{os.getpid()}.draft"
        flags = ["-std=c++17", "-O2", "-fcx-limited-range", "-shared", "-fPIC", "-pthread"]
        subprocess.run(["g++", *flags, source, "-o", draft, "-lSoapySDR"], check=True)
        draft.rename(folder / "bench.so")
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(folder)
    os.environ["SOAPY_SDR_ROOT"] = str(folder)  # a real UHD module would search the network, and might transmit


def soapy_air(folder, matrix):
    """The start of a spec for devices that hear one another through `matrix`."""
    load_soapy_driver()
    np.asarray(matrix, np.complex64).tofile(folder / "air")
    return f"soapy:driver=bench,air={folder / 'air'},ports={len(matrix)}"


@contextlib.contextmanager
def socket_folder():
    """Socket paths must be short, and pytest's folders are not."""
    with tempfile.TemporaryDirectory(prefix="iq") as folder:
        yield f"ipc://{folder}"


@contextlib.contextmanager
def gnuradio_channel(matrix, channels, separate=False, **settings):
    """Yields `tx=...,rx=...` for each end; `separate` gives each channel sockets of its own."""
    require(list(Path("/usr/lib/python3/dist-packages").glob("gnuradio/zeromq")), "gnuradio")
    with socket_folder() as base:
        ends = [
            {"channels": count}
            | {way: [f"{base}/{way}{end}-{n}" for n in range(count if separate else 1)] for way in ("tx", "rx")}
            for end, count in enumerate(channels)
        ]
        pairs = np.stack([np.real(matrix), np.imag(matrix)], axis=-1).tolist()
        argument = json.dumps({"ends": ends, "matrix": pairs} | settings)
        with running(SYSTEM_PYTHON, HERE / "gnuradio_channel.py", argument, env={"HOME": base.removeprefix("ipc://")}):
            yield [f"tx={'+'.join(end['tx'])},rx={'+'.join(end['rx'])}" for end in ends]


@contextlib.contextmanager
def jack_server():
    """Yields the server, and the environment in which PortAudio sees its `loopback` device."""
    require(shutil.which("jackd") and list(Path("/usr/lib").glob("*/libportaudio.so.2")), "jackd2 with libportaudio2")
    name = f"test-{uuid.uuid4().hex[:8]}"
    environment = os.environ | {
        "JACK_DEFAULT_SERVER": name,
        "JACK_NO_START_SERVER": "1",
        "JACK_NO_AUDIO_RESERVATION": "1",
    }
    # Synchronous, with a long timeout: on a busy host the whole graph waits, and no client loses a period.
    command = f"jackd -n {name} --no-realtime -S -t 2000 -L 16 -d dummy -r 48000 -p 1024".split()
    quiet = {"env": environment, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **quiet) as server:
        try:
            while subprocess.run(["jack_lsp"], **quiet).returncode:
                assert server.poll() is None, "jackd did not start"
            yield server, environment
        finally:
            server.terminate()


def audio_room(folder, matrix, environment):
    np.save(folder / "room.npy", matrix)
    return running(sys.executable, HERE / "audio_room.py", folder / "room.npy", env=environment)
