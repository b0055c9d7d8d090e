"""One measurement of what an array's antennas hear of one another."""

import enum
import math

import numpy as np

from dsp_blocks._core import Array, InputError
from dsp_blocks._ofdm import (
    Layout,
    asymmetry,
    beyond_one_path,
    chain_ratios,
    correlation_power,
    ratio_errors,
    turn_per_step,
)
from hw._modem.calibration import Calibration, Setup, band_count
from hw._radio import FULL_SCALE, MOST_LOOP_DELAY, PADDING, Radio, peak

POOR_DB = -25  # of the error
_AVERAGED, _MOST_REPEATS = 512, 4  # samples of the repeated symbol that are heard, and the most repeats for that
_SETTLING = PADDING + MOST_LOOP_DELAY + 32  # from a burst's time until every path carries it


class Fault(enum.Enum):
    """Why bursts must be sent again."""

    LATE = "is late; lower sample_rate"
    LOST = "is lost on receipt; lower sample_rate"
    LOUD = "overloads its neighbours; lower the gains"


class Sounding:
    """Each antenna sends a burst of its own while the others stay idle, in three rounds.

    A transmitter whose digital oscillator restarts with each burst gives that burst a phase in proportion to its time.
    So bursts lie on a grid of ``step`` samples, and the first two rounds show the turn per step. The second runs
    backwards, so that what is left of the turn, or of any steady drift, is the same for all antennas. The third has
    another symbol, and only tests the result.
    """

    def __init__(self, layout: Layout, radio: Radio, setup: Setup) -> None:
        self._layout, self._radio, self._setup = layout, radio, setup
        antennas, size = setup.antennas, layout.fft_size
        devices = np.arange(antennas) // (radio.deaf_together or 1)
        self._hears = devices[:, None] != devices
        if antennas > 1 and not self._hears.any():
            raise InputError(
                "calibration: all antennas are on one device, which cannot listen on them while it sends; "
                "add a second device, or join each antenna to both ports by a circulator and set rx_antenna=RX2"
            )
        self._senders = [*range(antennas), *reversed(range(antennas)), *range(antennas)] * (antennas > 1)
        self._length = min(math.ceil(_AVERAGED / size), _MOST_REPEATS) * size
        self._burst = np.zeros((_SETTLING + self._length + 2 * PADDING, antennas), np.complex64)
        self._samples = np.empty_like(self._burst)
        self.step = len(self._burst) + max(radio.burst_gap, PADDING)
        self._bands = [band[0] for band in np.array_split(range(layout.subcarriers), band_count(layout.subcarriers))]
        self._sequences = [layout.sequence(name) for name in ("sounding", "second sounding")]
        self._waves = [self._wave(sequence) for sequence in self._sequences]
        self._level, self._loop_delay, self._undo = layout.unit, 0, np.ones((1, 1))
        self._steps: list[int] = []
        self._heard: list[Array] = []  # (bands, antennas) for each burst

    @property
    def left(self) -> int:
        """The bursts that are still to be heard."""
        return len(self._senders) - len(self._heard)

    @property
    def sender(self) -> int:
        """The antenna whose turn it is."""
        return self._senders[len(self._heard)]

    def sound(self, first: int, end: int) -> Fault | None:
        """Send as many bursts as fit between two times, and hear them."""
        radio, done = self._radio, len(self._heard)
        steps = range(-(-first // self.step), end // self.step)[: self.left]
        spoilt = radio.counters.late + radio.counters.underflows
        for number, step in enumerate(steps, done):
            sender = self._senders[number]
            self._burst[:, sender] = self._level * self._waves[self._is_test(number)]
            radio.transmit(self._burst, step * self.step)
            self._burst[:, sender] = 0
        fault = None
        for step in steps:
            whole = radio.receive(self._samples, step * self.step)
            fault = fault or (self._take(step) if whole else Fault.LOST)
        if radio.counters.late + radio.counters.underflows > spoilt:
            del self._heard[done:], self._steps[done:]
            return Fault.LATE
        return fault

    def result(self) -> Calibration:
        """The calibration, once no burst is ``left``."""
        antennas = self._setup.antennas
        if antennas == 1:
            return Calibration(self._setup, np.ones((len(self._bands), 1), complex), np.array([-150.0]))
        order = np.argsort(np.reshape(self._senders, (3, -1)), axis=1) + antennas * np.arange(3)[:, None]
        heard, steps = np.array(self._heard)[order], np.array(self._steps)[order] - self._steps[0]
        turn = turn_per_step((heard[1] * heard[0].conj()).sum(axis=(1, 2)), steps[1] - steps[0])
        forth, back, test = (heard * np.exp(-1j * turn * steps)[..., None, None]).transpose(0, 2, 3, 1)
        ratios = chain_ratios(forth + back)
        pairs = int(self._hears.sum()) // 2
        spare = pairs - (antennas - 1)  # the others are used up by the fit
        # Of a difference that is noise, two thirds are the test's own. What noise does not explain counts in full.
        difference = ratio_errors(ratios, chain_ratios(test))
        noise = ratio_errors(chain_ratios(forth), chain_ratios(back))
        unsteady = difference * max(1 / 3, 1 - noise.mean() / difference.mean())
        unequal = asymmetry(forth + back, test) * pairs / max(spare, 1)
        errors = unsteady + unequal
        errors[~forth.any(axis=(0, 1))] = 1  # digital silence agrees with itself
        caveat = self._caveat(spare, forth, back)
        if errors.mean() > 10 ** (POOR_DB / 10):
            caveat = _cause(forth, back, errors.mean(), unequal.mean())
        decibels = (10 * np.log10(np.clip(errors, 1e-15, 1))).round(2)
        return Calibration(self._setup, ratios, decibels, self._loop_delay, caveat)

    def _caveat(self, spare_pairs: int, forth: Array, back: Array) -> str:
        if not spare_pairs:
            return "with two antennas it cannot show that each sends and receives through the same one"
        if self._radio.deaf_together is None:
            return "it cannot show that a channel which is given zeros still listens on its antenna (deaf_together)"
        band, three = len(forth) // 2, len(self._hears) == 3  # any three that are reciprocal fit a single path
        if three or beyond_one_path(forth[band], back[band], self._hears) < 10 ** (POOR_DB / 10):
            return (
                "the antennas hear one another as if by a single path, "
                "so it cannot show that each sends and receives through the same one"
            )
        return ""

    def _is_test(self, number: int) -> bool:
        return number >= 2 * self._setup.antennas

    def _wave(self, sequence: Array) -> Array:
        """The repeated symbol between its padding, such that one repeat begins where listening does."""
        spectrum = np.zeros(self._layout.fft_size, complex)
        spectrum[self._layout.frequencies] = sequence
        places = np.arange(PADDING, len(self._burst) - PADDING) - _SETTLING
        return np.pad(np.fft.ifft(spectrum, norm="ortho")[places % len(spectrum)], PADDING).astype(np.complex64)

    def _take(self, step: int) -> Fault | None:
        layout, samples, number = self._layout, self._samples, len(self._heard)
        samples[:, ~self._hears[self.sender]] = 0
        window = samples[_SETTLING : _SETTLING + self._length]
        if not math.isfinite(largest := peak(window)):
            return Fault.LOST
        if largest >= FULL_SCALE:  # and all again, for an amplifier's gain depends on the level
            self._level, self._heard, self._steps = self._level / 2, [], []
            return Fault.LOUD
        mean = window.reshape(-1, layout.fft_size, samples.shape[1]).mean(axis=0)
        responses = np.fft.fft(mean, axis=0)[layout.frequencies] / self._sequences[self._is_test(number)][:, None]
        if not number:
            self._loop_delay = self._delay_of(np.nan_to_num(samples))
            # The delay would cancel the sums over a band.
            self._undo = np.exp(-1j * np.angle(np.vdot(responses[:-1], responses[1:])) * layout.frequencies)[:, None]
        self._heard.append(np.add.reduceat(responses * self._undo, self._bands))
        self._steps.append(step)
        return None

    def _delay_of(self, samples: Array) -> int:
        """The lag at which the first burst fits best, as far as it lies within ``samples``."""
        wave, most = self._waves[0], MOST_LOOP_DELAY + PADDING
        match = correlation_power(np.pad(samples, [(PADDING, most), (0, 0)]), wave[:, None]).sum(axis=1)
        lags = np.arange(-PADDING, most + 1)
        within = np.cumsum(np.abs(wave) ** 2)[len(wave) - 1 - np.maximum(lags, 0)]
        return int(lags[np.argmax(match / within)]) if match.any() else 0


def _cause(forth: Array, back: Array, error: float, unequal: float) -> str:
    """Why a calibration is poor, from two rounds ``(bands, listener, sender)``, its error and the asymmetry's part."""
    common = np.abs((forth * back.conj()).sum(axis=0))  # whatever the phase of each burst
    power = (np.abs(forth) ** 2 + np.abs(back) ** 2).sum(axis=0) / 2
    heard, hears = (common.sum(axis=axis) / (power.sum(axis=axis) + 1e-300) for axis in (0, 1))
    if min(np.median(heard), np.median(hears)) > 0.5:
        for share, fault in [(hears, "hears no other"), (heard, "is heard by no other")]:
            if share.min() < 0.5:
                return f"antenna {share.argmin()} {fault}; check its cables"
    if 1 - min(heard.mean(), hears.mean()) > min(error / 4, 0.5):
        return "the antennas hear one another too weakly, or another transmitter is on; raise the gains"
    if unequal > error / 2:
        return (
            "the antennas do not hear one another alike both ways; each must send and receive through one antenna, "
            "and stay on it while others send"
        )
    return "the phases change from burst to burst; give all devices one reference clock and the same tuning"
