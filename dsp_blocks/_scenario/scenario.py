"""The one frozen, validated description of a link."""

import copy
import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dsp_blocks._core import InputError, Own, check_version, known_key, names_code, plain_spelling
from dsp_blocks._deployment import Deployment
from dsp_blocks._files import read_toml
from dsp_blocks._parameters import ESTIMATORS, ONE_CELL, PARAMETERS, PLAIN_SITE, Algorithms, Parameters
from dsp_blocks._scenario.names import channel_class, class_of, estimator_class
from dsp_blocks._scenario.network import DROPPED, network_of, settle_network
from dsp_blocks._scenario.notes import notes_on
from dsp_blocks._scenario.rules import (
    check_comb,
    check_statistics,
    settle_channel,
    settle_code,
    settle_frame,
    settle_receivers,
    settle_stream,
    settle_waveform,
)

SCENARIO_VERSION = 1
_SET_BY_A_NETWORK = (
    "antennas", "pilot_symbols", "downlink_symbols", "snr_up", "snr_down", "channel", "channel_estimator", "precoder",
    "subbands", "frames",
)  # fmt: skip
_AS_A_SITE = {
    "deployment": ONE_CELL,
    "sites": 1,
    "medium": "grid",
    "channel_statistics": "told",
    "base_station_workers": 1,
}

# A deployment or a channel file sets the link's sizes, and the waveform decides which estimators apply. The waveform
# is the first to ask an algorithm's class, and so to load numba: what is refused before it is refused at once.
_RULES = (
    settle_network, settle_channel, settle_frame, settle_waveform, settle_stream, settle_receivers, check_comb,
    settle_code, check_statistics,
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Scenario(Parameters):
    """Every parameter of a link, with the defaults of ``pilotless run``. Bad values raise ``InputError``.

    ``channel``, ``channel_estimator``, ``precoder`` and ``estimator`` also take a class, or ``FILE.py:Class``.

    >>> Scenario(users=4, snr_down="5").pilot_symbols
    4
    """

    def __post_init__(self) -> None:
        passed, given = self.given, {}
        for name, declared in PARAMETERS.items():
            if passed.get(name) is not None:
                given[name] = declared.convert(name, getattr(self, name))
            object.__setattr__(self, name, given.get(name, self.__dataclass_fields__[name].default))
        object.__setattr__(self, "_given", given)
        for rule in _RULES:
            rule(self)
        if self.networked:
            self._check_busiest_site()
        for kind in self.algorithms.estimators.values() if self.networked else self.algorithms.classes:
            kind.check_scenario(self)

    def _check_busiest_site(self) -> None:
        """The channel, its estimate and the precoder each work at one site."""
        site = int(self.network.serves.sum(axis=1).argmax())
        try:
            self.at_site(site, np.flatnonzero(self.network.serves[site]).tolist(), channel="rayleigh")
            self.at_site(site, list(range(self.users)), **PLAIN_SITE)
        except InputError as error:
            cause, _, fix = str(error).partition("; ")
            raise InputError(f"{cause}, at site {site}; {fix}") from None

    @classmethod
    def load(cls, path: str | os.PathLike[str], **overrides: Any) -> Self:
        """Read a TOML file whose keys are parameter names; ``overrides`` win over the file."""
        values = _named(read_toml(path))
        for name in (name for name, declared in PARAMETERS.items() if declared.file and name in values):
            beside = os.path.join(os.path.dirname(path), text := str(values[name]))
            models = map(plain_spelling, seam.built_in) if (seam := PARAMETERS[name].seam) else None
            is_folder = models and text and plain_spelling(text) not in models and os.path.isdir(beside)
            if is_folder or (os.path.splitext(beside)[1] and os.path.isfile(beside)):
                values[name] = beside
        overrides = _named(overrides)
        return cls(**_without_code({name: values[name] for name in values if name not in overrides}) | overrides)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Make one from keys in any letter case, with ``-`` or ``_``; the inverse of ``to_dict``. It runs no code."""
        return cls(**_without_code(_named(values)))

    def to_dict(self) -> dict[str, Any]:
        """Every parameter's value, ready for JSON. An algorithm of one's own is ``FILE.py:Class``."""
        return {"version": SCENARIO_VERSION} | {name: _stored(getattr(self, name)) for name in PARAMETERS}

    def replace(self, **changes: Any) -> Self:
        """A changed copy. Parameters that were left to follow others, such as ``pilot_symbols``, follow again."""
        changes = _named(changes)
        changed = type(self)(**self.given | changes)
        beside = [name for name in self.estimator if isinstance(name, Own) and not name.source]
        return changed if "estimator" in changes else changed.with_estimators(each.kind for each in beside)

    def with_estimators(self, own_estimators: Iterable[type]) -> Self:
        """A copy that runs these classes beside the listed estimators. ``to_dict`` leaves them out."""
        own = [ESTIMATORS.own("own_estimators", kind, stored=False) for kind in own_estimators]
        if {name.kind for name in own if isinstance(name, Own)} <= set(map(class_of, self.estimator)):
            return self
        changed = self.replace(estimator=(*self.estimator, *own))
        object.__setattr__(changed, "_given", self.given)
        return changed

    def without_seed(self) -> Self:
        """A copy for base stations and receivers: its seed is steady, but does not draw the true channel."""
        hidden = copy.copy(self)
        seed = int.from_bytes(hashlib.blake2b(str(self.seed).encode(), digest_size=6).digest())
        vars(hidden).update(seed=seed, _given=self.given | {"seed": seed} | ({"drop": self.drop} if self.drop else {}))
        return hidden

    def at_site(self, site: int, users: list[int], **changes: Any) -> Self:
        """A network as one of its sites sees it: one cell with some of the users, at their β and bearings."""
        if not self.networked:
            return self.replace(**changes) if changes else self
        network, limits = self.network, PARAMETERS["beta_db"]
        # A line of antennas sees a user behind it as one in front.
        angles = self.user_angles if network.bearings is None else np.degrees(np.arcsin(np.sin(network.bearings[site])))
        cell: dict[str, Any] = {name: getattr(self, name) for name in _SET_BY_A_NETWORK} | _AS_A_SITE
        cell |= {"users": len(users), "downlink_pilots": min(self.pilot_ports, len(users))}
        cell["beta_db"] = network.beta_db[site, users].clip(limits.low, limits.high).tolist()
        cell["user_angles"] = np.take(angles, users).tolist()
        return self.replace(**cell | changes)

    @property
    def given(self) -> dict[str, Any]:
        """The parameters that were set, and not left at their defaults."""
        return dict(vars(self)["_given"])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or assumed in reading a file, and the parameters that have no effect."""
        return notes_on(self, self.given)

    @cached_property
    def algorithms(self) -> Algorithms:
        """The classes that the parameters name."""
        estimators = {str(name): estimator_class(self, name) for name in self.estimator}
        return Algorithms(channel_class(self), class_of(self.channel_estimator), class_of(self.precoder), estimators)

    @property
    def network(self) -> Deployment:
        """The sites' slow statistics. One cell is one site."""
        return network_of(self)

    @property
    def random_drops(self) -> bool:
        """Whether each ``drop`` is another network."""
        return self.deployment in DROPPED

    @property
    def isotropic(self) -> bool:
        """Whether each user's channel is white Gaussian across the antennas, given its power."""
        return not self.networked and bool(self.algorithms.channel(self).isotropic)


def with_defaults(scenario: Scenario, **defaults: Any) -> Scenario:
    """The scenario with a command's own defaults, for those of the parameters that were not set."""
    return scenario.replace(**{name: value for name, value in defaults.items() if name not in scenario.given})


def on_radios(scenario: Scenario) -> Scenario:
    """The scenario for a program that has radios, real or emulated, whatever its waveform was."""
    if scenario.medium == "grid":
        raise InputError("medium: this program works on a radio's samples, and the grid has none; leave it out")
    return scenario.replace(waveform="ofdm", medium="radios")


def _named(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values by their parameters' names. The version comes first: a later release may have keys unknown here."""
    for key, value in values.items():
        if plain_spelling(key) == "version":
            check_version(value, SCENARIO_VERSION, "scenarios")
    named = {}
    for key, value in values.items():
        if isinstance(value, dict):
            raise InputError(f"{key!r}: a scenario has no tables; delete the heading, and keep the keys under it")
        name = known_key(key, [*PARAMETERS, "version"])
        if name in named:
            raise InputError(f"{name}: given twice, once as {key!r}; keep one")
        named[name] = value
    named.pop("version", None)
    if {"drop", "sites", "users", "estimator", "chain_drift"} <= named.keys() and "downlink_pilots" not in named:
        # A whole scenario that was stored without this key had a downlink pilot for each user.
        named["downlink_pilots"] = named["users"] if named["sites"] != 1 and "pilot" in named["estimator"] else 0
    return named


def _without_code(values: dict[str, Any]) -> dict[str, Any]:
    """Refuse stored values that would run a Python file."""
    for name, value in values.items():
        if PARAMETERS[name].seam:
            items = value if isinstance(value, list | tuple) else [value]
            if any(map(names_code, items)):
                flag = f"--{name.replace('_', '-')} {','.join(map(str, items))}"
                raise InputError(f"{name}: a stored scenario never runs code; if you trust it, give {flag}")
    return values


def _stored(value: Any) -> Any:
    if isinstance(value, tuple):
        return [item for item in map(_stored, value) if item is not None]
    return value.source if isinstance(value, Own) else value
