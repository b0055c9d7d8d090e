"""Channels from a file: its snapshots at random, or its trace played in order."""

import cmath
import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._channels import cubic_weights, distinct_rows
from dsp_blocks._core import Array, InputError
from dsp_blocks._numerics import random_key
from dsp_blocks._parameters import Parameters, measured_channels

_SMOOTH = 0.7  # neighbours that are less alike than this are too far apart to interpolate between


class Measured(ChannelModel):
    """Each block takes one of the file's snapshots at random; if it has no users, a different one for each user."""

    reads: tuple[str, ...] = ("channel_variable", "channel_axes")

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        """The precoder's refusal may come of misread axes."""
        try:
            scenario.algorithms.precoder.check_scenario(scenario)
        except InputError as error:
            reading = measured_channels(scenario).reading
            raise InputError(f"{error}, or check channel_axes and channel_variable ({reading})") from None

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        self._file = measured_channels(scenario)
        self._has_users = self._file.snapshots.shape[1] > 1

    @property
    def laws(self) -> list[Hashable]:
        return super().laws if self._has_users else [0] * self.scenario.users

    @property
    def powers(self) -> Array:
        return super().powers * self._file.powers[: self.scenario.users]

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        snapshots, users = self._file.snapshots, self.scenario.users
        rows = np.empty((len(out), 1 if self._has_users else users), np.int64)
        distinct_rows(random_key(self.scenario.seed, purpose, index), len(snapshots), rows)
        out[:] = snapshots[rows[:, 0], :users] if self._has_users else snapshots[rows, 0]
        return out


class Playback(Measured):
    """Cubic interpolation between a trace's times and between its subcarriers, or the sum of its paths.

    Each run of the file lasts for as many whole frames as it covers, and then the next begins. Beyond its last time it
    plays backwards. If the file has no users, each takes a run of its own.
    """

    reads = (*Measured.reads, "channel_interval", "channel_spacing")
    wideband = True

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        layout = self._layout
        assert self._file.trace
        trace = self._trace = self._file.trace
        _, self._times, bins, _, _ = trace.values.shape
        self._subcarriers = bins if trace.delays is None else 1
        self._interval = scenario.channel_interval or layout.symbol / scenario.sample_rate
        self._duration = (self._times - 1) * self._interval
        self._frames = scenario.redraw_every or max(1, int(self._duration / self.frame_seconds + 1e-9))  # in a run

        link_spacing = scenario.sample_rate / layout.fft_size
        self._spacing = scenario.channel_spacing or link_spacing
        self._stretch = max(1.0, layout.subcarriers * link_spacing / ((self._subcarriers + 0.5) * self._spacing))
        # Empty edges may leave the carrier off the middle; a band that is stretched is taken whole.
        reach = layout.subcarriers * link_spacing / self._spacing / self._stretch / 2
        self._centre = float(np.clip(trace.centre, reach - 1, bins - reach))
        self._spacing *= self._stretch
        # A measurement's timing offset would put its paths outside the prefix.
        mean_delay = -cmath.phase(trace.frequency_correlation) / (2 * math.pi * self._spacing)
        outside = not -1 <= mean_delay * scenario.sample_rate <= layout.prefix / 2
        self._advance = mean_delay - layout.prefix / 4 / scenario.sample_rate if outside else 0.0

    @property
    def notes(self) -> list[str]:
        scenario, trace, notes = self.scenario, self._trace, []
        if self._times > 1 and not scenario.channel_interval:
            notes.append(
                f"its times are taken as an OFDM symbol apart ({self._interval:.3g} s); if not, give channel_interval"
            )
        if 0 < self._duration < self.frame_seconds * self._frames * (1 - 1e-9):
            notes.append(
                f"a run lasts {self._duration:.3g} s and is played for {self.frame_seconds * self._frames:.3g} s, "
                "so it goes back and forth, which understates the ageing"
            )
        if self._subcarriers > 1:
            counts = f"it has {self._subcarriers} subcarriers and the link {self._layout.subcarriers}"
            spacing = f"{self._spacing / self._stretch:g} Hz apart"
            if self._stretch > 1:
                notes.append(
                    f"{counts}; at {spacing} they cover too little, so they are stretched over the band, which "
                    f"divides the delays by {self._stretch:.2f}; give channel_spacing, or lower subbands"
                )
            elif self._subcarriers != self._layout.subcarriers:
                notes.append(f"{counts}; they are taken to be {spacing} (channel_spacing), and the middle is used")
        if self._advance:
            notes.append(f"its paths are moved by {-self._advance * 1e9:+.0f} ns, to lie within the prefix")
        for axis, alike in (("times", trace.time_correlation.real), ("subcarriers", abs(trace.frequency_correlation))):
            if alike < _SMOOTH:
                notes.append(
                    f"neighbouring {axis} have a correlation of only {alike:.2f}, too little to interpolate between; "
                    "if they are in no order, call that axis snapshots"
                )
        return [f"{scenario.channel}: {note}" for note in notes]

    @cached_property
    def block_fading(self) -> bool:
        return not self.doppler_shift

    @property
    def doppler_shift(self) -> float:
        """That of the Jakes spectrum whose neighbouring times are as alike."""
        return math.sqrt(max(1 - self._trace.time_correlation.real, 0)) / (math.pi * self._interval)

    @property
    def longest_delay(self) -> float:
        if self._trace.delays is not None:
            return float(self._trace.delays.max())
        return super().longest_delay if self._subcarriers > 1 else 0.0

    @property
    def drop_frames(self) -> int:
        return self._frames

    def response(self, random: np.random.Generator, times: Array, frequencies: Array) -> Array:
        return self._played(int(random.integers(len(self._trace.values))), times, frequencies)

    def _realised(self, drop: int, times: Array, frequencies: Array) -> Array:
        return self._played(drop, times - self._start(drop * self._frames), frequencies)

    def _played(self, drop: int, times: Array, frequencies: Array) -> Array:
        trace, last = self._trace, self._times - 1
        runs, users = (
            each[0] for each in self._columns(np.array([drop * (1 if self._has_users else self.scenario.users)]))
        )
        rows, weights = cubic_weights(np.abs((times / self._interval + last) % max(2 * last, 1) - last), self._times)
        gains = np.einsum("tn,ktnbm->tkbm", weights, trace.values[runs[:, None, None], rows, :, users[:, None, None]])
        if trace.delays is not None:
            delayed = np.exp(-2j * np.pi * frequencies[:, None] * trace.delays[runs, :, users][:, None])
            return np.ascontiguousarray((delayed.astype(np.complex64) @ gains).swapaxes(1, 2))
        bins, weights = cubic_weights(frequencies / self._spacing + self._centre, self._subcarriers)
        turned = weights * np.exp(2j * np.pi * self._advance * self._spacing * (bins - self._centre))
        return np.einsum("fn,tkfnm->tfkm", turned.astype(np.complex64), gains[:, :, bins], order="C")

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        """Any run, at any of its own times and subcarriers."""
        trace, random = self._trace, self._random(purpose, index)
        firsts, times, bins = random.integers(trace.values.shape[:3], size=(len(out), 3)).T
        runs, users = self._columns(firsts)
        if trace.delays is None:
            out[:] = trace.values[runs, times[:, None], bins[:, None], users]
        else:
            frequencies = random.uniform(-0.5, 0.5, len(out)) * self._layout.subcarriers * self._spacing / self._stretch
            out[:] = 0
            for path in range(trace.values.shape[2]):
                delayed = np.exp(-2j * np.pi * frequencies[:, None] * trace.delays[runs, path, users])
                out += delayed.astype(np.complex64)[..., None] * trace.values[runs, times[:, None], path, users]
        return out

    def _columns(self, firsts: Array) -> tuple[Array, Array]:
        """The run and the file's user, ``(len(firsts), users)`` each, where the first user has these runs."""
        users = np.tile(np.arange(self.scenario.users), (len(firsts), 1))
        runs = firsts[:, None] + users * (not self._has_users)
        return runs % len(self._trace.values), users * self._has_users
