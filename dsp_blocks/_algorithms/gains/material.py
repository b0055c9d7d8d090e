"""When two scenarios have the same effective gains."""

from dataclasses import dataclass, field
from typing import Self

from dsp_blocks._core import Own
from dsp_blocks._parameters import PARAMETERS, Parameters, under

# Scenarios that differ only in these have the same gains; so too in the second lot, unless an own class reads them.
_IMMATERIAL = {"estimator", "decide", *under("Stream")}
_UNREAD = {"coherence_symbols", "downlink_symbols", "guard_symbols", "modulation", "doppler", "prefix"}
_UNREAD |= set(under("Coding and uplink data"))


def has_own(scenario: Parameters) -> bool:
    """Whether a class of one's own shapes the gains."""
    return any(isinstance(name, Own) for name in (scenario.channel, scenario.channel_estimator, scenario.precoder))


@dataclass(frozen=True)
class Material:
    """A ``scenario`` as the key of a cache."""

    values: tuple[object, ...]
    scenario: Parameters = field(compare=False)

    @classmethod
    def of(cls, scenario: Parameters, *unread: str) -> Self:
        """Equal for scenarios that differ in nothing that shapes the gains, or else in ``unread`` parameters."""
        left_out = _IMMATERIAL if has_own(scenario) else _IMMATERIAL | _UNREAD | set(unread)
        values = (getattr(scenario, name) for name in PARAMETERS if name not in left_out)
        return cls((scenario.channel_stamp, scenario.learns, *values), scenario)
