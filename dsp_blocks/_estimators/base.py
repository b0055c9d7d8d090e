"""What a gain estimator is. One class serves the stream and the studies."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dsp_blocks._constants import SlowConstants
from dsp_blocks._kernel import Array
from dsp_blocks._modulation import constellation
from dsp_blocks._scenario import Scenario


@functools.cache
def kurtosis(modulation: str) -> float:
    """``E|s|⁴`` of unit-power symbols."""
    return 2.0 if modulation == "gaussian" else float(np.mean(np.abs(constellation(modulation)) ** 4))


@dataclass(slots=True)
class Observation:
    """What users have seen of the downlink slot, at each of some consecutive ``steps``, in independent blocks."""

    power: Array  # ξ, the mean received power so far: float32 (steps, blocks, users)
    count: Array  # n, the data symbols so far: float32 (steps, 1, 1); infinite where a study takes ξ as exact
    samples: Array  # every data sample up to the last step: complex64 (n, blocks, users)
    pilot: Array  # the despread downlink pilots z, if the frame has them: complex64 (blocks, users)
    true_gain: Array  # α_kk, for an estimator that sets needs_truth: complex64 (1 or steps, blocks, users)


class Estimator(ABC):
    """An estimator of the effective gain α_kk, where ``y = √(ρd η_k) α_kk s + interference + noise``.

    Subclass it and write ``estimate``. Its ``name`` in results is the class's, in lower case.
    """

    name: ClassVar[str]
    needs_samples: ClassVar[bool] = False  # True makes a study draw ``seen.samples``, which is slower
    needs_pilots: ClassVar[bool] = False  # True makes a study draw ``seen.pilot``, and charge for the pilots
    needs_truth: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__.lower())

    def __init__(self, scenario: Scenario, constants: SlowConstants) -> None:
        self.scenario = scenario
        self.constants = constants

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
