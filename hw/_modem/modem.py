"""What the two ends of the modem share."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from dsp_blocks._core import Array, InputError, Slot
from dsp_blocks._ofdm import Beacon, Layout
from dsp_blocks._scenario import Scenario
from hw._radio import Radio

FULL_SCALE = 0.999
JOINING_FRAMES = 3  # from a user's first timing advance to its first pilots, as both ends reckon
MOST_MISSED = 8  # beacons in a row, before a user gives up its lock
_QUIETEST = 1e-10  # of full scale: a digital cable has no noise at all


class Average:
    """The mean of the values so far, which forgets once there have been ``memory`` of them."""

    def __init__(self, memory: int) -> None:
        self.value: Any = 0.0
        self.count, self._memory = 0, memory

    def add(self, value: Any) -> None:
        self.count += 1
        self.value = self.value + (value - self.value) / min(self.count, self._memory)


def check_fit(scenario: Scenario, radio: Radio, ports: int) -> None:
    if not scenario.sampled:
        raise InputError("waveform: a radio carries samples, not bare symbols; choose ofdm")
    if radio.shape != (ports,) or not math.isclose(radio.sample_rate, scenario.sample_rate):
        raise InputError(
            f"radio: it has the shape {radio.shape} at {radio.sample_rate:g} Hz; "
            f"give one with {ports} channels at the scenario's sample_rate, {scenario.sample_rate:g}"
        )


class Modem(Radio):
    """A symbol radio round a sampled one, which it opens and closes, and whose ``counters`` it shares.

    It works on whole slots: ``transmit`` gathers those in ``sends``, and ``receive`` hands out parts of one that was
    read at once. A call stays within one slot.
    """

    most_frames_in_flight = 1  # an uplink follows from the downlink before it

    def __init__(self, scenario: Scenario, radio: Radio, ports: int, sends: tuple[Slot, ...]) -> None:
        check_fit(scenario, radio, ports)
        self._layout = layout = Layout(scenario)
        super().__init__((scenario.subbands, ports), scenario.coherence_symbols * radio.sample_rate / layout.period)
        self._scenario, self._radio, self.counters = scenario, radio, radio.counters
        self._beacon, self._frame = Beacon(layout), scenario.frame
        self._scrambling = layout.sequence("uplink")[:, None]  # pilots are alike in all subbands, and would peak
        self._noise = Average(32)
        self._saturated = 0
        self._outgoing = {slot: np.zeros((self._frame.lengths[slot], *self.shape), np.complex64) for slot in sends}
        self._gathered = (-1, 0)  # a frame, and its symbols so far
        self._incoming: tuple[int, Slot, Array | None] | None = None

    def open(self) -> None:
        self._radio.open()
        self.counters = self._radio.counters

    def close(self) -> None:
        self._radio.close()

    def transmit(self, samples: Array, time: int) -> None:
        frame, slot, offset = self._place(samples, time)
        if slot not in self._outgoing:
            raise ValueError(f"this end sends nothing in {slot.name}")
        self._outgoing[slot][offset : offset + len(samples)] = samples
        self._gathered = frame, len(samples) + (self._gathered[1] if self._gathered[0] == frame else 0)
        if self._gathered[1] == sum(map(len, self._outgoing.values())):
            self._send(frame, np.concatenate([self._layout.to_grid(each) for each in self._outgoing.values()]))

    def receive(self, out: Array, time: int) -> bool:
        frame, slot, offset = self._place(out, time)
        if not self._incoming or self._incoming[:2] != (frame, slot):
            self._incoming = frame, slot, self._hear(frame, slot)
        symbols = self._incoming[2]
        out[:] = 0 if symbols is None else symbols[offset : offset + len(out)]
        return symbols is not None

    def status(self) -> dict[str, Any]:
        """The radio's counters, the received samples at full scale, and the noise floor in dB of full scale."""
        floor = 10 * math.log10(np.median(self._noise.value)) if self._noise.count else None
        return super().status() | {"saturated": self._saturated, "noise_floor_db": floor}

    @abstractmethod
    def _send(self, frame: int, grid: Array) -> None:
        """Send a frame's slots, which are one grid."""

    @abstractmethod
    def _hear(self, frame: int, slot: Slot) -> Array | None:
        """A whole slot's symbols, or None if they are lost."""

    def _place(self, samples: Array, time: int) -> tuple[int, Slot, int]:
        frame, position = divmod(time, self._frame.symbols)
        slot = max(slot for slot in Slot if self._frame.start(slot) <= position)
        offset = position - self._frame.start(slot)
        if samples.shape[1:] != self.shape or offset + len(samples) > self._frame.lengths[slot]:
            raise ValueError(f"this radio takes (count, *{self.shape}) within one slot, not {samples.shape} at {time}")
        return frame, slot, offset

    def _read(self, time: int, count: int) -> Array | None:
        """Samples from the radio; None if any is lost or is no number."""
        samples = np.empty((count, *self._radio.shape), np.complex64)
        if not self._radio.receive(samples, time):
            return None
        parts = np.abs(samples.view(np.float32))
        if not (peak := parts.max(initial=0)) < 1e6:
            return None
        if peak >= FULL_SCALE:
            self._saturated += int(np.count_nonzero(np.maximum(parts[:, ::2], parts[:, 1::2]) >= FULL_SCALE))
        return samples

    def _learn_noise(self, quiet: Array) -> None:
        """Take in each port's power in a silent OFDM symbol. A loud one counts as 6 dB over the floor at most."""
        power = np.maximum((np.abs(quiet) ** 2).mean(axis=0, dtype=float), _QUIETEST)
        if self._noise.count and np.median(power / self._noise.value) < 0.25:  # the earlier ones were not silent
            self._noise = Average(32)
        self._noise.add(np.minimum(power, 4 * self._noise.value) if self._noise.count else power)
