"""A user's end of the OFDM modem."""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array, InputError, Slot
from dsp_blocks._ofdm import FrameTimes, Message, track_phase
from dsp_blocks._scenario import Scenario
from hw._modem.modem import JOINING_FRAMES, MOST_MISSED, Average, Modem
from hw._radio import Radio


class UserModem(Modem):
    """One ``user`` as a symbol radio ``(subbands, 1)`` with unit noise. It numbers its own frames, from ``open``.

    Until it is ``locked``, receiving a frame searches one frame's samples for the beacon. It then sends a ranging
    symbol on its turn, and once the beacon has answered with its timing advance it is ``ranged``; three frames on,
    it sends what it is given. Give it every frame's uplink, up to two frames ahead of the downlink. Only a frame in
    which it sent its pilots is received; its symbols come with the phase tracked, right but for one quarter-turn.
    """

    def __init__(self, scenario: Scenario, radio: Radio, user: int = 0) -> None:
        super().__init__(scenario, radio, 1, (Slot.UPLINK_PILOTS, Slot.UPLINK_DATA)[: 1 + scenario.uplink])
        if not 0 <= user < scenario.users:
            raise InputError(f"user: the scenario has no user {user}; give 0 to {scenario.users - 1}")
        self.number, self.locked = user, False
        self._ranging = self._layout.sequence("ranging")[None, :, None]
        self._start_afresh(0, 0)
        self._sends_from = 0
        self._turn = 0  # a frame in which it is this user's turn to range
        self._missed = self._missed_in_all = self._locks = 0
        self._piloted: list[int] = []  # the latest frames in which it sent
        self._kept, self._read_until, self._sent_until = np.empty((0, 1), np.complex64), 0, 0

    @property
    def ranged(self) -> bool:
        return self._advance is not None

    def open(self) -> None:
        super().open()
        self._read_until = self._radio.now()
        self._start_afresh(0, math.ceil(self._read_until / self._layout.period) * self._layout.period)

    def now(self) -> int:
        return math.floor((self._radio.now() - self._times.start(0)) * self._frame.symbols / self._times.period)

    def send_ranging(self, frame: int) -> None:
        """Send the ranging symbol and no pilots, if the frame is this user's turn. It is never advanced."""
        if self.locked and (frame - self._turn) % self._scenario.users == 0:
            self._burst(self._ranging * np.float32(self._layout.unit), self._times.start(frame) + self._layout.ranging)

    def status(self) -> dict[str, Any]:
        """Also the lock and its history, the carrier offset in subcarriers, and the timing advance in samples."""
        return super().status() | {
            "locked": self.locked,
            "locks": self._locks,
            "beacons_missed": self._missed_in_all,
            "carrier_offset": -float(self._offset.value) if self.locked else None,
            "timing_advance": self._advance,
        }

    def _start_afresh(self, frame: int, start: float) -> None:
        self._times = FrameTimes(frame, start, self._layout.period, self._layout.prefix / 32)
        self._offset = Average(16)  # of the beacon's carrier from this radio's
        self._advance: float | None = None

    def _send(self, frame: int, grid: Array) -> None:
        self.send_ranging(frame)
        if self._advance is not None and frame >= self._sends_from:
            grid *= self._scrambling * np.float32(self._layout.user_unit)
            if self._burst(grid, self._times.start(frame) + self._layout.pilots - self._advance):
                self._piloted = [*self._piloted[-7:], frame]

    def _burst(self, grid: Array, start: float) -> bool:
        """Send on the base station's carrier, from a time that need not be whole. False if it was seen to be late."""
        layout, late = self._layout, self.counters.late
        time = max(round(start), min(self._sent_until, round(start) + layout.prefix))
        if time < self._sent_until:
            return False
        samples = layout.shifted(layout.modulate(grid * layout.delayed(start - time)), self._offset.value)
        self._radio.transmit(samples, time)
        self._sent_until = time + len(samples)
        return self.counters.late == late

    def _hear(self, frame: int, slot: Slot) -> Array | None:
        if slot != Slot.DOWNLINK_DATA:
            raise ValueError(f"a user hears nothing in {slot.name}")
        if not self.locked:
            self._search(frame)
            return None
        layout, start = self._layout, self._times.start(frame) + self._layout.beacon
        samples = self._recall(round(start), layout.period - layout.beacon)
        if samples is None:
            return None
        delay, beacon = start - round(start), samples[: layout.beacon_rows * layout.symbol]
        heard = self._beacon.read(layout.demodulate(layout.shifted(beacon, -self._offset.value), delay))
        if heard:
            self._missed = 0
            self._times.correct(frame, heard.arrival)
            if heard.message:  # the beacon was strong
                self._offset.add(self._offset.value + heard.carrier_offset)
                self._follow(frame, heard.message)
        else:
            self._miss()
        grid = layout.demodulate(layout.shifted(samples[len(beacon) :], -self._offset.value), delay)
        self._learn_noise(grid[-1])
        if frame not in self._piloted:
            return None
        symbols = layout.from_grid(grid[:-1], self._frame.lengths[slot])[..., 0] * float(self._noise.value[0] ** -0.5)
        return track_phase(symbols, self._scenario.modulation, layout.width, steep=True)[..., None]

    def _follow(self, frame: int, message: Message) -> None:
        self._turn = frame + self.number - message.user
        if message.user == self.number and message.advance is not None:
            if self._advance is None:
                self._sends_from = frame + JOINING_FRAMES
            self._advance = message.advance

    def _miss(self) -> None:
        self._missed += 1
        self._missed_in_all += 1
        if self._missed == MOST_MISSED:
            self.locked, self._advance, self._piloted = False, None, []

    def _search(self, frame: int) -> None:
        """Look through a frame's samples, and through enough before them for a beacon that straddles two frames."""
        layout, end = self._layout, round(self._times.start(frame + 1))
        first = max(end - layout.period - (layout.beacon_rows + 1) * layout.symbol, self._read_until - len(self._kept))
        if end - first < layout.beacon_rows * layout.symbol or (samples := self._recall(first, end - first)) is None:
            return
        heard = self._beacon.search(samples, max(self._scenario.carrier_reach, 0.5))
        if heard and heard.message:
            self._start_afresh(frame, first + heard.arrival.delay - layout.beacon)
            self._offset.add(heard.carrier_offset)
            self._follow(frame, Message(heard.message.user, None))
            self.locked, self._missed = True, 0
            self._locks += 1

    def _recall(self, time: int, count: int) -> Array | None:
        """``_read`` for a window that may reach back into the one before, as it does round a search."""
        kept_from = self._read_until - len(self._kept)
        if time < kept_from:
            return None
        if time + count > self._read_until:
            start, old = max(time, self._read_until), self._kept[time - kept_from :]
            new = self._read(start, time + count - start)
            self._kept = self._kept[:0] if new is None else np.concatenate([old, new])
            self._read_until, kept_from = time + count, time
            if new is None:
                return None
        return self._kept[time - kept_from :][:count]
