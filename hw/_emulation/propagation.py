"""The reciprocal channel at sample level: a model's response as filters, travel time, and the array's coupling."""

import math
from dataclasses import dataclass

import numpy as np

from dsp_blocks._algorithms import channel_model
from dsp_blocks._core import Array, InputError
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario
from hw._emulation.hardware import generator

PRECURSOR = 7  # samples by which a response may begin before its delay: the fractional delay's, and two chains'
_OUT_OF_BAND = 3e-5  # the weight that the filters' fit gives to an error beyond the subcarriers
_KNOT_CYCLES = 0.03  # of the greatest Doppler shift between knots, where a straight line errs by under −47 dB
_MOST_ENTRIES = 2**25  # of a frame's samples at the array, or of the channel
_MOST_TAPS = 2048
_MOST_LOST = 0.2  # of the power of a response whose delays are unknown; a measurement's noise is lost too


@dataclass(frozen=True)
class Stretch:
    """Samples up to ``end`` meet one straight piece of the realisation ``drop``, which begins at the time ``knot``."""

    drop: int
    knot: int
    end: int


class Propagation:
    """A scenario's channel as responses at ``frequencies``, for fast convolution with up to ``taps`` taps.

    User k's whole samples of travel time are ``delays[k]``. The fraction, and the model's paths, are fitted by least
    squares over the subcarriers' band. A channel that moves is exact at knots ``spacing`` samples apart, and straight
    between them; ``spacing`` is 0 for one that does not. Times are the array's. Unless it ``fades``, there is one drop.
    """

    def __init__(self, scenario: Scenario, fades: bool = True) -> None:
        self._scenario, self._layout, self._fades = scenario, layout_of(scenario), fades
        self.model = model = channel_model(scenario)
        layout, rate = self._layout, scenario.sample_rate
        last = math.ceil(model.longest_delay * rate - 1e-6)
        if last > max(_MOST_TAPS, 2 * layout.prefix):
            raise InputError(
                f"channel: its last path is {last} samples late, and the emulator carries {_MOST_TAPS}; "
                "lower delay_spread_ns or the sample rate"
            )
        self.taps = last + 2 * PRECURSOR + 1
        self.frequencies = np.fft.fftfreq(1 << (3 * self.taps).bit_length())
        entries = scenario.antennas * max(layout.period, len(self.frequencies) * scenario.users)
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"antennas: the emulator would work on {entries:,} numbers a frame, over its limit of "
                f"{_MOST_ENTRIES:,}; lower antennas, subbands, users or coherence_symbols"
            )
        self.travel = generator(scenario, "travel").uniform(0, scenario.timing_offset * scenario.prefix, scenario.users)
        self.delays = np.rint(self.travel).astype(int)

        self.spacing = 0
        if not model.block_fading:
            smooth = _KNOT_CYCLES * rate / model.doppler_shift if model.doppler_shift else layout.symbol
            self.spacing = int(np.clip(smooth, self.taps, layout.period))
        self._lags = np.arange(2 - PRECURSOR, last + PRECURSOR - 1)
        edge = (np.abs(layout.frequencies).max() + 1) / layout.fft_size + 0.5 / len(self.frequencies)
        self._weights = np.where(np.abs(self.frequencies) <= edge, 1, _OUT_OF_BAND)
        self._solver = np.linalg.inv(np.fft.ifft(self._weights).real[np.subtract.outer(self._lags, self._lags)])
        self._fits = self._fit_paths() if model.path_delays is not None else None
        self._knots: dict[tuple[int, int], Array] = {}
        if self._fits is None:
            self._check_delays()

    def stretch(self, time: int) -> Stretch:
        """The stretch that holds a sample."""
        layout = self._layout
        lag = layout.symbol // 2 if layout.beacon_every > 1 else 0  # without a quiet symbol, a downlink rings on
        frame = layout.frame_at(time - lag)
        drop, end = (self.model.drop(frame), layout.start(frame + 1) + lag) if self._fades else (0, 2**62)
        if not self.spacing:
            return Stretch(drop, 0, end)
        knot = time - time % self.spacing
        return Stretch(drop, knot, min(end, knot + self.spacing))

    def channel(self, drop: int, time: int = 0) -> Array:
        """``(frequencies, users, antennas)``, with ``E|h|² = β``."""
        if (drop, time) not in self._knots:
            if len(self._knots) > 1:
                del self._knots[next(iter(self._knots))]
            self._knots[drop, time] = self._filters(drop, np.array([time / self._scenario.sample_rate]))
        return self._knots[drop, time]

    def coupling(self) -> Array:
        """The symmetric ``(antennas, antennas)`` coupling of a line array: any phase, and amplitude 1 / distance."""
        places = np.arange(self._scenario.antennas)
        turns = generator(self._scenario, "coupling").uniform(0, 1, (len(places), len(places)))
        coupling = np.exp(2j * np.pi * (turns + turns.T)) / np.maximum(np.abs(places[:, None] - places), 1)
        return coupling.astype(np.complex64)

    def _filters(self, drop: int, seconds: Array) -> Array:
        scenario = self._scenario
        out = np.empty((len(self.frequencies), scenario.users, scenario.antennas), np.complex64)
        if self._fits is not None:
            np.matmul(self._fits, self.model.path_gains(drop, seconds)[0].swapaxes(0, 1), out=out.swapaxes(0, 1))
        else:
            wanted = self.model.realisation(drop, seconds, self.frequencies * scenario.sample_rate)[0]
            wanted *= self._delayed(self.travel - self.delays)[..., None]
            out[:] = self._fitted(wanted.reshape(len(out), -1)).reshape(out.shape)
        return out

    def _check_delays(self) -> None:
        wanted = self.model.realisation(0, np.zeros(1), self.frequencies * self._scenario.sample_rate)
        wanted = wanted.reshape(len(self.frequencies), -1)
        error, power = (
            self._weights @ np.square(np.abs(each)).sum(axis=1) for each in (self._fitted(wanted) - wanted, wanted)
        )
        if error > _MOST_LOST * power:
            raise InputError(
                f"channel: {error / power:.0%} of the power of {self._scenario.channel} is outside the delays that the "
                f"emulator carries, 0 to {self.model.longest_delay * 1e9:.0f} ns; raise prefix, or choose the waveform "
                "symbols, which works on the grid"
            )

    def _fit_paths(self) -> Array:
        """Each path's response for each user, with β: ``(users, frequencies, paths)``."""
        paths = np.asarray(self.model.path_delays) * self._scenario.sample_rate
        fits = [self._fitted(self._delayed(paths + fraction)) for fraction in self.travel - self.delays]
        return (np.stack(fits) * np.sqrt(self._scenario.large_scale)[:, None, None]).astype(np.complex64)

    def _fitted(self, wanted: Array) -> Array:
        """The nearest responses ``(frequencies, any)`` of filters that have taps at ``_lags`` alone."""
        taps = np.zeros(wanted.shape, complex)
        taps[self._lags] = self._solver @ np.fft.ifft(self._weights[:, None] * wanted, axis=0)[self._lags]
        return np.fft.fft(taps, axis=0)

    def _delayed(self, lags: Array) -> Array:
        return np.exp(-2j * np.pi * np.outer(self.frequencies, lags))
