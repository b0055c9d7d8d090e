"""A watched link on a thread, and a client of its page."""

import contextlib
import http.client
import json
import queue
from concurrent.futures import ThreadPoolExecutor

from dsp_blocks import Scenario
from flowgraphs import watch
from tests.scope.browser import wait_for

# Paced, so that a link left running while a test looks at it takes little of the machine.
SMALL = Scenario(antennas=13, users=3, subbands=5, estimator="mean,blind", placement="inline", symbol_rate=10_000)


class Page:
    def __init__(self, address):
        self.address, self.host = address, address.split("/")[2]
        self.port = int(self.host.split(":")[1])

    def ask(self, path, body=None, **headers):
        """The answer, with its ``body`` read. Header names are written with underscores."""
        headers = {"Content-Type": "application/json"} | {key.replace("_", "-"): text for key, text in headers.items()}
        with contextlib.closing(http.client.HTTPConnection(self.host, timeout=120)) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers)
            answer = connection.getresponse()
            answer.body = answer.read()
        return answer

    def state(self, query=""):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.ask(f"/state?{query}").body, parse_constant=refuse)

    def live(self, query="", after=-1):
        """The first state with every panel filled, of a flowgraph that began later than ``after``."""

        def filled():
            state = self.state(query)
            return state["setup"]["began"] > after and all(all(row["panels"]) for row in state["rows"]) and state

        return wait_for(filled)

    def change(self, **settings):
        """The reason, if it is refused."""
        return json.loads(self.ask("/settings", json.dumps(settings)).body).get("error")


@contextlib.contextmanager
def watching(scenario, own_estimators=()):
    """Yields the page. Leaving the block is Ctrl-C, after which the page has the ``result``."""
    addresses, leaving = queue.SimpleQueue(), []

    def progress(_):
        if leaving:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(watch, scenario, own_estimators, progress, port=0, announce=addresses.put)
        try:
            wait_for(lambda: not addresses.empty() or (future.done() and future.result()))
            page = Page(addresses.get())
            yield page
        finally:
            leaving.append(True)
        page.result = future.result()
