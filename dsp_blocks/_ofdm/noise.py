"""What a receiver learns from a silent OFDM symbol."""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array

_SETTLED, _EVERY = 8, 4
_QUIETEST = 1e-10  # of full scale: a digital cable has no noise at all


class Average:
    """The mean of the values so far, which forgets once there have been ``memory`` of them."""

    def __init__(self, memory: int) -> None:
        self.value: Any = 0.0
        self.count, self._memory = 0, memory

    def add(self, value: Any) -> None:
        self.count += 1
        self.value = self.value + (value - self.value) / min(self.count, self._memory)


def mean_powers(samples: Array) -> Array:
    """Of each port of contiguous samples ``(count, ports)``."""
    parts = samples.view(np.float32)
    sums = np.einsum("np,np->p", parts, parts)
    return np.add(sums[::2], sums[1::2], dtype=float) / len(samples)


def middle(values: Array) -> float:
    """The median of a few values, in a tenth of ``numpy.median``'s time."""
    ordered = sorted(values.tolist())
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


class NoiseFloor(Average):
    """Each port's noise power on a subcarrier, of full scale."""

    def __init__(self) -> None:
        super().__init__(32)

    def wants(self, turn: int) -> bool:
        """Whether to learn from the quiet symbol of this number. Once the floor has settled, a few are enough."""
        return self.count < _SETTLED or turn % _EVERY == 0

    def learn(self, quiet: Array) -> None:
        """Take in a silent OFDM symbol ``(subcarriers, ports)``. A loud one counts as 6 dB over the floor at most."""
        power = np.maximum(mean_powers(quiet), _QUIETEST)
        if self.count and middle(power / self.value) < 0.25:  # the earlier ones were not silent
            self.count = 0
        self.add(np.minimum(power, 4 * self.value) if self.count else power)

    @property
    def decibels(self) -> float | None:
        return 10 * math.log10(middle(self.value)) if self.count else None
