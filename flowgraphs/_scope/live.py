"""The loopback link under the page's controls."""

import gc
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dsp_blocks._algorithms import Estimator
from dsp_blocks._core import InputError, leaving_result, taking_result
from dsp_blocks._parameters import CHANNELS, PARAMETERS, PRECODERS
from dsp_blocks._scenario import Scenario
from flowgraphs._jobs import ScoredLink
from flowgraphs._scope.scope import Scope, print_address

_LABELS = {
    "channel": "{}",
    "speed_kmh": "{:g} km/h",
    "precoder": "{}",
    "snr_down": "{:g} dB down",
    "snr_up": "{:g} dB up",
}
_MOST_EARLIER = 20


class LiveLink:
    """A link that starts afresh, between two frames, whenever the page changes a setting.

    Each setting gets a flowgraph and a result of its own, so no figure mixes two. The new flowgraph is built while
    the old one still streams: whatever refuses it leaves the link as it was.
    """

    def __init__(self, scope: Scope, scenario: Scenario, endless: bool = True) -> None:
        self._scope = scope
        frames = PARAMETERS["frames"].high if endless else scenario.frames
        steady = {name: getattr(scenario, name) for name in ("antennas", "users", "waveform")}  # whatever the channel
        self._start = scenario.replace(frames=frames, **steady)
        self._choices = {
            name: {str(each): each for each in (*seam.built_in, getattr(scenario, name))}
            for name, seam in (("channel", CHANNELS), ("precoder", PRECODERS))
        }
        self._building, self._switching = threading.Lock(), threading.Lock()
        self._wanted = ScoredLink(self._start)
        self._running: ScoredLink | None = None
        self._over = False

    def describe(self) -> list[dict[str, Any]]:
        return [
            {"name": name, "value": value} | ({"choices": list(self._choices[name])} if name in self._choices else {})
            for name, value in _settings(self._wanted).items()
        ]

    def change(self, settings: Mapping[str, Any]) -> None:
        settings = dict(settings)
        for name, value in settings.items():
            if name not in _LABELS:
                raise InputError(f"{name!r}: the page cannot change that; it can change {', '.join(_LABELS)}")
            if name in self._choices:  # so the page cannot name a file to read or run
                if not isinstance(value, str) or value not in self._choices[name]:
                    raise InputError(f"{name}: {value!r} is not on offer; choose from {', '.join(self._choices[name])}")
                settings[name] = self._choices[name][value]
        with self._building:
            settings = _settings(self._wanted) | settings
            if PARAMETERS["speed_kmh"].convert("speed_kmh", settings["speed_kmh"]):
                settings["doppler"] = 0  # the page's speed takes its place
            scenario = self._start.replace(**settings)
            if scenario == self._wanted.graph.scenario:
                return
            try:
                link = ScoredLink(scenario)
            except InputError:
                raise
            except Exception as error:  # such as from an own estimator that this setting does not suit
                raise InputError(f"settings: the link cannot be built so ({type(error).__name__}: {error})") from error
            with self._switching:
                if self._over:
                    raise InputError("settings: the run is over; start another")
                self._wanted = link
                if self._running:
                    self._running.graph.stop()

    def run(self, progress: Callable[[int], object] | None = None) -> dict[str, Any]:
        """Stream as ``ScoredLink.run`` does. The result is the last setting's, with those before under ``earlier``."""
        self._scope.controls = self
        results: deque[dict[str, Any]] = deque(maxlen=_MOST_EARLIER + 1)
        try:
            with (
                leaving_result(lambda: self._report(list(results)) if results else None),
                taking_result(results.append),
            ):
                while link := self._switch():
                    self._scope.attach(link.graph, link.receptions, "Loopback link")
                    if results:
                        gc.collect()  # blocks and their ports refer to each other, so the old buffers would linger
                    results.append(link.run(progress))
        finally:
            self._over = True
        return self._report(list(results))

    def _switch(self) -> ScoredLink | None:
        """The link to run next, if there is one."""
        with self._switching:
            before, self._running = self._running, self._wanted
            self._over = before is self._running
        if before and not self._over:
            changes = [item for item in _settings(self._running).items() if item not in _settings(before).items()]
            self._scope.mark(", ".join(_LABELS[name].format(value) for name, value in changes))
        return None if self._over else self._running

    def _report(self, results: list[dict[str, Any]]) -> dict[str, Any]:
        results = [result for result in results if result["frames"]["sent"]] or results[-1:]
        for result in results:  # so that each scenario, run again, streams the frames that were scored
            result["scenario"]["frames"] = max(1, result["frames"]["sent"])
        return results[-1] | {"earlier": results[:-1]}


def _settings(link: ScoredLink) -> dict[str, Any]:
    return {name: getattr(link.graph.scenario, name) for name in _LABELS}


def watch(
    scenario: Scenario,
    own_estimators: Sequence[type[Estimator]] = (),
    progress: Callable[[int], object] | None = None,
    *,
    endless: bool = True,
    port: int | None = None,
    announce: Callable[[str], object] = print_address,
) -> dict[str, Any]:
    """``run``, with the scope: a local web page that shows the link and changes its SNR, precoder, channel and speed.

    It streams until Ctrl-C or, if not ``endless``, until one setting has had the scenario's frames. It returns the
    last setting's result, with up to 20 before it under ``earlier``. ``announce`` gets the page's address, and by
    default prints it. With no ``port`` the page is on 8642, or on any free port if that is busy.
    """
    results: list[dict[str, Any]] = []
    with Scope(port, announce) as scope:
        try:
            with taking_result(results.append):
                return LiveLink(scope, scenario.with_estimators(own_estimators), endless).run(progress)
        except KeyboardInterrupt:
            if endless and results:
                return results[0]
            raise
