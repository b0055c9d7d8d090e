"""The one frozen, validated description of a link."""

import copy
import dataclasses
import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from dsp_blocks._core import Frame, InputError
from dsp_blocks._files import read_toml
from dsp_blocks._scenario.algorithms import CHANNEL_ESTIMATORS, ESTIMATORS, PRECODERS, Algorithms
from dsp_blocks._scenario.channel import ChannelParameters
from dsp_blocks._scenario.coding import CodingParameters
from dsp_blocks._scenario.link import BITS_PER_SYMBOL, LinkParameters, ReceiverParameters, StreamParameters
from dsp_blocks._scenario.network import ONE_CELL, NetworkParameters
from dsp_blocks._scenario.parameters import Parameter, check_version, known_key, plain_spelling
from dsp_blocks._scenario.radio import RadioParameters
from dsp_blocks._scenario.seams import Own, names_code

SCENARIO_VERSION = 1

# A deployment or a channel file sets the link's sizes, and the waveform decides which estimators apply. The waveform
# is the first to ask an algorithm's class, and so to load numba: what is refused before it is refused at once.
GROUPS = (
    NetworkParameters, ChannelParameters, LinkParameters, StreamParameters, RadioParameters, ReceiverParameters,
    CodingParameters,
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Scenario(
    CodingParameters,
    StreamParameters,
    RadioParameters,
    NetworkParameters,
    ChannelParameters,
    ReceiverParameters,
    LinkParameters,
):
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
        for group in GROUPS:
            group._settle(self)
        for kind in self.algorithms.classes:
            if self.networked and kind in (self.algorithms.precoder, self.algorithms.channel_estimator):
                self._check_busiest_site(kind)
            else:
                kind.check_scenario(self)

    def _check_busiest_site(self, kind: Any) -> None:
        site = self.network.sites[self.network.serves.sum(axis=1).argmax()]
        try:
            kind.check_scenario(self.at_site(site.number, site.served.tolist()))
        except InputError as error:
            cause, _, fix = str(error).partition("; ")
            raise InputError(f"{cause}, at site {site.number}; {fix}") from None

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
        if {name.kind for name in own if isinstance(name, Own)} <= set(self.algorithms.estimators.values()):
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

    def at_site(self, site: int, users: list[int]) -> Self:
        """A network as one of its sites sees it: one cell with some of the users. It only describes, and cannot run."""
        if not self.networked:
            return self
        cell, levels = copy.copy(self), tuple(self.network.beta_db[site, users].tolist())
        angles = tuple(self.user_angles[user] for user in users)
        vars(cell).update(deployment=ONE_CELL, sites=1, users=len(users), beta_db=levels, user_angles=angles)
        return cell

    @property
    def given(self) -> dict[str, Any]:
        """The parameters that were set, and not left at their defaults."""
        return dict(vars(self)["_given"])

    @cached_property
    def algorithms(self) -> Algorithms:
        """The classes that the parameters name."""
        return Algorithms(
            self._channel_class,
            CHANNEL_ESTIMATORS.find(self.channel_estimator),
            PRECODERS.find(self.precoder),
            {str(name): ESTIMATORS.find(name) for name in self.estimator},
        )

    @cached_property
    def frame(self) -> Frame:
        """The slots of a frame. An estimator that needs pilots takes K downlink symbols, or ``pilot_rows``."""
        pilots = self.users * any(kind.needs_pilots for kind in self.algorithms.estimators.values())
        pilots = len(self.pilot_rows) * self.subband_width if self.sampled else pilots
        uplink_data = self.coherence_symbols - self.pilot_symbols - self.guard_symbols - self.downlink_symbols
        return Frame((self.pilot_symbols, uplink_data, self.guard_symbols, pilots, self.downlink_symbols - pilots))

    @property
    def bits_per_symbol(self) -> int:
        """Bits in one QAM symbol; 0 for Gaussian symbols."""
        return BITS_PER_SYMBOL[self.modulation]

    @property
    def downlink_power(self) -> float:
        """ρd, linear. Noise has unit power."""
        return 10 ** (self.snr_down / 10)

    @property
    def uplink_power(self) -> float:
        """ρu, linear."""
        return 10 ** (self.snr_up / 10)

    @property
    def large_scale(self) -> tuple[float, ...]:
        """β of each user, linear."""
        return tuple(10 ** (level / 10) for level in self.beta_db)


PARAMETERS: dict[str, Parameter] = {field.name: field.metadata["parameter"] for field in dataclasses.fields(Scenario)}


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
