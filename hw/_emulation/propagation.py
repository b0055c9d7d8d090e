"""The reciprocal channel at sample level: fading with echoes, travel time, and the array's coupling."""

import math

import numpy as np

from dsp_blocks._channels import fill_channel, keyhole_shares
from dsp_blocks._core import Array
from dsp_blocks._scenario import Scenario
from hw._emulation.hardware import generator

PRECURSOR = 7  # samples by which a response may begin before its delay: the fractional delay's, and two chains'
_DECAY_DB = 30  # over the length of the echoes


class Propagation:
    """A scenario's channel as responses at ``frequencies``, for fast convolution with up to ``taps`` taps.

    User k's whole samples of travel time are ``delays[k]``; the fraction is in the response.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._echoes = scenario, round(scenario.multipath * scenario.prefix)
        self.taps = self._echoes + 2 * PRECURSOR + 1
        self.frequencies = np.fft.fftfreq(1 << (3 * self.taps).bit_length())
        travel = generator(scenario, "travel").uniform(0, scenario.timing_offset * scenario.prefix, scenario.users)
        self.delays = np.rint(travel).astype(int)
        lags = np.arange(2 - PRECURSOR, PRECURSOR - 1)
        distance = lags[:, None] - (travel - self.delays)
        sinc = np.sinc(distance) * np.cos(np.pi * distance / (len(lags) + 1)) ** 2
        self._fractions = (self._delayed(lags) @ sinc).astype(np.complex64)[..., None]
        self._scattered = scenario.replace(channel="rayleigh", antennas=scenario.antennas, users=scenario.users)
        self._at_user = self._scattered.replace(antennas=1, precoder="mr", combiner="mr", beta_db=0)

    def channel(self, frame: int) -> Array:
        """``(frequencies, users, antennas)``. At each frequency it follows the scenario's model, with ``E|h|² = β``.

        Echoes are independent taps whose power decays exponentially; a Rician direct path is on the first alone. A
        keyhole has echoes on either side, each half as long, so that it stays a product at every frequency.
        """
        scenario = self._scenario
        if scenario.channel == "keyhole":
            channel = sum(
                math.sqrt(share)
                * self._taps(self._at_user, self._echoes // 2, f"keyhole {number} at the user", frame)
                * self._taps(self._scattered, self._echoes // 2, f"keyhole {number} at the array", frame)
                for number, share in enumerate(keyhole_shares(scenario))
            )
        elif scenario.channel == "rician":
            # The first tap is Rician with all of the direct power, and the echoes share what is scattered.
            factor, first = 10 ** (scenario.k_factor_db / 10), _profile(self._echoes)[0]
            head = self._taps(
                scenario.replace(k_factor_db=min(10 * math.log10(factor / first), 60)), 0, "direct", frame
            )
            tail = self._taps(self._scattered, self._echoes, "channel", frame, skip=1)
            channel = (math.sqrt(factor + first) * head + tail) / math.sqrt(factor + 1)
        else:
            channel = self._taps(scenario, self._echoes, "channel", frame)
        return channel * self._fractions

    def coupling(self) -> Array:
        """The symmetric ``(antennas, antennas)`` coupling of a line array: any phase, and amplitude 1 / distance."""
        places = np.arange(self._scenario.antennas)
        turns = generator(self._scenario, "coupling").uniform(0, 1, (len(places), len(places)))
        coupling = np.exp(2j * np.pi * (turns + turns.T)) / np.maximum(np.abs(places[:, None] - places), 1)
        return coupling.astype(np.complex64)

    def _delayed(self, lags: Array) -> Array:
        return np.exp(-2j * np.pi * np.outer(self.frequencies, lags))

    def _taps(self, model: Scenario, echoes: int, purpose: str, frame: int, skip: int = 0) -> Array:
        taps = fill_channel(np.empty((echoes + 1, model.users, model.antennas), np.complex64), model, purpose, frame)
        weights = (self._delayed(np.arange(echoes + 1)) * np.sqrt(_profile(echoes))).astype(np.complex64)
        return np.tensordot(weights[:, skip:], taps[skip:], 1)


def _profile(echoes: int) -> Array:
    power = 10 ** np.linspace(0, -_DECAY_DB / 10, echoes + 1)
    return power / power.sum()
