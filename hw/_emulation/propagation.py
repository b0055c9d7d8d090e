"""The reciprocal channel at sample level: fading with multipath, travel time, and the array's coupling."""

import numpy as np

from dsp_blocks._channels import channel_model
from dsp_blocks._core import Array
from dsp_blocks._scenario import Scenario
from hw._emulation.hardware import generator

PRECURSOR = 7  # samples by which a response may begin before its delay: the fractional delay's, and two chains'


class Propagation:
    """A scenario's channel as responses at ``frequencies``, for fast convolution with up to ``taps`` taps.

    User k's whole samples of travel time are ``delays[k]``; the fraction is in the response.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._model = scenario, channel_model(scenario)
        self.taps = round(self._model.longest_delay * scenario.sample_rate) + 2 * PRECURSOR + 1
        self.frequencies = np.fft.fftfreq(1 << (3 * self.taps).bit_length())
        travel = generator(scenario, "travel").uniform(0, scenario.timing_offset * scenario.prefix, scenario.users)
        self.delays = np.rint(travel).astype(int)
        lags = np.arange(2 - PRECURSOR, PRECURSOR - 1)
        distance = lags[:, None] - (travel - self.delays)
        sinc = np.sinc(distance) * np.cos(np.pi * distance / (len(lags) + 1)) ** 2
        self._fractions = (self._delayed(lags) @ sinc).astype(np.complex64)[..., None]

    def channel(self, frame: int) -> Array:
        """``(frequencies, users, antennas)``, with ``E|h|² = β``."""
        return (
            self._model.sample(frame, np.zeros(1), self.frequencies * self._scenario.sample_rate)[0] * self._fractions
        )

    def coupling(self) -> Array:
        """The symmetric ``(antennas, antennas)`` coupling of a line array: any phase, and amplitude 1 / distance."""
        places = np.arange(self._scenario.antennas)
        turns = generator(self._scenario, "coupling").uniform(0, 1, (len(places), len(places)))
        coupling = np.exp(2j * np.pi * (turns + turns.T)) / np.maximum(np.abs(places[:, None] - places), 1)
        return coupling.astype(np.complex64)

    def _delayed(self, lags: Array) -> Array:
        return np.exp(-2j * np.pi * np.outer(self.frequencies, lags))
