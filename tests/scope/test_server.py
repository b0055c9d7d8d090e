"""What the server refuses, and that no client can hold up the link."""

import contextlib
import os
import socket

import psutil
import pytest

from flowgraphs._scope.server import MOST_CONNECTIONS
from tests.scope.browser import wait_for
from tests.scope.rig import SMALL, watching

CHANGE = '{"snr_up": 1}'


@pytest.fixture(scope="module")
def page():
    with watching(SMALL) as page:
        yield page
    assert page.result["earlier"] == []  # nothing that was refused took effect
    with pytest.raises(ConnectionRefusedError):
        page.state()


def test_it_listens_on_loopback_alone(page):
    listening = [one.laddr for one in psutil.Process(os.getpid()).net_connections() if one.status == "LISTEN"]
    assert page.port in [address.port for address in listening]
    assert {address.ip for address in listening} == {"127.0.0.1"}


@pytest.mark.parametrize("host", ["localhost:9000", "127.0.0.1:1", "[::1]:8642", "LOCALHOST"])
def test_a_tunnel_may_have_any_port(page, host):
    answer = page.ask("/", Host=host, Origin=f"http://{host}")
    assert answer.status == 200 and "default-src 'self'" in answer.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "site.invalid"},
        {"Host": "localhost.site.invalid"},
        {"Host": "127.0.0.1.site.invalid:80", "Origin": "http://127.0.0.1.site.invalid:80"},
        {"Host": ""},
        {"Origin": "http://site.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
    ],
    ids=str,
)
def test_other_hosts_and_origins_can_neither_read_nor_steer(page, headers):
    assert page.ask("/state", **headers).status == page.ask("/settings", CHANGE, **headers).status == 403


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("/../server.py", None, {}, 404),
        ("/settings", None, {}, 404),
        ("/state", CHANGE, {}, 404),
        ("/state?user=x", None, {}, 400),
        ("/state?user=-5&rows=99999&since=nan", None, {}, 200),
        ("/state?" + "a" * 5000, None, {}, 414),
        ("/settings", CHANGE, {"Content_Type": "text/plain"}, 415),
        ("/settings", "", {"Content_Length": "5000"}, 413),
        ("/settings", "", {"Content_Length": "-1"}, 411),
        ("/settings", "[" * 4000, {}, 400),
        ("/settings", '{"snr_up": [1]}', {}, 400),
        ("/settings", '{"snr_up": 1e999}', {}, 400),
        ("/settings", b'{"channel": "\xff"}', {}, 400),
    ],
    ids=lambda value: str(value)[:24],
)
def test_odd_requests_get_a_plain_answer(page, path, body, headers, status, capsys):
    assert page.ask(path, body, **headers).status == status
    assert capsys.readouterr().err == ""


def test_clients_that_stall_or_vanish_do_not_hold_up_the_link(page):
    def connect(request):
        client = stack.enter_context(socket.create_connection(("127.0.0.1", page.port)))
        client.sendall(request)
        return client

    with contextlib.ExitStack() as stack:
        connect(b"GET /sta")
        connect(b"GET /scope.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)  # and never reads
        connect(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n").close()
        frame = page.live()["rows"][0]["panels"][0]["frame"]
        wait_for(lambda: page.state()["rows"][0]["panels"][0]["frame"] > frame)
        one_too_many = [connect(b"") for _ in range(MOST_CONNECTIONS + 1)][-1]
        one_too_many.settimeout(8)  # an idle client that was let in is dropped only after 10 s
        assert one_too_many.recv(1) == b""

    def answers():
        with contextlib.suppress(ConnectionError):
            return page.state()

    wait_for(answers)
