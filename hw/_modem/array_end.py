"""The array at its radio: its clock sets the frames."""

import math
from typing import Any

import numpy as np

from dsp_blocks._blocks import ArraySynchroniser, BeaconSender
from dsp_blocks._core import Array, InputError, Slot, aligned_zeros
from dsp_blocks._scenario import Scenario
from hw._modem.calibration import UNNAMED, Calibration
from hw._modem.calibrator import Calibrator
from hw._modem.end import End, FrameState
from hw._radio import PADDING, Radio


class ArrayEnd(End):
    """Frames count from the first multiple of ``Layout.cycle`` after ``open``, which calibrates.

    The beacon and the downlink are one burst, which leaves early by the radio's loop delay. Its parts may be given in
    any order. While it is ``calibrating``, the ``calibrator`` takes the downlink's time, or the whole frame's.
    ``ratios`` are the calibration's, ``(1, subcarriers, antennas)`` in a stream's order; ``revision`` counts them.
    """

    def __init__(self, scenario: Scenario, radio: Radio, name: str = UNNAMED) -> None:
        super().__init__(scenario, radio, scenario.antennas)
        self.calibrator = Calibrator(scenario, radio, name)
        self.ratios = np.ones((1, self.layout.subcarriers, scenario.antennas), np.complex64)
        self._sounds, self._uplink = False, scenario.uplink
        self._applied: Calibration | None = None
        self.revision = self._origin = self._early = 0
        self._back = 0  # the first frame after the calibrator took the array off the air
        self._next_row: int | None = None  # of the burst, while the frame may send
        self._waiting: dict[int, Array] = {}  # parts that came before their turn, by row

    @property
    def calibrating(self) -> bool:
        return self._sounds or self.frame < self._back

    def open(self) -> None:
        super().open()
        try:
            self.calibrator.open()
            self._check_turnaround()
        except BaseException:
            self.close()
            raise
        self._origin = math.ceil(self.radio.now() / self.layout.cycle) * self.layout.cycle
        self._early = min(max(self.calibrator.loop_delay, 0), self.layout.turnaround - PADDING)

    def _check_turnaround(self) -> None:
        """Refuse a frame whose downlink is due before the radio has delivered the pilots and can send."""
        layout, packet = self.layout, self.radio.packet_size
        free = layout.turnaround - self._uplink * layout.rows[Slot.UPLINK_DATA] * layout.symbol
        if packet and free < (least := packet + self.calibrator.loop_delay + PADDING):
            more = math.ceil((2 * least - free) / layout.symbol) * layout.width
            key, more = ("guard_symbols", more) if self._uplink else ("coherence_symbols", 2 * more)
            raise InputError(
                f"{key}: the frame leaves {free} samples between uplink and downlink, and this radio's packets and "
                f"loop delay take {least}; raise it by {more} or more at every end"
            )

    def start(self, frame: int) -> int:
        return self._origin + self.layout.start(frame)

    def frame_at(self, time: int) -> int:
        return self.layout.frame_at(time - self._origin)

    def status(self) -> dict[str, Any]:
        return super().status() | self.calibrator.status()

    def begin(self, frame: int) -> None:
        self.finish()
        super().begin(frame)
        layout, beacon, on_air = self.layout, self.layout.has_beacon(frame), frame >= self._back
        self._sounds = beacon and on_air and self.calibrator.due(self.start(frame))
        self._next_row = -layout.beacon_rows * beacon if on_air else None
        self._waiting.clear()
        self.idle, self.whole = self.calibrating, on_air
        if (calibration := self.calibrator.calibration) is not self._applied and calibration is not None:
            self._applied, self.ratios = calibration, layout.in_stream_order(calibration.at(layout.frequencies))[None]
            self.revision += 1

    def listen(self, out: Array) -> tuple[FrameState, Array]:
        """The frame's state, and the part of ``out`` with the OFDM symbols before the pilots: none if they are lost
        or unused."""
        whole = self.frame >= self._back
        if reads := whole and len(out) and self.layout.has_beacon(self.frame):
            whole = self._read(out.reshape(-1, self.ports), self.start(self.frame))
        return FrameState(self.frame, self._sounds or not whole, whole), out if reads and whole else out[:0]

    def hear_preamble(self, out: Array) -> Array:
        """``listen``, for the samples alone."""
        return self.listen(out)[1]

    def hear(self, slot: Slot, row: int, out: Array) -> bool:
        """Fill ``out`` with OFDM symbols of an uplink slot, from its ``row`` on. False if any sample is lost."""
        layout = self.layout
        place = (layout.pilots if slot == Slot.UPLINK_PILOTS else layout.uplink_data) + row * layout.symbol
        return self.frame >= self._back and self._read(out.reshape(-1, self.ports), self.start(self.frame) + place)

    def send(self, slot: Slot, row: int, samples: Array) -> None:
        """Any other slot than the downlink's is the beacon."""
        layout = self.layout
        if not len(samples) or self._next_row is None or (self._sounds and slot == Slot.DOWNLINK_DATA):
            return
        self._waiting[row if slot == Slot.DOWNLINK_DATA else -layout.beacon_rows] = samples
        first = self.start(self.frame) + layout.downlink(self.frame) - self._early
        while (part := self._waiting.pop(self._next_row, None)) is not None:
            self._transmit(part, first + self._next_row * layout.symbol)
            self._next_row += len(part) // layout.symbol
        if self._next_row == layout.rows[Slot.DOWNLINK_DATA] or self._sounds:
            self.end_burst()

    def finish(self) -> None:
        super().finish()
        self._next_row = None
        self.end_burst()
        if self._sounds:
            self._sounds, layout = False, self.layout
            first = self.start(self.frame) + layout.downlink(self.frame)
            end = first + layout.rows[Slot.DOWNLINK_DATA] * layout.symbol - self._early
            self.calibrator.sound(first + PADDING + self.radio.burst_gap, end)
            if (reached := self.frame_at(self.radio.now())) > self.frame + 2:  # it has been off the air
                self._back = reached + 1


class Beaconing:
    """An array's ``synchroniser`` and beacon ``sender``, driven without a flowgraph."""

    def __init__(self, scenario: Scenario, end: ArrayEnd) -> None:
        self.synchroniser, self.sender = ArraySynchroniser(scenario), BeaconSender(scenario)
        rows, self._end = max(end.layout.beacon_rows, end.layout.pilots // end.layout.symbol), end
        self._samples, self._message = aligned_zeros((rows, end.layout.symbol, end.ports)), np.zeros(3)

    def listen(self, reads: bool = True) -> FrameState:
        """Make the message of the frame that has begun. It ``reads`` the samples before the pilots, or goes without."""
        end, out = self._end, self._samples[: self._end.layout.pilots // self._end.layout.symbol]
        state, heard = end.listen(out if reads else out[:0])
        self._message[:] = self.synchroniser.hear(
            heard.reshape(-1, end.ports), state.number, state.idle, end.ratios[0], end.revision
        )
        return state

    def send(self) -> None:
        """Begin the frame's burst, if it has a beacon."""
        out = self._samples[: self._end.layout.beacon_rows]
        beacon = self.sender.make(self._message, self.synchroniser.factors[1, 0], out)
        self._end.send(Slot.GUARD, 0, beacon.reshape(-1, self._end.ports))
