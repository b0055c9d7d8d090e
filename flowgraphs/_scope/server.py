"""The page's HTTP server, on loopback. It serves a fixed list of files, ``GET /state`` and ``POST /settings``."""

import contextlib
import math
import re
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any
from urllib.parse import parse_qsl

import msgspec

from dsp_blocks._core import InputError

LARGEST_BODY = LONGEST_TARGET = 4096
MOST_CONNECTIONS = 32
_SHARE = 0.02  # of one core's time, for all browsers together
_LOOPBACK_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?", re.IGNORECASE)  # a tunnel has its own port
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _Query(msgspec.Struct):
    user: int = 0
    rows: int = 1
    since: float = -math.inf


class _RefusedError(Exception):
    """Its arguments are the HTTP status and the reason."""


class Server(socketserver.ThreadingTCPServer):
    """Serves on threads until ``close``. ``change`` refuses with ``InputError``, whose message the page shows."""

    allow_reuse_address = sys.platform != "win32"  # there it would let two scopes share a port
    daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, port: int, state: Callable[[int, int, float], Any], change: Callable[[Any], None]) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.port, self.change, self._state = self.server_address[1], change, state
        self.files = {
            f"/{file.name}": (f"{_TYPES[ending]}; charset=utf-8", file.read_bytes())
            for file in (resources.files(__package__) / "page").iterdir()
            if (ending := file.name.rpartition(".")[2]) in _TYPES
        }
        self.files["/"] = self.files.pop("/index.html")
        self._connections: set[Any] = set()
        self._turn, self._resume = threading.Lock(), 0.0
        self._thread = threading.Thread(target=self.serve_forever, args=(0.2,), name="scope server", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            with contextlib.suppress(OSError):
                self.socket.shutdown(socket.SHUT_RDWR)  # wakes the loop before its next poll
            self.shutdown()
        self.server_close()
        for connection in self._connections.copy():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def state(self, query: _Query) -> bytes:
        """Answers take turns, with pauses between, so that eager browsers slow each other and not the link."""
        with self._turn:
            time.sleep(max(0, self._resume - time.monotonic()))
            began = time.thread_time()
            answer = msgspec.json.encode(self._state(query.user, query.rows, query.since))
            self._resume = time.monotonic() + min(1, max(0.04, (time.thread_time() - began) / _SHARE))
        return answer

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= MOST_CONNECTIONS

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().close_request(request)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    timeout = 10
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the browser left
            super().handle()

    def log_message(self, format: str, *arguments: Any) -> None:
        """The terminal belongs to the link."""

    def do_GET(self) -> None:
        self._answer(self._get)

    def do_POST(self) -> None:
        self._answer(self._post)

    def _get(self) -> tuple[str, bytes]:
        path, _, query = self.path.partition("?")
        if path in self.server.files:
            return self.server.files[path]
        if path != "/state":
            raise _RefusedError(HTTPStatus.NOT_FOUND, "there is no such page")
        return "application/json", self.server.state(msgspec.convert(dict(parse_qsl(query)), _Query, strict=False))

    def _post(self) -> tuple[str, bytes]:
        if self.path != "/settings":
            raise _RefusedError(HTTPStatus.NOT_FOUND, "there is no such page")
        if self.headers.get_content_type() != "application/json":
            raise _RefusedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "send application/json")
        length = self.headers.get("Content-Length", "")
        if not re.fullmatch("[0-9]{1,18}", length):
            raise _RefusedError(HTTPStatus.LENGTH_REQUIRED, "give a Content-Length")
        if int(length) > LARGEST_BODY:
            raise _RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"send at most {LARGEST_BODY} bytes")
        self.server.change(msgspec.json.decode(self.rfile.read(int(length)), type=dict[str, float | str]))
        return "application/json", b"{}"

    def _check(self) -> None:
        """Another site's page, open in the same browser, must neither read the link nor steer it."""
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not _LOOPBACK_HOST.fullmatch(hosts[0]):
            raise _RefusedError(HTTPStatus.FORBIDDEN, "the scope answers only as localhost; use an SSH tunnel")
        foreign = self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") and self.path != "/"
        if foreign or set(self.headers.get_all("Origin", [])) - {f"http://{hosts[0]}"}:
            raise _RefusedError(HTTPStatus.FORBIDDEN, "the scope answers only its own page")
        if len(self.path) > LONGEST_TARGET:
            raise _RefusedError(HTTPStatus.REQUEST_URI_TOO_LONG, f"the address is over {LONGEST_TARGET} characters")

    def _answer(self, method: Callable[[], tuple[str, bytes]]) -> None:
        try:
            self._check()
            self._send(HTTPStatus.OK, *method())
        except _RefusedError as refusal:
            self._refuse(*refusal.args)
        except (InputError, msgspec.DecodeError, UnicodeError) as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "application/json", msgspec.json.encode({"error": reason}))

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        if status != HTTPStatus.OK:
            self.send_header("Connection", "close")  # the request's body may be unread
        self.end_headers()
        self.wfile.write(body)
