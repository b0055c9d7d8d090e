"""The one frozen, validated description of a link."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from dsp_blocks._core import Frame, InputError
from dsp_blocks._files import read_toml
from dsp_blocks._scenario.channel import ChannelParameters
from dsp_blocks._scenario.coding import CodingParameters
from dsp_blocks._scenario.link import BITS_PER_SYMBOL, LinkParameters, StreamParameters
from dsp_blocks._scenario.parameters import Parameter, check_version, known_key, plain_spelling
from dsp_blocks._scenario.radio import RadioParameters

SCENARIO_VERSION = 1

# A channel file sets the antenna count, and the waveform decides which estimators apply: both settle before the link.
GROUPS = (ChannelParameters, RadioParameters, LinkParameters, StreamParameters, CodingParameters)


@dataclass(frozen=True, kw_only=True)
class Scenario(CodingParameters, StreamParameters, RadioParameters, ChannelParameters, LinkParameters):
    """Every parameter of a link, with the defaults of ``pilotless run``. Bad values raise ``InputError``.

    >>> Scenario(users=4, snr_down="5").pilot_symbols
    4
    """

    def __post_init__(self) -> None:
        given = {}
        for name, declared in PARAMETERS.items():
            if getattr(self, name) is not None:
                given[name] = declared.convert(name, getattr(self, name))
            object.__setattr__(self, name, given.get(name, self.__dataclass_fields__[name].default))
        object.__setattr__(self, "_given", given)
        for group in GROUPS:
            group._settle(self)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **overrides: Any) -> Self:
        """Read a TOML file whose keys are parameter names; ``overrides`` win over the file."""
        values = _named(read_toml(path))
        for name in (name for name, declared in PARAMETERS.items() if declared.file and name in values):
            beside = os.path.join(os.path.dirname(path), str(values[name]))
            if os.path.splitext(beside)[1] and os.path.isfile(beside):
                values[name] = beside
        return cls.from_dict(values | _named(overrides))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Make one from keys in any letter case, with ``-`` or ``_``; the inverse of ``to_dict``."""
        values = _named(values)
        values.pop("version", None)
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Every parameter's value, ready for JSON."""
        values = {name: getattr(self, name) for name in PARAMETERS}
        lists = {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
        return {"version": SCENARIO_VERSION} | values | lists

    def replace(self, **changes: Any) -> Self:
        """A changed copy. Parameters that were left to follow others, such as ``pilot_symbols``, follow again."""
        return self.from_dict(vars(self)["_given"] | _named(changes))

    @cached_property
    def frame(self) -> Frame:
        """The slots of a frame. Listing the estimator ``pilot`` takes K downlink symbols for pilots."""
        pilots = self.users if "pilot" in self.estimator else 0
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
    return named
