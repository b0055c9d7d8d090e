"""What a study is. The machinery around it adds sweeps, workers, resuming, tables, files and a plot."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import InputError, Parameter
from dsp_blocks._parameters import under
from dsp_blocks._scenario import Scenario, with_defaults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

SECTIONS = 10  # of a part's draws, whose spread gives the confidence interval
_OF_THE_CHANNEL = ("frequency", "subcarrier_spacing")  # of the radio's parameters: no faults, and a model may read them


@dataclass(frozen=True, kw_only=True)
class Study(ABC):
    """A measurement at one scenario, cut into parts that can run anywhere in any order.

    Fields declared with ``parameter`` are its options: they become flags and keywords, and can be swept. The docstring
    is the command's help. A study's module is imported for ``--help``, so it must not import numba at its top.
    Only ``settled`` and ``prepare`` may ask which of a scenario's parameters were given.
    """

    label: ClassVar[str] = "estimator"  # the key that names a row
    figures: ClassVar[dict[str, str]]  # the keys of a row that have intervals, and their headings
    logarithmic: ClassVar[bool] = False
    streams: ClassVar[bool] = False  # whether it streams a link whose gain changes within a coherence block
    unused: ClassVar[frozenset[str]] = frozenset(  # scenario parameters that have no effect on the study
        ["decide", *under("Stream", "Coding and uplink data")]
    )
    fixed: ClassVar[dict[str, Any]] = {}  # values for some of those, under which they refuse no scenario

    def __post_init__(self) -> None:
        for name, declared in self.options().items():
            object.__setattr__(self, name, declared.convert(name, getattr(self, name)))

    @classmethod
    def options(cls) -> dict[str, Parameter]:
        """The declaration of each option."""
        return {field.name: field.metadata["parameter"] for field in dataclasses.fields(cls) if field.metadata}

    def unused_in(self, scenario: Scenario) -> frozenset[str]:
        """``unused``, and what has no effect in this scenario."""
        return self.unused

    def settled(self, scenario: Scenario) -> Self:
        """The study with those of its fields that are no options, but follow from what was asked for."""
        return self

    def prepare(self, scenario: Scenario) -> Scenario:
        """Refuse what cannot be studied, before any work. Returns the scenario to use; its default lists ``pilot``."""
        from dsp_blocks._algorithms import channel_model

        if not channel_model(scenario).block_fading:
            cause = "doppler" if scenario.doppler else "speed_kmh" if scenario.speed_kmh else "channel"
            raise InputError(f"{cause}: this study assumes that nothing moves; use the study goodput or nmse")
        check_ideal_radio(scenario)
        if scenario.ofdm:  # a 3GPP model or a trace chose OFDM, and its snapshots need none
            scenario = scenario.replace(waveform="symbols")
        if scenario.downlink_symbols <= scenario.pilot_ports:
            return scenario
        return with_defaults(scenario, estimator=(scenario.estimator[0], "pilot", *scenario.estimator[1:]))

    @abstractmethod
    def parts(self, scenario: Scenario) -> int:
        """How many parts there are. Each should take between a tenth of a second and a few seconds."""

    @abstractmethod
    def measure(self, scenario: Scenario, part: int) -> Any:
        """Do one part, on random draws keyed by the seed and ``part``. Returns what JSON holds, or real arrays."""

    @abstractmethod
    def summarise(self, scenario: Scenario, parts: list[Any]) -> tuple[list[Row], dict[str, Any]]:
        """From what ``measure`` returned, in order and with arrays as lists: the table's rows, and further keys."""

    @classmethod
    def draw(cls, result: dict[str, Any]) -> "Figure":
        """Plot a result."""
        from flowgraphs._studies.plot import draw_rows

        return draw_rows(cls, result)


def check_ideal_radio(scenario: Scenario) -> None:
    """Refuse OFDM, and any setting of its radios, by the name that the user gave."""
    given, plain = scenario.given, Scenario()
    for name in (name for name in under("Waveform and radio") if name not in _OF_THE_CHANNEL):
        if name in given and getattr(scenario, name) not in (getattr(plain, name), "grid"):
            raise InputError(f"{name}: this study assumes an ideal radio; leave it out, or use the study goodput")


def check_samples(scenario: Scenario, leave_one_out: bool = False, exact_power: bool = False) -> None:
    """Refuse a slot that one of the estimators cannot work in."""
    from dsp_blocks._adapters import sample_count

    for kind in scenario.algorithms.estimators.values():
        sample_count(scenario, kind, leave_one_out, exact_power)


def with_gaussian_symbols(scenario: Scenario, reason: str) -> Scenario:
    """The scenario without its QAM and its code. ``em`` leaves the default list, and is refused if it was asked for."""
    check_ideal_radio(scenario)
    for name in scenario.given.get("estimator", ()):
        if scenario.algorithms.estimators[name].needs_qam:
            raise InputError(f"estimator: {name} needs a constellation, and {reason}; drop {name}")
    return scenario.replace(modulation="gaussian", code_rate=0, uplink=False)


def share(total: int, parts: int, part: int) -> int:
    """One part's size when ``total`` is cut evenly."""
    return (total + part) // parts


def bracket(key: str, value: float | None, low: float | None = None, high: float | None = None) -> Row:
    """A row's entries for one figure and its 95% confidence interval."""
    return {key: value, f"{key}_low": low, f"{key}_high": high}


def interval(key: str, value: float, sections: ArrayLike) -> Row:
    """``bracket`` for a figure that cannot be negative, by Student's t on its values in equal independent sections."""
    from scipy.special import stdtrit

    values = np.ravel(sections)
    half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return bracket(key, value, max(value - half, 0.0), value + half)
