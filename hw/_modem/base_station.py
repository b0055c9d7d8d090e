"""The base station's end of the OFDM modem, as a symbol radio."""

from typing import Any

import numpy as np

from dsp_blocks._blocks import PilotGate
from dsp_blocks._core import Array, Chunk, Slot
from dsp_blocks._scenario import Scenario
from hw._modem.array_end import ArrayEnd, Beaconing
from hw._modem.calibration import UNNAMED, Calibration
from hw._modem.modem import Modem
from hw._radio import Radio


class BaseStationModem(Modem):
    """The array as a symbol radio ``(subbands, antennas)`` with unit noise, on which the channel is reciprocal.

    It follows the scenario's ``calibration``; ``name`` says which radio a saved one must belong to. Its clock sets the
    frames, from the first multiple of ``Layout.cycle`` after ``open``. Receiving a slot reads no sample beyond it. The
    downlink leaves behind the beacon, in one burst, but for the few frames that a recalibration takes.
    """

    _end: ArrayEnd

    def __init__(self, scenario: Scenario, radio: Radio, name: str = UNNAMED) -> None:
        hears = Slot.UPLINK_PILOTS, Slot.UPLINK_DATA
        super().__init__(scenario, ArrayEnd(scenario, radio, name), (Slot.DOWNLINK_DATA,), hears)
        self._beaconing, self._gate = Beaconing(scenario, self._end), PilotGate(scenario)
        self._beacon_frame = -1

    @property
    def calibration(self) -> Calibration | None:
        return self._end.calibrator.calibration

    def send_beacon(self, frame: int) -> None:
        """Send a frame's beacon with no downlink behind it."""
        self._factors(frame)
        self._end.finish()

    def status(self) -> dict[str, Any]:
        """Also the calibration's error in dB, and each user's timing advance in samples (None until it is heard)."""
        return super().status() | self._beaconing.synchroniser.report()

    def _begin(self, frame: int, listens: bool) -> None:
        if frame > self._end.frame:
            self._end.begin(frame)
            self._beaconing.listen(listens)

    def _factors(self, frame: int) -> Array:
        self._begin(frame, False)
        if frame > self._beacon_frame:
            self._beacon_frame = frame
            self._beaconing.send()
        return self._beaconing.synchroniser.factors[1, 0]

    def _send(self, samples: Chunk) -> None:
        if self._end.active and samples.frame == self._end.frame:
            super()._send(samples)
            if samples.offset + samples.count == self._layout.rows[samples.slot]:
                self._end.finish()

    def _hear(self, frame: int, slot: Slot) -> Array | None:
        self._begin(frame, slot == Slot.UPLINK_PILOTS)
        if not self._end.hear(slot, 0, self._samples[: self._layout.rows[slot]]):
            if slot == Slot.UPLINK_PILOTS:
                self.send_beacon(frame)  # no downlink will follow
            return None
        synchroniser = self._beaconing.synchroniser
        symbols, absent = self._demodulated(slot, synchroniser.factors[0, 0]), np.array(synchroniser.absent_in(frame))
        if slot == Slot.UPLINK_PILOTS and absent.any():
            return self._gate.without(absent, symbols, np.empty_like(symbols))
        return symbols
