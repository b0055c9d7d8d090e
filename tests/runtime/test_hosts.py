"""Runs across hosts: over loopback TCP, and across two network namespaces with different clocks."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given, settings, strategies as st

import dsp_blocks as dsp
from flowgraphs import Hosts, run
from flowgraphs._cli import main
from flowgraphs._runtime import remote, tcp
from flowgraphs._runtime.hosts import read_key, write_key
from tests.runtime.toys import chain, expected_rows, hold_the_gil, scenario, wait_for

ROOT = Path(__file__).resolve().parents[2]
GROUPS = ("first", "middle", "last")
_NUMBERS = itertools.count(2)


def free_addresses(count):
    """On a loopback address of their own, so that no other test takes the ports meanwhile."""
    host = f"127.{1 + os.getpid() // 256 % 250}.{os.getpid() % 256}.{next(_NUMBERS)}"
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((host, 0))) for _ in range(count)]
        return [f"{host}:{server.getsockname()[1]}" for server in servers]


@pytest.fixture
def key(tmp_path):
    write_key(tmp_path / "run.key")
    return tmp_path / "run.key"


@pytest.fixture
def place():
    conductor, *addresses = free_addresses(4)
    return partial(Hosts, conductor, dict(zip(GROUPS, addresses, strict=True)))


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as executor:
        yield executor


def conduct(hosts, link=None, progress=None, **options):
    toy = chain(link or scenario(), **options)
    toy.graph.place(hosts)
    return toy.graph.run(progress).report(toy.sink)


def serve(group, hosts, link=None, **options):
    chain(link or scenario(), **options).graph.serve(group, hosts)


@pytest.mark.parametrize("order", [(None, *GROUPS), ("last", "first", None, "middle"), (*GROUPS, None)], ids=str)
def test_any_start_order_gives_every_sample(order, place, key, pool):
    hosts, parties = place(key), {}
    for group in order:
        parties[group] = pool.submit(partial(serve, group) if group else conduct, hosts, width=4099)
        time.sleep(0.05)
    report = parties[None].result()
    assert report["rows"].tolist() == expected_rows(range(8))
    assert all(report["stamps"][9:])  # one host, so one clock
    assert [parties[group].result() for group in GROUPS] == [None] * 3


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"link": scenario(snr_down=3)}, "snr_down: worker last has 3.0, but the conductor has 15"),
        ({"width": 6}, "flowg"),
    ],
)
def test_a_mismatch_is_refused_on_both_sides(other, words, place, pool):
    worker = pool.submit(serve, "last", place(), **other)
    with pytest.raises(dsp.InputError, match=words):
        conduct(place())
    with pytest.raises(dsp.InputError, match=words):
        worker.result()


def test_files_are_compared_by_content(tmp_path):

    def settings_with(name, seed):
        np.save(tmp_path / name, np.random.default_rng(seed).standard_normal((40, 6)).view(complex))
        return remote.shared_settings(link := scenario(channel=tmp_path / name), chain(link).graph._plan().groups)

    assert settings_with("here.npy", 1) == settings_with("there.npy", 1) != settings_with("other.npy", 2)


def test_own_classes_are_compared_by_their_files_content(tmp_path):
    def settings_with(name, directions):
        source = "from dsp_blocks import PrecodingRule\nclass Mine(PrecodingRule):\n    def vectors(self, estimate): "
        (tmp_path / name).write_text(f"{source}return {directions}\n")
        link = scenario(precoder=f"{tmp_path / name}:Mine")
        return remote.shared_settings(link, chain(link).graph._plan().groups)

    here = settings_with("here.py", "estimate.conj()")
    assert here == settings_with("there.py", "estimate.conj()") != settings_with("other.py", "estimate")


def test_a_peer_that_never_comes(place, pool):
    workers, began = [pool.submit(serve, group, place()) for group in ("first", "last")], time.monotonic()
    with pytest.raises(dsp.RunError, match=r"worker middle did not come to 127\..* within 2 s") as caught:
        conduct(place(wait=2))
    assert caught.value.outcome.frames_sent == 0
    for worker in workers:
        with pytest.raises(dsp.RunError, match="worker middle did not come"):
            worker.result()
    assert time.monotonic() - began < 2 + 5
    with pytest.raises(dsp.RunError, match="the conductor did not come"):
        serve("last", place(wait=0.1))


def test_a_worker_with_the_wrong_key_gets_nothing(place, key, pool, tmp_path):
    write_key(tmp_path / "other.key")
    stranger = chain(scenario())
    stranger.sink.start = partial((started := []).append, True)
    worker = pool.submit(stranger.graph.serve, "last", place(tmp_path / "other.key", wait=1))
    others = [pool.submit(serve, group, place(key)) for group in ("first", "middle")]
    with pytest.raises(dsp.RunError, match=r"worker last at .* refused the handshake"):
        conduct(place(key, wait=1))
    assert all(isinstance(party.exception(), dsp.RunError) for party in (worker, *others))
    assert (stranger.sink.rows, stranger.source.begun, started) == ([], [], [])


@contextlib.contextmanager
def client(address, **options):
    with zmq.Context() as context, context.socket(zmq.PUSH) as line:
        for name, value in (options | {"linger": 0}).items():
            setattr(line, name, value)
        with line.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH) as monitor:
            line.connect(f"tcp://{address}")
            yield line, monitor
            line.disable_monitor()


@pytest.mark.parametrize("knows_public_key", [False, True])
def test_a_client_without_the_key_is_turned_away_and_the_run_goes_on(knows_public_key, place, key, pool):
    hosts, (public, secret) = place(key), zmq.curve_keypair()
    curve = {"curve_serverkey": zmq.curve_public(read_key(key)), "curve_publickey": public, "curve_secretkey": secret}

    def knock(frames):
        if frames == 4:
            with client(hosts.groups["last"], **curve if knows_public_key else {}) as (line, monitor):
                with contextlib.suppress(zmq.Again):
                    line.send(b"this would end the run if it arrived", zmq.DONTWAIT)
                assert monitor.poll(10_000)

    workers = [pool.submit(serve, group, hosts) for group in GROUPS]
    assert conduct(hosts, progress=knock)["rows"].tolist() == expected_rows(range(8))
    assert not any(worker.exception() for worker in workers)


@pytest.mark.parametrize(("target", "words"), [("middle", "worker middle refused"), (None, "the conductor refused")])
def test_a_message_of_another_version_ends_the_run_cleanly(target, words, place, pool):
    hosts, endless = place(), scenario(frames=10**9)
    workers = [pool.submit(serve, group, hosts, endless) for group in GROUPS]
    with client(hosts.groups.get(target, hosts.conductor)) as (line, _), pytest.raises(dsp.RunError) as caught:
        conduct(hosts, endless, lambda frames: frames == 4 and line.send(b"PL\x02" + bytes(40)))
    assert f"{words} a message: it has wire version 2" in str(caught.value)
    assert all(words in str(worker.exception()) for worker in workers)


def test_an_oversized_message_is_dropped_with_its_connection(place, pool):
    hosts = place()

    def flood(frames):
        if frames == 4:
            with client(hosts.groups["last"]) as (line, monitor):
                line.send(bytes(2**20))
                assert monitor.poll(10_000)

    for group in GROUPS:
        pool.submit(serve, group, hosts)
    assert conduct(hosts, progress=flood)["rows"].tolist() == expected_rows(range(8))


def test_a_busy_host_still_answers_heartbeats(place, pool, monkeypatch):
    monkeypatch.setattr(tcp, "SILENT_SECONDS", 1.0)
    for group in GROUPS:
        pool.submit(serve, group, place(), at=5, event=partial(hold_the_gil, 1.6))
    assert conduct(place())["rows"].tolist() == expected_rows(range(8))


def test_a_host_that_falls_silent(place, pool):
    hosts, endless, stopped = place(), scenario(frames=10**9), []
    script = "from tests.runtime.toys import *; from flowgraphs import Hosts; "
    script += f"chain(scenario(frames=10**9)).graph.serve('middle', Hosts({hosts.conductor!r}, {hosts.groups!r}))"
    others = [pool.submit(serve, group, hosts, endless) for group in ("first", "last")]
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as worker:

        def silence(frames):
            if frames == 5:
                worker.send_signal(signal.SIGSTOP)
                stopped.append(time.monotonic())

        try:
            with pytest.raises(dsp.RunError, match=r"worker middle at .* was lost") as caught:
                conduct(hosts, endless, silence)
        finally:
            worker.kill()
    assert all("worker middle" in str(other.exception()) for other in others)
    assert time.monotonic() - stopped[0] < 5
    assert len(caught.value.outcome._reports["Keeper"]["frames"]) >= 5


PLACEMENT = 'version = 1\nconductor = "127.0.0.1:5600"\n[groups]\n"base station" = "127.0.0.1:5601"\n'


@pytest.mark.parametrize(
    "saved",
    [
        PLACEMENT.encode("utf-8-sig"),
        PLACEMENT.replace("\n", "\r\n").encode("utf-16"),
        PLACEMENT.upper().encode(),
        PLACEMENT.replace('"base station"', "Base_Station").replace("= 1", '= "1"').encode(),
        PLACEMENT.replace('"127.0.0.1', '" tcp://localhost').encode(),
    ],
    ids=["mark", "utf-16", "upper case", "quoted number", "host name"],
)
def test_a_placement_file_reads_the_same_however_saved(saved, tmp_path):
    (tmp_path / "hosts.toml").write_bytes(saved)
    addresses = Hosts.load(tmp_path / "hosts.toml")._addresses(["base station"])
    assert (addresses.conductor, addresses.groups) == ("tcp://127.0.0.1:5600", {"base station": "tcp://127.0.0.1:5601"})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "version = 2\nzones = 3", "up to 1, not 2"),
        ("conductor =", "conducter =", "no such key"),
        (":5601", ":5600", "used twice"),
        (":5601", ":70000", "not an address"),
        ("127.0.0.1:5601", "0.0.0.0:5601", "own address"),
        ("127.0.0.1:5601", "192.0.2.7:5601", "beyond loopback.*keygen.*--insecure"),
        ("[groups]", '[groups]\nkey = "run.key"', "move it above"),
        ("[groups]", 'key = "hosts.toml"\n[groups]', "not a key"),
        ("[groups]", 'key = "absent.key"\n[groups]', "cannot be read"),
        ("base station", "bass station", "no such group; place these: base station"),
    ],
)
def test_a_bad_placement_file_is_refused(old, new, words, tmp_path):
    (tmp_path / "hosts.toml").write_text(PLACEMENT.replace(old, new))
    with pytest.raises(dsp.InputError, match=words):
        Hosts.load(tmp_path / "hosts.toml")._addresses(["base station"])


def test_a_key_or_insecure_opens_the_way_beyond_loopback(key):
    for permission in ({"key": key}, {"insecure": True}):
        assert Hosts("192.0.2.7:1", {}, **permission)._addresses([]).conductor == "tcp://192.0.2.7:1"


VALUES = st.sampled_from(
    ["1", "1e99", "nan", "true", "[]", "{}", '""', '"\\u0000"', '"~~"', '"[::1]:7"', '"1.2:3"', '"."']
)
LINES = st.builds("{} = {}".format, st.sampled_from(["version", "conductor", "key", "groups", "air", "Key"]), VALUES)


@settings(max_examples=200)
@given(st.lists(LINES | st.sampled_from(PLACEMENT.splitlines()) | st.text(max_size=5), max_size=3), st.integers(0, 4))
def test_a_damaged_placement_file_is_read_or_refused_as_bad_input(tmp_path_factory, extra, where):
    path, lines = tmp_path_factory.getbasetemp() / "damaged.toml", PLACEMENT.splitlines()
    path.write_text("\n".join([*lines[:where], *extra, *lines[where + 1 :]]))
    with contextlib.suppress(dsp.InputError):
        assert Hosts.load(path)._endpoints[None].startswith(("tcp://127.0.0.1:", "tcp://[::1]:"))


def test_keygen_makes_a_private_new_key_and_keeps_an_old_one(tmp_path, key):
    assert main(["keygen", str(tmp_path / "new.key")]) == 0
    assert (tmp_path / "new.key").stat().st_mode & 0o777 == 0o600
    before = read_key(key)
    assert main(["keygen", str(key)]) == 2
    assert read_key(key) == before != read_key(tmp_path / "new.key")
    key.write_text(key.read_text().replace("version = 1", "version = 2"))
    with pytest.raises(dsp.InputError, match="upgrade"):
        read_key(key)


@pytest.fixture
def two_hosts():
    """Command prefixes for two network namespaces joined by a cable. The second has its clock a day ahead."""
    if os.geteuid() or not shutil.which("ip"):
        pytest.skip("making network namespaces needs root and iproute2")
    one, two = names = [f"pilotless-test-{os.getpid()}-{number}" for number in (1, 2)]
    shifted = ["unshare", "--time", "--monotonic=86400", "--kill-child"]
    with contextlib.ExitStack() as stack:
        for name in names:
            if subprocess.run(["ip", "netns", "add", name]).returncode:
                pytest.skip("this machine does not allow network namespaces")
            stack.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
        if subprocess.run([*shifted, "true"]).returncode:
            pytest.skip("this machine does not allow time namespaces")
        subprocess.run(f"ip -n {one} link add cable type veth peer name cable netns {two}".split(), check=True)
        for number, name in enumerate(names, 1):
            for order in (f"address add 192.0.2.{number}/24 dev cable", "link set cable up", "link set lo up"):
                subprocess.run(["ip", "-n", name, *order.split()], check=True)
        yield ["ip", "netns", "exec", one], ["ip", "netns", "exec", two, *shifted]


@pytest.mark.slow
def test_the_link_across_two_namespaces_scores_as_on_one_host(two_hosts, key, tmp_path):
    near, far = two_hosts
    (tmp_path / "hosts.toml").write_text(
        'conductor = "192.0.2.1:5600"\nkey = "run.key"\n[groups]\n'
        'base-station = "192.0.2.2:5601"\nair = "192.0.2.1:5602"\nusers = "192.0.2.1:5603"\n'
    )
    link = {"antennas": 8, "users": 2, "subbands": 3, "estimator": "mean,blind", "frames": 5}
    flags = [f"--{name}={value}" for name, value in link.items()]
    flags += ["--symbol-rate=500", f"--hosts={tmp_path / 'hosts.toml'}", "--wait=120"]
    expected = run(dsp.Scenario(**link, placement="inline"))
    jobs = [(far, "worker base-station"), (near, "run --json"), (near, "worker users"), (near, "worker air")]
    with contextlib.ExitStack() as stack:
        parties = []
        for host, job in jobs:
            command = [*host, sys.executable, "-m", "flowgraphs", *job.split(), *flags]
            parties.append(stack.enter_context(subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE)))
            stack.callback(parties[-1].kill)
        result = json.loads(parties[1].stdout.read())
        wait_for(lambda: all(party.poll() is not None for party in parties), 20)
        assert [party.returncode for party in parties] == [0] * 4
    assert result["estimators"] == expected["estimators"]
    assert result["frames"] == expected["frames"]
    assert set(result["latency_us"].values()) == {None}
    assert result["blocks_per_second"] <= 3 * 500 / 199  # the far source kept the pace on its own clock
