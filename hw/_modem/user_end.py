"""A user at its radio: it finds the base station's frames and carrier, follows them, and sends in step."""

import cmath
import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array, InputError, Slot, aligned_zeros
from dsp_blocks._ofdm import JOINING_FRAMES, MOST_UNANSWERED, Average, Beacon, FrameTimes, Message, NoiseFloor
from dsp_blocks._scenario import Scenario
from hw._modem.end import MOST_MISSED, End, FrameState
from hw._radio import MOST_LOOP_DELAY, Radio, shift

_REMEMBERED = 8  # frames for which it is known what was sent


class UserEnd(End):
    """User ``number``. It numbers its own frames, from ``open``.

    Until it is ``locked``, each frame's samples are searched for the beacon. It then sends a ranging symbol on its
    turn, and once the beacon has answered with its timing advance it is ``ranged``; three frames on, it sends what it
    is given. A frame's uplink is ``plan``-ned and sent up to two frames ahead of its downlink. Only a frame in which
    it sent its pilots can be whole.

    The array looks for a ranging symbol over an OFDM symbol and a half. The two radios' loop delays may be longer, so
    a user that gets no answer tries again one OFDM symbol earlier.
    """

    _tried: dict[int, int]  # the head start of the latest ranging symbols, by frame
    _piloted: list[int]  # the latest frames in which it sent

    def __init__(self, scenario: Scenario, radio: Radio, user: int = 0) -> None:
        super().__init__(scenario, radio, 1)
        if not 0 <= user < scenario.users:
            raise InputError(f"user: the scenario has no user {user}; give 0 to {scenario.users - 1}")
        self.number, layout = user, self.layout
        self.locked = self._follows = False
        self._users, self._reach, self._beacon = scenario.users, max(scenario.carrier_reach, 0.5), Beacon(layout)
        self._last_slot = Slot.UPLINK_DATA if scenario.uplink else Slot.UPLINK_PILOTS
        self._ranging = layout.sequence("ranging")[None, :, None] * np.float32(layout.unit)
        self._scrambling = layout.sequence("uplink")[:, None] * np.float32(layout.user_unit / layout.fft_size**0.5)
        self._noise, self._quiet, self._dc = NoiseFloor(), Average(32), Average(32)
        self._overlap = (layout.beacon_rows + 1) * layout.symbol  # of two searches, for a beacon that straddles them
        self._heard, self._shifted = aligned_zeros((2, layout.period + self._overlap + layout.symbol, 1))
        self._searched = self._read_until = self._missed = self._missed_in_all = self._locks = self._turn = 0
        self._plan: tuple[int, int | None] = (-1, None)  # a frame, and the time of its pilots if it has any
        self._start_afresh(0, 0)

    @property
    def ranged(self) -> bool:
        return self._advance is not None

    def open(self) -> None:
        super().open()
        self._read_until = self.radio.now()
        self._start_afresh(0, math.ceil(self._read_until / self.layout.cycle) * self.layout.cycle)

    def start(self, frame: int) -> float:
        return self._times.start(self._place(frame))

    def frame_at(self, time: int) -> int:
        periods = (time - self._times.start(0)) / self._times.period
        return self._first + self.layout.frame_at(math.floor(periods * self.layout.period))

    def status(self) -> dict[str, Any]:
        """Also the lock and its history, the carrier offset in subcarriers, and the timing advance in samples."""
        return super().status() | {
            "noise_floor_db": self._noise.decibels,
            "locked": self.locked,
            "locks": self._locks,
            "beacons_missed": self._missed_in_all,
            "carrier_offset": -float(self._offset.value) if self.locked else None,
            "timing_advance": self._advance,
        }

    def plan(self, frame: int) -> Array:
        """Begin a frame's burst, with the ranging symbol if it is this user's turn. Returns the modulator's factors."""
        layout = self.layout
        self.end_burst()
        self._plan, self._late = (frame, None), self.radio.counters.late
        if self.locked and (frame - self._turn) % (self._users * layout.beacon_every) == 0:
            start = self.start(frame) + layout.ranging - self._head_start
            if (time := round(start)) >= self._sent_until:
                self._tried = dict([*self._tried.items(), (frame, self._head_start)][-_REMEMBERED:])
                self._send_shifted(layout.modulate(self._ranging * layout.delayed(start - time)), time, 0)
        if self._advance is not None and frame >= self._sends_from:
            start = self.start(frame) + layout.pilots - self._advance
            if (time := max(round(start), min(self._sent_until, round(start) + layout.prefix))) >= self._sent_until:
                self._plan = frame, time
                return layout.in_stream_order(self._scrambling * layout.delayed(start - time))
        self.end_burst()
        return self._scrambling

    def send(self, slot: Slot, row: int, samples: Array) -> None:
        layout, (frame, time) = self.layout, self._plan
        if time is None:
            return
        place = (row + (slot == Slot.UPLINK_DATA) * layout.rows[Slot.UPLINK_PILOTS]) * layout.symbol
        self._send_shifted(samples, time + place, place)
        if slot == self._last_slot and row + len(samples) // layout.symbol == layout.rows[slot]:
            self.end_burst()
            if self.radio.counters.late == self._late:
                self._piloted = [*self._piloted[1 - _REMEMBERED :], frame]

    def listen(self) -> tuple[FrameState, Array | None]:
        """Search, or read any beacon. Returns the frame's state, and the demodulator's factors if it is to be heard."""
        layout, frame, self._follows, self._energy = self.layout, self.frame, self.locked, 0.0
        if not self.locked:
            self._search()
            return FrameState(frame, whole=False), None
        start, length = self.start(frame) + layout.beacon, layout.beacon_rows * layout.symbol
        delay, self._downlink, idle, whole = start - round(start), round(start), False, True
        if layout.has_beacon(frame - self._first):
            self._downlink += length
            whole = self._read_shifted(self._shifted[:length], round(start), 0) is not None
            message = self._read_beacon(layout.demodulate(self._shifted[:length], delay)) if whole else None
            idle = self.idle = message is not None and message.idle
        state = FrameState(frame, idle, whole and frame in self._piloted and self._noise.count > 0)
        if idle or not state.whole:
            return state, None
        return state, layout.in_stream_order(layout.window(delay, float(self._noise.value[0]) ** -0.5))

    def hear_beacon(self) -> Array | None:
        """``listen``, for the factors alone."""
        return self.listen()[1]

    def hear(self, row: int, out: Array) -> bool:
        """Fill ``out``, ``(count, 1)``, with the downlink from an OFDM symbol on. False if any sample is lost."""
        place = row * self.layout.symbol
        energy = self._read_shifted(out, self._downlink + place, place)
        self._energy += energy or 0
        return energy is not None

    @property
    def snr(self) -> float:
        """Of a downlink that has been heard to its end, on a subcarrier."""
        layout = self.layout
        filled = layout.lengths[Slot.DOWNLINK_DATA] / (layout.rows[Slot.DOWNLINK_DATA] * layout.width)
        excess = self._energy / (layout.rows[Slot.DOWNLINK_DATA] * layout.symbol) - self._quiet.value
        return float(excess * layout.fft_size / layout.subcarriers / self._noise.value[0] / filled)

    def finish(self) -> None:
        """Read what is left of the frame, and learn from its quiet symbol."""
        super().finish()
        layout = self.layout
        if not self._follows:
            return
        self._follows, end = False, self._downlink + layout.rows[Slot.DOWNLINK_DATA] * layout.symbol
        if (first := max(self._read_until, self._downlink)) < end:
            self._read_on(self._heard[: end - first], first)
        quiet = self._heard[: layout.symbol]
        turn, place = divmod(self.frame + 1 - self._first, layout.beacon_every)
        if place == 0 and self._read_on(quiet, end) and self._noise.wants(turn):
            self._dc.add(complex(quiet.mean()))
            power = self._shift(quiet, self._shifted, -1, 0) / len(quiet)
            self._noise.learn(layout.demodulate(self._shifted[: len(quiet)])[0])
            self._quiet.count = min(self._quiet.count, self._noise.count - 1)
            self._quiet.add(min(power, 4 * self._quiet.value) if self._quiet.count else power)

    def _place(self, frame: int) -> float:
        return self.layout.start(frame - self._first) / self.layout.period

    def _start_afresh(self, frame: int, start: float) -> None:
        self._first, self._times = frame, FrameTimes(0, start, self.layout.period, self.layout.prefix / 32)
        self._offset = Average(16)  # of the beacon's carrier from this radio's
        self._advance: float | None = None
        self._head_start = self._unanswered = self._sends_from = 0
        self._tried, self._piloted = {}, []

    def _shift(self, source: Array, target: Array, sign: int, place: int) -> float:
        """Move samples to the base station's carrier (``sign`` 1), or from it, ``place`` samples after phase 0."""
        turn = 2j * math.pi * sign * self._offset.value / self.layout.fft_size
        offset = complex(self._dc.value) if sign < 0 else 0j
        return shift(source, target, offset, cmath.exp(turn * place), cmath.exp(turn))

    def _send_shifted(self, samples: Array, time: int, place: int) -> None:
        self._shift(np.ascontiguousarray(samples), self._shifted, 1, place)
        self._transmit(self._shifted[: len(samples)], time)

    def _read_on(self, out: Array, time: int) -> bool:
        """Samples that a search has passed over cannot be had again."""
        if time < self._read_until:
            return False
        self._read_until = time + len(out)
        return self._read(out, time)

    def _read_shifted(self, out: Array, time: int, place: int) -> float | None:
        heard = self._heard[: len(out)]
        if not self._read_on(heard, time):
            return None
        if out.flags.c_contiguous:
            return self._shift(heard, out, -1, place)
        energy = self._shift(heard, self._shifted, -1, place)  # ``out`` is one port among several users'
        out[:] = self._shifted[: len(out)]
        return energy

    def _read_beacon(self, grid: Array) -> Message | None:
        if heard := self._beacon.read(grid):
            self._missed = 0
            self._times.correct(self._place(self.frame), heard.arrival)
            if heard.message:  # the beacon was strong
                self._offset.add(self._offset.value + heard.carrier_offset)
                self._follow(heard.message)
            return heard.message
        self._missed += 1
        self._missed_in_all += 1
        if self._missed == MOST_MISSED:
            self.locked, self._advance, self._piloted = False, None, []
        return None

    def _follow(self, message: Message) -> None:
        self._turn = self.frame + (self.number - message.user) * self.layout.beacon_every
        if message.user != self.number or message.idle or (tried := self._tried.get(self.frame)) is None:
            return
        if message.advance is not None:
            if self._advance is None:
                self._sends_from, self._head_start = self.frame + JOINING_FRAMES, tried
            self._advance, self._unanswered = tried + message.advance, 0
        elif self._advance is not None:
            self._unanswered += 1
            if self._unanswered == MOST_UNANSWERED:
                self._advance = None
        elif tried == self._head_start:
            self._head_start = tried + self.layout.symbol if tried + self.layout.symbol < 2 * MOST_LOOP_DELAY else 0

    def _search(self) -> None:
        """Look through a frame's samples, and through the end of the search before."""
        layout, end = self.layout, round(self.start(self.frame + 1))
        first = max(round(self.start(self.frame)) - self._overlap, self._read_until - self._searched)
        time = max(first, self._read_until)
        if end <= time:
            return
        self._heard[: time - first] = self._heard[self._searched - (time - first) : self._searched]
        window = self._heard[: end - first]
        self._searched = len(window) * self._read_on(window[time - first :], time)
        if self._searched < layout.beacon_rows * layout.symbol:
            return
        if (heard := self._beacon.search(window - window.mean(), self._reach)) and heard.message:
            self._start_afresh(self.frame, first + heard.arrival.delay - layout.beacon)
            self._offset.add(heard.carrier_offset)
            self._follow(Message(heard.message.user, None))
            self.locked, self._missed, self._searched = True, 0, 0
            self._locks += 1
