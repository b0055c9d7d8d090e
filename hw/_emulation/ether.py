"""The emulated air: sampled radios for an array and its users, on one sample clock."""

import bisect
import functools
from collections.abc import Iterator

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario
from hw._emulation.convolution import Convolution
from hw._emulation.hardware import Hardware
from hw._emulation.propagation import PRECURSOR, Propagation
from hw._radio import Radio, check_shape

_COUPLING_DB = -20  # of full scale: what an antenna hears of its neighbour at the usual transmit power
_KEPT_FRAMES = 4


class _Bursts:
    """Runs of samples ``(count, ports)``, in the order of their times. They add where they overlap."""

    def __init__(self) -> None:
        self.times: list[int] = []
        self.samples: list[Array] = []
        self._longest = 0

    def add(self, time: int, samples: Array, oldest: int) -> None:
        """Keep one more, and forget those that ended before ``oldest``."""
        while self.times and self.times[0] + len(self.samples[0]) <= oldest:
            self.pop()
        place = bisect.bisect(self.times, time)
        self.times.insert(place, time)
        self.samples.insert(place, samples)
        self._longest = max(self._longest, len(samples))

    def pop(self) -> tuple[int, Array]:
        """Take out the earliest."""
        return self.times.pop(0), self.samples.pop(0)

    def within(self, time: int, count: int) -> Iterator[tuple[slice, Array]]:
        """The parts that lie in a window, each with its rows of that window."""
        for n in range(bisect.bisect(self.times, time - self._longest), bisect.bisect_left(self.times, time + count)):
            first = self.times[n] - time
            if len(part := self.samples[n][max(-first, 0) : count - first]):
                yield slice(max(first, 0), max(first, 0) + len(part)), part


class Ether:
    """Sampled radios ``base_station`` and ``users[k]``, joined by the scenario's channel and impairments.

    The clock is the latest time that any end has received; a burst for an earlier time is late. The array hears the
    users and itself, and the users hear the array. Levels are such that the modem meets the scenario's SNRs when no
    chain has a gain of its own. A channel that moves does so by this clock. With ``fades`` it is also drawn anew as
    its model says, between the frames of a base station that began at time 0. An end that listens over four frames
    behind has an overflow.
    """

    def __init__(self, scenario: Scenario, fades: bool = False) -> None:
        self.time = 0
        self.name = f"emulator with seed {scenario.seed} and chains within {scenario.chain_spread_db:g} dB"
        self._layout, self.propagation = layout_of(scenario), Propagation(scenario, fades)
        self._kept = _KEPT_FRAMES * self._layout.period

        large_scale, beamed = scenario.large_scale, scenario.downlink_power * max(scenario.antennas / scenario.users, 1)
        array = Hardware(scenario, "array", scenario.antennas, scenario.uplink_power * sum(large_scale), False)
        users = [Hardware(scenario, f"user {k}", 1, beamed * level, True) for k, level in enumerate(large_scale)]
        self.base_station = _End(self, scenario, array, None, self._layout.array_unit)
        self.users = [_End(self, scenario, each, k, self._layout.user_unit) for k, each in enumerate(users)]
        sent = 10 ** (-scenario.backoff_db / 20) / self._layout.array_unit
        self._coupling = self.propagation.coupling() * (10 ** (_COUPLING_DB / 20) / array.nominal_noise / sent)

        size = len(self.propagation.frequencies)  # the transforms are unscaled
        users_transmit = np.hstack([user.transmit_response for user in self.users])[..., None] / size
        users_receive = np.hstack([user.receive_response for user in self.users])[..., None] / size
        self._convolution = Convolution(
            self.propagation,
            users_transmit * self.base_station.receive_response[:, None],
            users_receive * self.base_station.transmit_response[:, None],
        )
        self._unheard = _Bursts()  # of the array: carried to all users when the first of them listens
        self._at_users = _Bursts()  # before their whole samples of travel

    def downlink_response(self, times: Array, frequencies: Array) -> Array:
        """What the array's samples meet, ``(times, frequencies, users, antennas)``: chains, channel and travel.

        Times are those of sending, in samples and within one frame, and frequencies are in cycles a sample. A symbol of
        ``Layout.array_unit`` arrives in units of the user's noise. Oscillators and converters are left out.
        """
        propagation, rate = self.propagation, self.base_station.sample_rate
        response = propagation.model.realisation(
            propagation.stretch(int(times[0])).drop, times / rate, frequencies * rate
        )
        receive = np.hstack([user.hardware.response("receive", frequencies) for user in self.users])
        receive = receive * np.exp(-2j * np.pi * np.outer(frequencies, propagation.travel))
        response *= (receive[..., None] * self.base_station.hardware.response("transmit", frequencies)[:, None]).astype(
            "F"
        )
        return response

    def _send(self, end: "_End", time: int, samples: Array) -> None:
        for bursts in (end.sent, self._unheard) if end.user is None else (end.sent,):
            bursts.add(time, samples, self._oldest)

    @property
    def _oldest(self) -> int:
        return self.time - self._kept - self._layout.symbol

    def _hear(self, end: "_End", out: Array, time: int) -> bool:
        """Put into ``out`` what reaches an end's receivers, in units of their noise."""
        self.time = max(self.time, time + len(out))
        if end.user is None:
            self._hear_users(out, time)
            self._hear_itself(out, time)
        else:
            self._hear_array(end.user, out, time)
        return time >= self.time - len(out) - self._kept

    def _hear_array(self, user: int, out: Array, time: int) -> None:
        while self._unheard.times and self._unheard.times[0] - PRECURSOR < time + len(out):
            start, samples = self._unheard.pop()
            self._at_users.add(start - PRECURSOR, self._convolution.downlink(samples, start), self._oldest)
        out[:] = 0
        for rows, part in self._at_users.within(time - int(self.propagation.delays[user]), len(out)):
            out[rows, 0] += part[:, user]

    def _hear_users(self, out: Array, time: int) -> None:
        tail = self._convolution.tail
        sent = np.zeros((len(out) + tail, len(self.users)), np.complex64)
        first, end = len(out), 0
        for user, (radio, delay) in enumerate(zip(self.users, self.propagation.delays.tolist(), strict=True)):
            for rows, part in radio.sent.within(time + PRECURSOR - tail - delay, len(sent)):
                sent[rows, user] += part[:, 0]
                first, end = min(first, max(rows.start - tail, 0)), max(end, min(rows.stop, len(out)))
        out[:first] = out[max(first, end) :] = 0
        if first < end:
            self._convolution.uplink(sent[first:], out[first:end], time + first)

    def _hear_itself(self, out: Array, time: int) -> None:
        array, tail = self.base_station, self._convolution.tail
        for rows, part in array.sent.within(time + PRECURSOR - tail, len(out) + tail):
            if len(active := np.flatnonzero(part.any(axis=0))):
                sent = np.pad(part[:, active], ((tail, tail), (0, 0)))
                transmit = np.ascontiguousarray(array.transmit_response[:, active])
                heard = self._convolution.coupled(
                    np.ascontiguousarray(sent), transmit, self._coupling[active], array.receive_response
                )
                first = rows.start - tail
                out[max(first, 0) : rows.stop] += heard[max(-first, 0) : len(out) - first]


class _End(Radio):
    deaf_together, continues_bursts = 1, True

    def __init__(self, ether: Ether, scenario: Scenario, hardware: Hardware, user: int | None, unit: float) -> None:
        super().__init__((hardware.channels,), scenario.sample_rate)
        self.hardware, self.user, self._ether = hardware, user, ether
        self.sent = _Bursts()
        frequencies = ether.propagation.frequencies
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
            self._ether._send(self, time, sent)

    def receive(self, out: Array, time: int) -> bool:
        check_shape(self, out)
        whole = not len(out) or self.hardware.receive(out, time, functools.partial(self._ether._hear, self))
        self.counters.overflows += not whole
        return whole
