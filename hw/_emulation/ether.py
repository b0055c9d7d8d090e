"""The emulated air: sampled radios for an array and its users, on one sample clock."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dsp_blocks._core import Array, InputError
from dsp_blocks._numerics import to_antennas, to_users
from dsp_blocks._ofdm import Layout
from dsp_blocks._scenario import Scenario
from hw._emulation.hardware import Hardware
from hw._emulation.propagation import PRECURSOR, Propagation
from hw._radio import Radio, check_shape

_COUPLING_DB = -20  # of full scale: what an antenna hears of its neighbour at the usual transmit power
_KEPT_FRAMES = 4
_MOST_ENTRIES = 2**25  # of a frame's samples at the array, or of the channel


@dataclass
class _Burst:
    sender: "_End"
    time: int
    samples: Array
    at_users: Array | None = None  # worked out for all when the first of them listens


class Ether:
    """Sampled radios ``base_station`` and ``users[k]``, joined by the scenario's channel and impairments.

    The clock is the latest time that any end has received; a burst for an earlier time is late. The array hears the
    users and itself, and the users hear the array. Levels are such that the modem meets the scenario's SNRs when no
    chain has a gain of its own. With ``fades`` the channel is drawn anew for bursts that start in each frame's
    period of the clock; otherwise it holds still. An end that listens over four frames behind has an overflow.
    """

    def __init__(self, scenario: Scenario, fades: bool = False) -> None:
        self.time = 0
        self.name = f"emulator with seed {scenario.seed} and chains within {scenario.chain_spread_db:g} dB"
        self._layout, self._propagation, self._fades = Layout(scenario), Propagation(scenario), fades
        entries = scenario.antennas * max(self._layout.period, len(self._propagation.frequencies) * scenario.users)
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"antennas: the emulator would work on {entries:,} numbers a frame, over its limit of "
                f"{_MOST_ENTRIES:,}; lower antennas, subbands, users or coherence_symbols"
            )
        self._bursts: list[_Burst] = []
        self._channel: tuple[int, Array] | None = None

        large_scale, beamed = scenario.large_scale, scenario.downlink_power * max(scenario.antennas / scenario.users, 1)
        array = Hardware(scenario, "array", scenario.antennas, scenario.uplink_power * sum(large_scale), False)
        users = [Hardware(scenario, f"user {k}", 1, beamed * level, True) for k, level in enumerate(large_scale)]
        self.base_station = _End(self, scenario, array, None, self._layout.array_unit)
        self.users = [_End(self, scenario, each, k, self._layout.user_unit) for k, each in enumerate(users)]
        sent = 10 ** (-scenario.backoff_db / 20) / self._layout.array_unit
        self._coupling = self._propagation.coupling() * (10 ** (_COUPLING_DB / 20) / array.nominal_noise / sent)
        self._users_receive = np.hstack([user.receive_response for user in self.users])

    def _send(self, burst: _Burst) -> None:
        oldest = self.time - _KEPT_FRAMES * self._layout.period - self._layout.symbol
        self._bursts = [each for each in self._bursts if each.time + len(each.samples) > oldest]
        self._bursts.append(burst)

    def _hear(self, end: "_End", out: Array, time: int) -> bool:
        """Put into ``out`` what reaches an end's receivers, in units of their noise."""
        out[:] = 0
        stop, at_array = time + len(out), end.user is None
        self.time = max(self.time, stop)
        for burst in sorted(self._bursts, key=lambda each: (each.time, each.sender.user or 0)):
            if not (at_array or burst.sender.user is None):
                continue
            user = burst.sender.user if at_array else end.user
            start = burst.time - PRECURSOR + (0 if user is None else self._propagation.delays[user])
            first, last = max(start, time), min(start + len(burst.samples) + self._propagation.taps - 1, stop)
            if first >= last:
                continue
            if at_array:
                skipped = max(first - start - self._propagation.taps, 0)
                part = _Burst(burst.sender, burst.time, burst.samples[skipped : last - start])
                arrival = self._carry(part, True)[first - start - skipped :]
            else:
                if burst.at_users is None:
                    burst.at_users = self._carry(burst, False)
                arrival = burst.at_users[first - start :, user, None]
            out[first - time : last - time] += arrival[: last - first]
        return time >= self.time - len(out) - _KEPT_FRAMES * self._layout.period

    def _carry(self, burst: _Burst, to_array: bool) -> Array:
        """A burst through its chains, the channel and the far chains, by overlap-add."""
        size, tail = len(self._propagation.frequencies), self._propagation.taps - 1
        step, sender = size - tail, burst.sender
        coupled = to_array and sender.user is None
        active = np.flatnonzero(burst.samples.any(axis=0)) if coupled else np.arange(*sender.shape)
        count = math.ceil(len(burst.samples) / step)
        padded = np.zeros((count * step, len(active)), np.complex64)
        padded[: len(burst.samples)] = burst.samples[:, active] if coupled else burst.samples
        spectrum: Array = np.zeros((count, size, len(active)), np.complex64)
        spectrum[:, :step] = padded.reshape(count, step, len(active))
        np.fft.fft(spectrum, axis=1, norm="ortho", out=spectrum)  # only a scaled transform stays in single precision
        spectrum *= sender.transmit_response[:, active]
        receive = self.base_station.receive_response if to_array else self._users_receive
        heard: Array = np.empty((count, *receive.shape), np.complex64)
        if sender.user is not None:
            to_antennas(spectrum, np.ascontiguousarray(self._channel_at(burst.time)[:, sender.user, None]), heard)
        elif coupled:
            np.matmul(spectrum, self._coupling[active], out=heard)
        else:
            to_users(spectrum, self._channel_at(burst.time), heard)
        heard *= receive
        pieces = np.fft.ifft(heard, axis=1, norm="ortho", out=heard)
        out = np.zeros((count + 1, step, pieces.shape[2]), np.complex64)
        out[:-1] = pieces[:, :step]
        out[1:, :tail] += pieces[:, step:]
        return out.reshape(-1, out.shape[2])

    def _channel_at(self, time: int) -> Array:
        frame = time // self._layout.period if self._fades else 0
        if not self._channel or self._channel[0] != frame:
            self._channel = frame, np.ascontiguousarray(self._propagation.channel(frame), np.complex64)
        return self._channel[1]


class _End(Radio):
    deaf_together, continues_bursts = 1, True

    def __init__(self, ether: Ether, scenario: Scenario, hardware: Hardware, user: int | None, unit: float) -> None:
        super().__init__((hardware.channels,), scenario.sample_rate)
        self.hardware, self.user, self._ether = hardware, user, ether
        frequencies = ether._propagation.frequencies
        causal = np.exp(-2j * np.pi * PRECURSOR * frequencies)[:, None] / unit
        self.transmit_response = (hardware.response("transmit", frequencies) * causal).astype(np.complex64)
        self.receive_response = hardware.response("receive", frequencies)

    def now(self) -> int:
        return self.hardware.now(self._ether.time)

    def transmit(self, samples: Array, time: int) -> None:
        check_shape(self, samples)
        if time < self.now():
            self.counters.late += 1
        elif len(samples):
            sent, time = self.hardware.transmit(samples, time, self.counters)
            self._ether._send(_Burst(self, time, sent))

    def receive(self, out: Array, time: int) -> bool:
        check_shape(self, out)
        whole = not len(out) or self.hardware.receive(out, time, functools.partial(self._ether._hear, self))
        self.counters.overflows += not whole
        return whole
