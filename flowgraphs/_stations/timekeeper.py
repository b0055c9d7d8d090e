"""Keeps a flowgraph's frames in step with a clock that does not wait for it, and counts what became of each."""

import numpy as np

from dsp_blocks._core import Array, Slot
from dsp_blocks._scenario import Scenario
from hw._modem import Modem, UserModem
from hw._radio import EndOfSamples, Radio


class Timekeeper(Radio):
    """The base station's view of its open ``modem``. In ``frames``, each is ``heard``, ``lost`` or ``skipped``.

    If a frame's downlink is already due when the flowgraph begins that frame, it could only be late, and so could
    those after it. The flowgraph is then moved on to the next frame that has not begun on the air.
    """

    def __init__(self, modem: Modem, scenario: Scenario) -> None:
        super().__init__(modem.shape, modem.sample_rate)
        self.counters = modem.counters
        self.frames = {"heard": 0, "lost": 0, "skipped": 0}
        self.unheard = 0  # frames since the last that was heard, skipped ones apart
        self.exhausted = False  # a recording has ended
        self._modem, self._period = modem, scenario.frame.symbols
        self._downlink = scenario.frame.start(Slot.DOWNLINK_DATA)
        self._frame, self._skipped, self._fate = -1, 0, "heard"

    def now(self) -> int:
        return self._modem.now() - self._skipped * self._period

    def transmit(self, samples: Array, time: int) -> None:
        self._modem.transmit(samples, self._on_air(time))

    def receive(self, out: Array, time: int) -> bool:
        time = self._on_air(time)
        try:
            if not self._modem.receive(out, time):
                self._fate = "lost"
        except EndOfSamples:
            self.exhausted, self._fate = True, "lost"
        return self._fate == "heard"

    def end_frame(self) -> None:
        """Count the frame that the flowgraph has finished receiving."""
        if not self.exhausted:
            self.frames[self._fate] += 1
            self.frames["skipped"] = self._skipped
            self.unheard = 0 if self._fate == "heard" else self.unheard + 1

    def _on_air(self, time: int) -> int:
        if (frame := time // self._period) > self._frame:
            self._frame, self._fate = frame, "heard"
            self._skipped += self._frames_to_skip(self.now() - frame * self._period)
        return time + self._skipped * self._period

    def _frames_to_skip(self, behind: int) -> int:
        return behind // self._period + 1 if behind >= self._downlink else 0


class UserTimekeeper(Timekeeper):
    """A user's view of its modem. Each uplink is handed over a frame ahead, before the previous downlink is read.

    A frame may also be spent ``searching``, until the first one after a lock is heard, or be ``silent``: the base
    station sent nothing, or nothing that is strong enough. Its SNR is then below −3 dB, and also 3 dB below what
    Shannon's formula asks for the scenario's rate.
    """

    _modem: UserModem

    def __init__(self, modem: UserModem, scenario: Scenario) -> None:
        super().__init__(modem, scenario)
        self.frames |= {"silent": 0, "searching": 0}
        self._silence = 1 + min(1, 2 ** (scenario.bits_per_symbol * scenario.code_rate) - 1) / 2  # noise has power 1
        self._joined = False

    def transmit(self, samples: Array, time: int) -> None:
        self._modem.transmit(samples, self._on_air(time) + self._period)

    def receive(self, out: Array, time: int) -> bool:
        """``out`` is a whole slot."""
        whole = super().receive(out, time)
        self._joined = whole or (self._joined and self._modem.ranged)
        if not self._joined:
            self._fate = "searching"
        elif whole and np.vdot(out, out).real < self._silence * out.size:
            self._fate = "silent"
        return self._fate == "heard"

    def _frames_to_skip(self, behind: int) -> int:
        return max(0, behind // self._period)
