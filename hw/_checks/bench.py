"""Sends probes through an open radio, and finds them again."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._ofdm import correlation_power
from hw._modem import Calibration
from hw._radio import Radio

PROBE = 512  # samples
SEARCH = 256  # samples to either side of where a probe is expected
_HEARD = 0.5  # normalised correlation; noise alone gives about 0.15
_ATTEMPTS = 4


class Broken(Exception):
    """A promise was not kept."""


def expect(condition: Any, fault: str) -> None:
    if not condition:
        raise Broken(fault)


def fault_of(action: Callable[[], object]) -> str | None:
    try:
        action()
    except Broken as fault:
        return str(fault)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None


class Bench:
    """Bursts are handed over ``lead`` samples ahead. It keeps what the checks learn of the radio."""

    def __init__(self, radio: Radio, lead: int) -> None:
        self.radio, self.lead = radio, lead
        self.delay: int | None = None
        self.coupled = False  # some channel hears another
        self.calibration: Calibration | None = None
        self.late_on_purpose = 0
        self.random = np.random.default_rng(0)
        self._used_until = 0

    def run(self, check: Callable[["Bench"], None]) -> str | None:
        for _ in range(_ATTEMPTS):
            before = dataclasses.replace(self.radio.counters)
            self.late_on_purpose = 0
            fault = fault_of(lambda: check(self))
            after = self.radio.counters
            calm = (after.overflows, after.underflows) == (before.overflows, before.underflows)
            if fault is None or (calm and after.late <= before.late + self.late_on_purpose):
                return fault
        return f"{fault}; the radio kept counting faults ({after}), so try a longer lead or a lower rate"

    def reserve(self, count: int, lead: int | None = None) -> int:
        """A time, safely ahead, that has ``count`` unused samples after it and room to search on both sides."""
        time = max(self.radio.now() + (self.lead if lead is None else lead), self._used_until) + SEARCH
        self._used_until = time + count + SEARCH + abs(self.delay or 0) + self.radio.burst_gap
        return time

    def probe(self, channel: int = 0) -> NDArray[np.complex64]:
        """Fresh noise on one channel, in the middle half of the band."""
        spectrum = np.exp(2j * np.pi * self.random.random(PROBE)) * (np.abs(np.fft.fftfreq(PROBE)) < 0.25)
        wave = np.fft.ifft(spectrum)
        burst = np.zeros((PROBE, *self.radio.shape), np.complex64)
        burst[:, channel] = 0.5 * wave / np.abs(wave).max()
        return burst

    def listen(self, time: int, count: int = PROBE, piece: int | None = None) -> NDArray[np.complex64]:
        """What comes of a burst at ``time``, with ``SEARCH`` samples more at each end."""
        heard = np.full((count + 2 * SEARCH, *self.radio.shape), np.nan, np.complex64)
        piece = piece or len(heard)
        for start in range(0, len(heard), piece):
            whole = self.radio.receive(heard[start : start + piece], time + max(self.delay or 0, 0) - SEARCH + start)
            expect(whole, "receive did not return True")
        expect(np.isfinite(heard).all(), "receive left part of its array unfilled")
        return heard

    def expect_on_time(self, probe: NDArray[Any], heard: NDArray[Any]) -> None:
        lag, delay = find(probe, heard), self.delay or 0
        expect(lag is not None, "a burst was not heard")
        lag = (lag or 0) + max(delay, 0)
        expect(abs(lag - delay) <= 1, f"a burst came at lag {lag}, not {delay}")


def find(probe: NDArray[Any], heard: NDArray[Any]) -> int | None:
    """The lag at which some channel holds the probe, if one does."""
    wave, heard = probe.sum(axis=1, keepdims=True), heard - heard.mean(axis=0)
    match = np.sqrt(correlation_power(heard, wave))
    lag, channel = np.unravel_index(match.argmax(), match.shape)
    most = np.linalg.norm(wave) * max(np.linalg.norm(heard[lag : lag + PROBE, channel]), 0.1 * np.abs(heard).max())
    return int(lag) - SEARCH if match.max() > _HEARD * most else None
