"""What an open scope costs the link: its speed with a page open, over its speed with no scope, in turns."""

import contextlib
import functools
import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from benchmarks.timing import show
from dsp_blocks import Scenario
from flowgraphs import run, watch
from tests.scope.browser import CHROMIUM, DRIVER, Browser, open_browser

Viewer = Callable[[str], AbstractContextManager[None]]
SECONDS, ROUNDS = 1.0, 20
_REQUESTS = """
import http.client, sys, time
connection = http.client.HTTPConnection(sys.argv[1].split("/")[2])
while True:
    connection.request("GET", "/state")
    connection.getresponse().read()
    time.sleep(0.48)
"""


@contextlib.contextmanager
def remote_page(address: str) -> Iterator[None]:
    """The page's requests without its drawing: what a browser on another machine costs this one."""
    with subprocess.Popen([sys.executable, "-S", "-c", _REQUESTS, address], stderr=subprocess.DEVNULL) as process:
        yield
        process.kill()


def local_page(browser: Browser) -> Viewer:
    @contextlib.contextmanager
    def viewer(address: str) -> Iterator[None]:
        browser.visit(address)
        yield
        browser.visit("about:blank")

    return viewer


def speed(stream: Callable[..., object], settle: float) -> float:
    """Frames a second, once the viewer has had ``settle`` seconds to start."""
    times: list[float] = []

    def progress(_: int) -> None:
        times.append(time.perf_counter())
        if times[-1] > times[0] + settle + SECONDS:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        stream(progress=progress)
    steady = [moment for moment in times if times[0] + settle <= moment <= times[0] + settle + SECONDS]
    return (len(steady) - 1) / (steady[-1] - steady[0])


def show_speed_kept(label: str, scenario: Scenario, viewer: Viewer, settle: float = 0.2) -> None:
    """In percent: the mean over the rounds, since a best round would be one that no look fell in."""

    def watched(progress: Callable[[int], None]) -> None:
        with contextlib.ExitStack() as stack:
            watch(scenario, progress=progress, port=0, announce=lambda page: stack.enter_context(viewer(page)))

    plain = functools.partial(run, scenario.replace(frames=10**9))
    logs = [math.log(speed(watched, settle) / speed(plain, 0.1)) for _ in range(ROUNDS)]
    error = 100 * statistics.stdev(logs) / ROUNDS**0.5
    show(label, 100 * math.exp(statistics.fmean(logs)), f"% (standard error {error:.1f})", 90)


def main() -> None:
    print("The link's speed with the scope open, against no scope")
    for label, scenario in {
        "default link": Scenario(),
        "inline, symbol by symbol": Scenario(placement="inline", chunk=1),
    }.items():
        show_speed_kept(f"{label}; browser on another machine", scenario, remote_page)
    label = "default link; Chromium on the same cores, with no GPU"
    if not (CHROMIUM and DRIVER):
        show(label, None)
        return
    with open_browser() as browser:
        browser.resize(1360, 1000)
        show_speed_kept(label, Scenario(), local_page(browser), settle=1)


if __name__ == "__main__":
    main()
