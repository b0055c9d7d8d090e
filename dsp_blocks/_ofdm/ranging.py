"""Which users are there and how far away, from the ranging symbols that they send in turn."""

import math

import numpy as np

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._ofdm.layout import Layout
from dsp_blocks._ofdm.noise import Average, mean_powers
from dsp_blocks._ofdm.timing import Correlator, DelayMeter

JOINING_FRAMES = 3  # from a user's first timing advance to its first pilots, as both ends reckon
MOST_UNANSWERED = 4  # turns to range, before a user counts as gone


class Ranging:
    """An array's view of its users. ``advances`` are how many samples late each one's ranging symbols come."""

    def __init__(self, layout: Layout, users: int, antennas: int) -> None:
        self._layout, self._fft, self._whitening = layout, layout.analyser(), np.empty(0)
        sequence = layout.sequence("ranging")[:, None]
        self._despreading = layout.window() * sequence.conj()
        self._grid, self._factors = (aligned_zeros((layout.subcarriers, antennas)) for _ in range(2))
        self._first = layout.ranging - layout.symbol // 2  # of the samples in which a ranging symbol is looked for
        self._correlator = Correlator(layout.modulate(sequence[None]), layout.pilots - self._first, antennas)
        self._delays, self.advances = DelayMeter(layout, 1, antennas), [Average(8) for _ in range(users)]
        self._unanswered, self._sends_from = [MOST_UNANSWERED] * users, [0] * users

    def absent_in(self, frame: int) -> list[bool]:
        states = zip(self._unanswered, self._sends_from, strict=True)
        return [unanswered >= MOST_UNANSWERED or frame < first for unanswered, first in states]

    def hear(self, samples: Array, frame: int, user: int, whitening: Array) -> float | None:
        """The advance of the user whose turn it is, if it is heard in a frame's samples up to the pilots."""
        if whitening is not self._whitening:
            self._whitening = whitening
            np.multiply(self._despreading, whitening, self._factors)
        self._unanswered[user] += 1
        if (late := self._follow(samples, user)) is None and (late := self._search(samples)) is None:
            return None
        if abs(late - self.advances[user].value) > self._layout.prefix / 4:  # the user has moved, or is another
            self.advances[user] = Average(8)
        self.advances[user].add(late)
        if self._unanswered[user] > MOST_UNANSWERED:
            self._sends_from[user] = frame + JOINING_FRAMES
        self._unanswered[user] = 0
        return float(self.advances[user].value)

    def _follow(self, samples: Array, user: int) -> float | None:
        """How late the ranging symbol of a user that is there came, if that is much as before."""
        if self._unanswered[user] > MOST_UNANSWERED:
            return None
        layout, expected = self._layout, self.advances[user].value
        late = self._measure(samples, min(max(layout.ranging + round(expected), 0), layout.pilots - layout.symbol))
        return late if late is not None and abs(late - expected) <= layout.prefix / 4 else None

    def _search(self, samples: Array) -> float | None:
        weights, symbol = self._whitening**2, self._layout.symbol
        start = self._first + int(self._correlator.power(samples[self._first :], weights).argmax())
        if (late := self._measure(samples, start)) is None:
            return None
        # The prefix alone, or the end that it repeats, would pass for a symbol that lies a whole FFT further on.
        parts = samples[:symbol], samples[start : start + symbol // 2], samples[start + symbol // 2 : start + symbol]
        quiet, *halves = (float(mean_powers(part) @ weights) for part in parts)
        chance = 6 * quiet / math.sqrt(symbol * len(weights))
        return late if min(halves) - quiet + chance > (max(halves) - quiet) / 4 else None

    def _measure(self, samples: Array, start: int) -> float | None:
        self._fft(samples[start:], self._grid, None, self._factors)
        arrival = self._delays.measure(self._grid)
        return arrival and start + arrival.delay - self._layout.ranging
