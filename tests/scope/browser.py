"""Headless Chromium, driven through chromedriver's WebDriver interface."""

import base64
import contextlib
import http.client
import json
import os
import re
import shutil
import subprocess
import time

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--hide-scrollbars",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # whatever works here works offline
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]


def wait_for(condition, seconds=60):
    """The first true value that ``condition`` returns."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


class Browser:
    def __init__(self, port):
        self._port, self._session = port, "/session"
        wishes = {"goog:chromeOptions": {"binary": CHROMIUM, "args": FLAGS}, "goog:loggingPrefs": {"browser": "ALL"}}
        self._session += "/" + self.call("", capabilities={"alwaysMatch": wishes})["sessionId"]

    def call(self, path, method="POST", **body):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=120)) as connection:
            connection.request(method, self._session + path, json.dumps(body) if method == "POST" else None)
            answer = connection.getresponse()
            value = json.load(answer)["value"]
        assert answer.status == 200, value
        return value

    def visit(self, url):
        self.call("/url", url=url)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("/goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride", params=metrics)

    def value(self, expression):
        return self.call("/execute/sync", script=f"return {expression}", args=[])

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll({selector!r})].map((one) => one.textContent)")

    def click(self, selector):
        self.call(f"{self._find(selector)}/click")

    def type(self, selector, text):
        """Select all, type over it, and press Enter."""
        self.call(f"{self._find(selector)}/value", text=f"\ue009a\ue000{text}\ue007")

    def errors(self):
        """What scripts threw, and what the page's policy blocked, since the last call."""
        log = self.call("/se/log", type="browser")
        return [line["message"] for line in log if line["level"] == "SEVERE" and line["source"] != "network"]

    def screenshot(self):
        return base64.b64decode(self.call("/screenshot", "GET"))

    def _find(self, selector):
        (name,) = self.call("/element", using="css selector", value=selector).values()
        return f"/element/{name}"


@contextlib.contextmanager
def open_browser():
    with subprocess.Popen([DRIVER, "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
        try:
            port = next(found[1] for line in driver.stdout if (found := re.search(r"successfully on port (\d+)", line)))
            browser = Browser(int(port))
            try:
                yield browser
            finally:
                browser.call("", "DELETE")
        finally:
            driver.terminate()
