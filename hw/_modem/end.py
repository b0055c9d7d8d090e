"""What the two ends share at a sampled radio: guarded reads, and padded bursts that leave in parts."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from dsp_blocks._core import Array, InputError, Slot, aligned_zeros
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario
from hw._radio import FULL_SCALE, PADDING, Radio, count_saturated, peak

MOST_MISSED = 8  # beacons in a row, before a user gives up its lock


def check_fit(scenario: Scenario, radio: Radio, ports: int) -> None:
    if not scenario.ofdm:
        raise InputError("waveform: a radio carries samples, not bare symbols; choose ofdm")
    if radio.shape != (ports,) or not math.isclose(radio.sample_rate, scenario.sample_rate):
        raise InputError(
            f"radio: it has the shape {radio.shape} at {radio.sample_rate:g} Hz; "
            f"give one with {ports} channels at the scenario's sample_rate, {scenario.sample_rate:g}"
        )


class FrameState(NamedTuple):
    """How a frame has gone so far at one end. A stream carries it as ``FRAME_STATE``."""

    number: int  # as that end counts the frames on the air
    idle: bool = False  # it has no downlink, or none that is strong enough
    whole: bool = True  # this end takes part in it, and has lost no sample


FRAME_STATE = np.dtype(list(FrameState.__annotations__.items()))


class End(ABC):
    """One end of the link at its ``radio``, whose clock has reached ``frame``.

    It holds what lasts: the radio and its burst, the timing, and what has been learned. What becomes of one frame is
    returned to the caller, as a ``FrameState`` and by each read. ``exhausted`` says that a recording has ended.

    For a program that drives an end by hand, ``whole`` and ``idle`` repeat the latest of that, and the end is
    ``active`` from ``begin`` to ``finish``. No block reads them.
    """

    def __init__(self, scenario: Scenario, radio: Radio, ports: int) -> None:
        check_fit(scenario, radio, ports)
        self.radio, self.ports, self.layout = radio, ports, layout_of(scenario)
        self.frame, self.whole = -1, True
        self.active = self.idle = self.exhausted = False
        self.senders = self._senders_done = self._saturated = self._sent_until = 0
        self._zeros, self._sending = aligned_zeros((self.layout.symbol, ports)), False

    def open(self) -> None:
        self.radio.open()

    def close(self) -> None:
        self.radio.close()

    def begin(self, frame: int) -> None:
        self.frame, self.whole, self.active, self.idle = frame, True, True, False

    def finish(self) -> None:
        """Do what is left of the frame on the radio. Safe to call twice."""
        self.active = False

    def status(self) -> dict[str, Any]:
        """The radio's counters, and the received samples at full scale."""
        return dataclasses.asdict(self.radio.counters) | {"saturated": self._saturated}

    @abstractmethod
    def start(self, frame: int) -> float:
        """When a frame begins, on the radio's clock."""

    @abstractmethod
    def frame_at(self, time: int) -> int:
        """The inverse of ``start``."""

    @abstractmethod
    def send(self, slot: Slot, row: int, samples: Array) -> None:
        """Send some OFDM symbols ``(count, ports)`` of a slot, from its ``row`` on."""

    def sender_done(self) -> None:
        """One of the ``senders`` has no more for this frame. The last of them ends a burst that was cut short."""
        self._senders_done = (self._senders_done + 1) % self.senders
        if not self._senders_done:
            self.end_burst()

    def end_burst(self) -> None:
        if self._sending:
            self._sending = False
            self.radio.transmit_part(self._zeros[:PADDING], self._sent_until, True)
            self._sent_until += PADDING

    def _transmit(self, samples: Array, time: int) -> None:
        """Add to the burst, with zeros for any gap. A new one begins with padding, as far as there is room."""
        if not self._sending:
            self._sending, self._sent_until = True, max(time - PADDING, self._sent_until)
        while self._sent_until < time:
            silence = self._zeros[: time - self._sent_until]
            self.radio.transmit_part(silence, self._sent_until, False)
            self._sent_until += len(silence)
        self.radio.transmit_part(samples, time, False)
        self._sent_until += len(samples)

    def _read(self, out: Array, time: int) -> bool:
        """Fill ``out``, ``(count, ports)``. False if any sample is lost or is no number."""
        if not (self.radio.receive(out, time) and (largest := peak(out)) < 1e6):
            self.whole = False
            return False
        if largest >= FULL_SCALE:
            self._saturated += count_saturated(out)
        return True
