"""The checks that every sampled radio must pass, ours and yours."""

import copy
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import InputError
from dsp_blocks._ofdm import correlation_power
from hw._radio.interface import Radio

_PROBE = 512  # samples
_SEARCH = 256  # the largest fixed delay from transmitter to receiver, in samples
_HEARD = 0.5  # normalised correlation; noise alone gives about 0.15
_ATTEMPTS = 4


def check_radio(radio: Radio, lead: float = 0.1) -> dict[str, str | None]:
    """Open ``radio``, hold it to the promises of ``Radio``, and close it. Maps each promise to its fault, or to None.

    Every transmit channel must reach some receive channel, by cable or through the air, 10 dB or more above the
    noise. Bursts are scheduled ``lead`` seconds ahead. A check is repeated, a few times, if the radio's own counters
    say that it was disturbed, as happens on a busy host.
    """
    if not 0 < lead <= 10:
        raise InputError(f"lead: {lead:g} s is out of range; give above 0 and up to 10")
    faults = {"the constructor only keeps settings": _fault_of(lambda: copy.deepcopy(radio))}
    radio.open()
    try:
        bench = _Bench(radio, math.ceil(lead * radio.sample_rate))
        for promise, check in _CHECKS.items():
            faults[promise] = bench.run(check)
    finally:
        faults["closing twice is safe"] = _fault_of(radio.close) or _fault_of(radio.close)
    return faults


class _Broken(Exception):
    """A promise was not kept."""


def _expect(condition: Any, fault: str) -> None:
    if not condition:
        raise _Broken(fault)


def _fault_of(action: Callable[[], object]) -> str | None:
    try:
        action()
    except _Broken as fault:
        return str(fault)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None


class _Bench:
    def __init__(self, radio: Radio, lead: int) -> None:
        self.radio = radio
        self.lead = lead
        self.delay = 0
        self.late_on_purpose = 0
        self._random = np.random.default_rng(0)
        self._used_until = 0

    def run(self, check: Callable[["_Bench"], None]) -> str | None:
        for _ in range(_ATTEMPTS):
            before = dataclasses.replace(self.radio.counters)
            self.late_on_purpose = 0
            fault = _fault_of(lambda: check(self))
            after = self.radio.counters
            calm = (after.overflows, after.underflows) == (before.overflows, before.underflows)
            if fault is None or (calm and after.late <= before.late + self.late_on_purpose):
                return fault
        return f"{fault}; the radio kept counting faults ({after}), so try a longer lead or a lower rate"

    def reserve(self, count: int) -> int:
        """A time, safely ahead, that has ``count`` unused samples after it and room to search on both sides."""
        time = max(self.radio.now() + self.lead, self._used_until) + _SEARCH
        self._used_until = time + count + _SEARCH
        return time

    def probe(self, channel: int = 0) -> NDArray[np.complex64]:
        """Fresh noise on one channel, in the middle half of the band."""
        spectrum = np.exp(2j * np.pi * self._random.random(_PROBE)) * (np.abs(np.fft.fftfreq(_PROBE)) < 0.25)
        wave = np.fft.ifft(spectrum)
        burst = np.zeros((_PROBE, *self.radio.shape), np.complex64)
        burst[:, channel] = 0.5 * wave / np.abs(wave).max()
        return burst

    def listen(self, time: int, count: int = _PROBE, piece: int | None = None) -> NDArray[np.complex64]:
        heard = np.full((count + 2 * _SEARCH, *self.radio.shape), np.nan, np.complex64)
        piece = piece or len(heard)
        for start in range(0, len(heard), piece):
            whole = self.radio.receive(heard[start : start + piece], time - _SEARCH + start)
            _expect(whole, "receive did not return True")
        _expect(np.isfinite(heard).all(), "receive left part of its array unfilled")
        return heard

    def expect_on_time(self, probe: NDArray[Any], heard: NDArray[Any], offset: int = 0) -> None:
        lag = _find(probe, heard)
        _expect(lag is not None, "a burst was not heard")
        _expect(abs((lag or 0) - offset - self.delay) <= 1, f"a burst came at lag {lag}, not {offset + self.delay}")


def _find(probe: NDArray[Any], heard: NDArray[Any]) -> int | None:
    """The lag at which some channel holds the probe, if one does."""
    wave = probe.sum(axis=1, keepdims=True)
    match = np.sqrt(correlation_power(heard, wave))
    lag, channel = np.unravel_index(match.argmax(), match.shape)
    most = np.linalg.norm(wave) * max(np.linalg.norm(heard[lag : lag + _PROBE, channel]), 0.1 * np.abs(heard).max())
    return int(lag) - _SEARCH if match.max() > _HEARD * most else None


def _clock(bench: _Bench) -> None:
    before = bench.radio.now()
    _expect(isinstance(before, int | np.integer), f"now() gave a {type(before).__name__}, not an int")
    time = bench.reserve(_PROBE)
    bench.listen(time)
    _expect(bench.radio.now() >= time + _PROBE + _SEARCH, "now() is earlier than samples that have been received")


def _timing(bench: _Bench) -> None:
    for turn in range(3):
        probe, time = bench.probe(), bench.reserve(_PROBE + 37) + 17 * turn
        bench.radio.transmit(probe, time)
        heard = bench.listen(time)
        if turn == 0:
            lag = _find(probe, heard)
            _expect(lag is not None, f"nothing came within {_SEARCH} samples of its time; is TX wired to RX?")
            bench.delay = lag or 0
        bench.expect_on_time(probe, heard)


def _channels(bench: _Bench) -> None:
    step = _PROBE + 2 * _SEARCH
    probes = [bench.probe(channel) for channel in range(bench.radio.shape[0])]
    time = bench.reserve(len(probes) * step)
    for channel, probe in enumerate(probes):
        bench.radio.transmit(probe, time + channel * step)
    for channel, probe in enumerate(probes):
        try:
            bench.expect_on_time(probe, bench.listen(time + channel * step))
        except _Broken as fault:
            raise _Broken(f"channel {channel}: {fault}") from None


def _seams(bench: _Bench) -> None:
    probe, time = bench.probe(), bench.reserve(_PROBE)
    for start in range(0, _PROBE, 100):
        bench.radio.transmit(probe[start : start + 100], time + start)
    bench.expect_on_time(probe, bench.listen(time, piece=61))


def _copies(bench: _Bench) -> None:
    probe, time = bench.probe(), bench.reserve(_PROBE)
    lent = np.asfortranarray(probe.copy())
    bench.radio.transmit(lent, time)
    _expect(np.array_equal(lent, probe), "transmit changed the caller's array")
    lent[...] = 0
    bench.expect_on_time(probe, bench.listen(time))


def _silence(bench: _Bench) -> None:
    probe, time = bench.probe(), bench.reserve(4 * _PROBE)
    bench.radio.transmit(probe, time)
    heard = bench.listen(time, 4 * _PROBE)
    bench.expect_on_time(probe, heard[: _PROBE + 2 * _SEARCH])
    during = heard[_SEARCH + bench.delay :][:_PROBE]
    _expect(
        heard[-2 * _PROBE :].var(axis=0).sum() < 0.25 * during.var(axis=0).sum(), "the power stays up after a burst"
    )


def _late(bench: _Bench) -> None:
    radio = bench.radio
    time = bench.reserve(_PROBE)
    bench.listen(time)
    count, bench.late_on_purpose = radio.counters.late, 1
    probe = bench.probe()
    # It is long, so that a radio which sends it late, or sends its tail, is heard doing so.
    repeats = (radio.now() - time + bench.lead) // _PROBE + 8
    radio.transmit(np.tile(probe, (repeats, 1)), time)
    _expect(_find(probe, bench.listen(bench.reserve(_PROBE))) is None, "some of a late burst was sent")
    bench.listen(bench.reserve(8 * _PROBE), 8 * _PROBE)
    _expect(radio.counters.late == count + 1, f"counters.late rose by {radio.counters.late - count}, not 1")
    probe, time = bench.probe(), bench.reserve(_PROBE)
    radio.transmit(probe, time)
    bench.expect_on_time(probe, bench.listen(time))


def _clipping(bench: _Bench) -> None:
    burst, time = np.zeros((8, *bench.radio.shape), np.complex64), bench.reserve(8)
    burst[3, 0] = 1.5
    count = bench.radio.counters.clipped
    bench.radio.transmit(burst, time)
    bench.listen(time, 8)
    _expect(bench.radio.counters.clipped > count, "a sample of 1.5 was not counted")


_CHECKS: dict[str, Callable[[_Bench], None]] = {
    "the clock keeps up with the samples": _clock,
    "bursts arrive at a fixed delay": _timing,
    "all channels share that delay": _channels,
    "adjacent bursts and reads join up": _seams,
    "transmit copies its samples": _copies,
    "it is silent between bursts": _silence,
    "a late burst is dropped whole and counted": _late,
    "clipping is counted": _clipping,
}
