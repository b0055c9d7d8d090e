"""CDL-C with rays that change within about 100 ms, as the standard's never do. Name either class in ``--channel``."""

import numpy as np

from dsp_blocks._algorithms.channels.statistical import Cdl
from dsp_blocks._channels import Rays
from dsp_blocks._parameters import Parameters

SECONDS = 0.1
ARRIVAL_TURN, DEPARTURE_TURN = np.radians(45), np.radians(10)  # the most, in that time


class _Changing(Cdl):
    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario.replace(channel="cdl-c"))
        self._rays: dict[int, Rays] = {}

    def rays(self, number: int) -> Rays:
        if number not in self._rays:
            latest = dict(list(self._rays.items())[-5:])
            self._rays = latest | {number: self._delay_line.rays(self.scenario.seed, number)}
        return self._rays[number]

    def steered(self, gains: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """As if each cluster left the line of dual elements so many radians further round, near broadside."""
        antennas = self.scenario.antennas
        return gains * np.exp(1j * np.pi * turns[..., None] * (np.arange(antennas) % (antennas // 2)))


class Drifting(_Changing):
    """Each cluster turns steadily: in its arrival, which sets its Doppler shifts, and in its departure."""

    def path_gains(self, drop: int, times: np.ndarray) -> np.ndarray:
        shifts, signatures = self.rays(drop)
        arrival, departure = self._random("drift", drop).uniform(-1, 1, (2, *shifts.shape[:2])) / SECONDS
        times = (times - self._start(drop * self.drop_frames))[:, None, None]
        half = (ARRIVAL_TURN * arrival * times / 2)[..., None]
        cycles = self.doppler_shift * times[..., None] * np.cos(np.arccos(shifts) + half) * np.sinc(half / np.pi)
        gains = (np.exp(2j * np.pi * cycles).astype(np.complex64)[..., None, :] @ signatures)[..., 0, :]
        return self.steered(gains, DEPARTURE_TURN * departure * times).astype(np.complex64)


class Vanishing(_Changing):
    """Each cluster fades in and out once, while one with other directions and Doppler shifts takes its place."""

    def path_gains(self, drop: int, times: np.ndarray) -> np.ndarray:
        shape = len(self.path_delays), self.scenario.users
        since = times - self._start(drop * self.drop_frames)
        ages = 2 * since[:, None, None] / SECONDS + self._random("births", drop).random(shape)  # in half lives
        total = np.zeros(1)
        for life in range(int(ages.min()), int(ages.max()) + 2):
            number = 1000 * drop + life
            turns = DEPARTURE_TURN * self._random("departures", number).uniform(-1, 1, shape)
            size = np.cos(np.pi / 2 * np.minimum(np.abs(ages - life), 1))[..., None]
            total = total + size * self.steered(self.rays(number).at(self.doppler_shift * since), turns)
        return np.asarray(total, np.complex64)
