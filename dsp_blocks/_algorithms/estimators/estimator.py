"""What a gain estimator is. One class serves the stream and the studies."""

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import numpy as np

from dsp_blocks._core import Algorithm, Array, InputError, RunError, Slot, is_built_in, read_only
from dsp_blocks._gains import SlowConstants
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import second_try_of
from dsp_blocks._receiver import SecondTry

_ASKED_FOR_BY = {
    "samples": "needs_samples",
    "pilot": "needs_pilots",
    "true_gain": "needs_truth",
    "tones": "needs_pilots",
    "users": "needs_pilots",
    "true_noise": "needs_truth",
}


@dataclass(slots=True)
class Observation:
    """What users have seen of the downlink slot, at each of some consecutive ``steps``, in independent blocks."""

    power: Array  # ξ, the mean received power so far: float32 (steps, blocks, users)
    count: Array  # n, the data symbols so far: float32 (steps, 1, 1); infinite where a study takes ξ as exact
    samples: Array  # with needs_samples, every data sample up to the last step: complex64 (n, blocks, users)
    pilot: Array  # with needs_pilots, the despread downlink pilots z: complex64 (blocks, users)
    true_gain: Array  # with needs_truth, α_kk: complex64 (1 or steps, blocks, users)
    tones: Array | None = None  # likewise on OFDM, the pilot symbols so far: complex64 (symbols, subcarriers, users)
    users: range = range(0)  # the users' numbers, which say whose the tones are
    true_noise: Array | None = None  # and the power of noise and interference: float32 (steps, blocks, users)


class Estimator(Algorithm):
    """An estimator of the effective gain α_kk, where ``y = √(ρd η_k) α_kk s + interference + noise``.

    Subclass it and write ``estimate``. Its ``name`` in results is the class's, in lower case. It is given only what
    its ``needs_`` attributes ask for, and a run stops if it leaves any of ``gain`` unwritten or not finite.
    """

    needs_samples: ClassVar[bool] = False  # True gives ``seen.samples``, which slows a study
    needs_pilots: ClassVar[bool] = False  # True gives ``seen.pilot``, and a study charges for the pilots
    needs_truth: ClassVar[bool] = False  # True gives ``seen.true_gain``
    needs_qam: ClassVar[bool] = False  # True refuses Gaussian symbols
    follows_phase: ClassVar[bool] = False  # True is asked for every step of the slot, and gets no help with phase
    lends_phase: ClassVar[bool] = False  # True finds the phase for those that get help with it
    tries_again: ClassVar[bool] = False  # True gives a failed packet the second try of ``track``
    uses_data: ClassVar[bool] = True  # False spares a study from drawing any
    uses_constants: ClassVar[bool] = True  # False leaves all constants but ``power`` NaN
    uses_prior: ClassVar[bool] = True  # False spares a study from fitting ``constants.prior``
    behind_radio: ClassVar["type[Estimator] | None"] = None  # what takes its place on OFDM

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        if cls.needs_qam and not scenario.bits_per_symbol:
            raise InputError(
                f"estimator: {cls.name} needs a constellation, and gaussian symbols have none; "
                f"drop {cls.name} or use a QAM"
            )
        pilots = len(scenario.pilot_rows) * scenario.subband_width or scenario.frame.lengths[Slot.DOWNLINK_PILOTS]
        if cls.needs_pilots and not pilots:
            raise InputError(
                f"estimator: {cls.name} needs pilots, and the frame has no downlink pilots; "
                "list pilot in the scenario's estimators"
            )
        if cls.needs_pilots and pilots >= scenario.downlink_symbols:
            raise InputError(
                f"downlink_symbols: the downlink pilots leave no data in {scenario.downlink_symbols} symbols; "
                f"lengthen the slot or drop the estimator {cls.name}"
            )

    @classmethod
    def second_try(cls, scenario: Parameters) -> SecondTry | None:
        """What a decoder does with a packet that has failed."""
        return second_try_of(scenario) if cls.tries_again else None

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        self.check_scenario(scenario)
        self.scenario = scenario
        self.constants = constants

    @functools.cached_property
    def constants(self) -> SlowConstants:
        """What the users are told. ``__init__`` sets it."""
        raise AttributeError(f"{self.name} has no constants; call super().__init__(scenario, constants) first")

    def reset(self) -> None:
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


def make_estimator(kind: type[Estimator], scenario: Parameters, constants: SlowConstants) -> "Estimator | Checked":
    """An estimator that cannot draw the true channel. The built-in ones are spared the cost of checks."""
    if is_built_in(kind):
        return kind(scenario.without_seed(), constants)
    return Checked(kind(scenario.without_seed(), SlowConstants(*map(read_only, vars(constants).values()))))


class Checked:
    """A user's own estimator, which sees only what it asked for and must write all that it is asked for."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self.constants = estimator, estimator.constants

    def reset(self) -> None:
        self._estimator.reset()

    def estimate(self, seen: Observation, gain: Array) -> None:
        gain.fill(np.nan)
        self._estimator.estimate(_Declared(seen, self._estimator), gain)
        self._check_written("gain", gain)

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise.fill(np.nan)
        self._estimator.estimate_noise(_Declared(seen, self._estimator), gain, noise)
        self._check_written("noise", noise)

    def _check_written(self, name: str, array: Array) -> None:
        if bad := np.count_nonzero(~np.isfinite(array)):
            raise RunError(
                f"{self._estimator.name}: {bad} of the {array.size} values of {name} are unwritten or not finite; "
                f"fill all of it in place, with {name}[:] = ..., and guard roots and divisions"
            )


class _Declared(Observation):
    """An observation without what an estimator did not ask for, so that it works alike in a stream and a study."""

    def __init__(self, seen: Observation, estimator: Estimator) -> None:
        self._given = ["power", "count", *(field for field, need in _ASKED_FOR_BY.items() if getattr(estimator, need))]
        for field in self._given:
            setattr(self, field, getattr(seen, field))

    def __getattr__(self, field: str) -> NoReturn:
        if field in _ASKED_FOR_BY:
            raise AttributeError(f"seen.{field} was not asked for; set {_ASKED_FOR_BY[field]} = True in the class")
        raise AttributeError(f"seen has no {field}; it has {', '.join(Observation.__dataclass_fields__)}")

    def __repr__(self) -> str:
        return f"Observation({', '.join(f'{field}={getattr(self, field)!r}' for field in self._given)})"
