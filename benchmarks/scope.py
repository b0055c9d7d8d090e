"""What an open scope costs the link: its speed with a page open, over its speed with no scope, in turns."""

import contextlib
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from benchmarks.timing import show
from dsp_blocks import Scenario
from flowgraphs import run, watch
from tests.scope.browser import CHROMIUM, DRIVER, Browser, open_browser

Viewer = Callable[[str], AbstractContextManager[None]]
SECONDS, ROUNDS = 1.0, 3
_REQUESTS = """
import http.client, sys, time
connection = http.client.HTTPConnection(sys.argv[1].split("/")[2])
while True:
    connection.request("GET", "/state")
    connection.getresponse().read()
    time.sleep(0.22)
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


def speed_kept(scenario: Scenario, viewer: Viewer, seconds: float = SECONDS) -> float:
    """In percent, the median over the rounds."""
    rate = run(scenario.replace(frames=20))["blocks_per_second"]
    scenario = scenario.replace(frames=max(10, round(seconds * rate / scenario.subbands)))
    ratios = []
    for _ in range(ROUNDS):
        plain = run(scenario)["blocks_per_second"]
        with contextlib.ExitStack() as stack:
            result = watch(scenario, endless=False, port=0, announce=lambda page: stack.enter_context(viewer(page)))
        ratios.append(result["blocks_per_second"] / plain)
    return 100 * statistics.median(ratios)


def main() -> None:
    print("The link's speed with the scope open, against no scope")
    for label, scenario in {
        "default link": Scenario(),
        "inline": Scenario(placement="inline"),
        "inline, symbol by symbol": Scenario(placement="inline", chunk=1),
    }.items():
        show(f"{label}; browser on another machine", speed_kept(scenario, remote_page), "%", 90)
    label = "default link; Chromium on the same cores, with no GPU"
    if not (CHROMIUM and DRIVER):
        show(label, None)
        return
    with open_browser() as browser:
        browser.resize(1360, 1000)
        show(label, speed_kept(Scenario(), local_page(browser), 2 * SECONDS), "%", 90)


if __name__ == "__main__":
    main()
