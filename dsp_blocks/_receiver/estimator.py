"""What a gain estimator is. One class serves the stream and the studies."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import numpy as np

from dsp_blocks._core import Array, InputError, RunError
from dsp_blocks._gains import SlowConstants
from dsp_blocks._modulation import constellation
from dsp_blocks._scenario import Scenario

_ASKED_FOR_BY = {"samples": "needs_samples", "pilot": "needs_pilots", "true_gain": "needs_truth"}


@functools.cache
def kurtosis(modulation: str) -> float:
    """``E|s|⁴`` of unit-power symbols."""
    return 2.0 if modulation == "gaussian" else float(np.mean(np.abs(constellation(modulation)) ** 4))


@dataclass(slots=True)
class Observation:
    """What users have seen of the downlink slot, at each of some consecutive ``steps``, in independent blocks."""

    power: Array  # ξ, the mean received power so far: float32 (steps, blocks, users)
    count: Array  # n, the data symbols so far: float32 (steps, 1, 1); infinite where a study takes ξ as exact
    samples: Array  # with needs_samples, every data sample up to the last step: complex64 (n, blocks, users)
    pilot: Array  # with needs_pilots, the despread downlink pilots z: complex64 (blocks, users)
    true_gain: Array  # with needs_truth, α_kk: complex64 (1 or steps, blocks, users)


class Estimator(ABC):
    """An estimator of the effective gain α_kk, where ``y = √(ρd η_k) α_kk s + interference + noise``.

    Subclass it and write ``estimate``. Its ``name`` in results is the class's, in lower case. It is given only what
    its ``needs_`` attributes ask for, and a run stops if it leaves any of ``gain`` unwritten or not finite.
    """

    name: ClassVar[str]
    needs_samples: ClassVar[bool] = False  # True gives ``seen.samples``, which slows a study
    needs_pilots: ClassVar[bool] = False  # True gives ``seen.pilot``, and a study charges for the pilots
    needs_truth: ClassVar[bool] = False  # True gives ``seen.true_gain``

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__.lower())

    def __init__(self, scenario: Scenario, constants: SlowConstants) -> None:
        if self.needs_pilots and "pilot" not in scenario.estimator:
            raise InputError(
                f"estimator: {self.name} needs pilots, and the frame has no downlink pilots; "
                "list pilot in the scenario's estimators"
            )
        self.scenario = scenario
        self.constants = constants
        if not type(self).__module__.startswith("dsp_blocks."):  # the built-in ones are spared the cost of checks
            self.constants = SlowConstants(*map(_read_only, vars(constants).values()))  # others share them
            self.estimate = functools.partial(_checked_estimate, self)  # type: ignore[method-assign]
            self.estimate_noise = functools.partial(_checked_noise, self)  # type: ignore[method-assign]

    @functools.cached_property
    def constants(self) -> SlowConstants:
        """What the users are told. ``__init__`` sets it."""
        raise AttributeError(f"{self.name} has no constants; call super().__init__(scenario, constants) first")

    def reset(self) -> None:  # noqa: B027
        """Forget the past: new coherence blocks begin."""

    @abstractmethod
    def estimate(self, seen: Observation, gain: Array) -> None:
        """Write the estimate at each step into ``gain``, complex64 in the shape of ``seen.power``."""

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        """Write into float32 ``noise`` the power of all in ``y`` that is not ``√(ρd η_k) · gain · s``.

        Soft demapping calls this after ``estimate``. By default it is the noise plus the interference that
        goes with such a gain, and the estimate's own error is not counted.
        """
        noise[:] = self.constants.noise_at(gain.real**2 + gain.imag**2)


class _Declared(Observation):
    """An observation without what an estimator did not ask for, so that it works alike in a stream and a study."""

    def __init__(self, seen: Observation, estimator: Estimator) -> None:
        self.power, self.count = seen.power, seen.count
        for field, switch in _ASKED_FOR_BY.items():
            if getattr(estimator, switch):
                setattr(self, field, getattr(seen, field))

    def __getattr__(self, field: str) -> NoReturn:
        if field in _ASKED_FOR_BY:
            raise AttributeError(f"seen.{field} was not asked for; set {_ASKED_FOR_BY[field]} = True in the class")
        raise AttributeError(f"seen has no {field}; it has {', '.join(Observation.__dataclass_fields__)}")

    def __repr__(self) -> str:
        given = [field for field in Observation.__dataclass_fields__ if hasattr(self, field)]
        return f"Observation({', '.join(f'{field}={getattr(self, field)!r}' for field in given)})"


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _checked_estimate(estimator: Estimator, seen: Observation, gain: Array) -> None:
    gain.fill(np.nan)
    type(estimator).estimate(estimator, _Declared(seen, estimator), gain)
    _check_written(estimator, "gain", gain)


def _checked_noise(estimator: Estimator, seen: Observation, gain: Array, noise: Array) -> None:
    noise.fill(np.nan)
    type(estimator).estimate_noise(estimator, _Declared(seen, estimator), gain, noise)
    _check_written(estimator, "noise", noise)


def _check_written(estimator: Estimator, name: str, array: Array) -> None:
    good = np.count_nonzero(np.isfinite(array))
    if good < array.size:
        raise RunError(
            f"{estimator.name}: {array.size - good} of the {array.size} values of {name} are unwritten or not finite; "
            f"fill all of it in place, with {name}[:] = ..., and guard roots and divisions"
        )
