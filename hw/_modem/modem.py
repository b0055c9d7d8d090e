"""The ends and the OFDM blocks wrapped as symbol radios, for programs that drive them by hand."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from dsp_blocks._blocks import OfdmDemodulator, OfdmModulator, PilotGate
from dsp_blocks._core import Array, Chunk, Slot, aligned_zeros
from dsp_blocks._receiver import track_phase
from dsp_blocks._scenario import Scenario
from hw._modem.array_end import ArrayEnd, Beaconing
from hw._modem.calibration import UNNAMED, Calibration
from hw._modem.end import End
from hw._modem.user_end import UserEnd
from hw._radio import Radio


class Modem(Radio):
    """A symbol radio round the sampled one of an ``End``, which it opens and closes, and whose ``counters`` it shares.

    ``transmit`` passes on each OFDM symbol once it is full, and ``receive`` hands out parts of a slot that was read at
    once. A call stays within one slot.
    """

    most_frames_in_flight = 1  # an uplink follows from the downlink before it

    def __init__(self, scenario: Scenario, end: End, sends: tuple[Slot, ...], hears: tuple[Slot, ...]) -> None:
        self._layout = layout = end.layout
        rate = scenario.coherence_symbols * end.radio.sample_rate / layout.mean_period
        super().__init__((scenario.subbands, end.ports), rate)
        self._scenario, self._end, self.counters = scenario, end, end.radio.counters
        self._sends, self._hears, self._period = sends, hears, scenario.coherence_symbols
        self._modulator, self._demodulator = OfdmModulator(scenario, end.ports), OfdmDemodulator(scenario, end.ports)
        self._parts: list[Chunk] = []
        self._modulator.output.listeners.append(self._send)
        self._demodulator.output.listeners.append(self._parts.append)
        self._samples = {slot: aligned_zeros((layout.rows[slot], layout.symbol, end.ports)) for slot in hears}
        self._incoming: tuple[int, Slot, Array | None] | None = None

    def open(self) -> None:
        self._end.open()
        self.counters = self._end.radio.counters

    def close(self) -> None:
        self._end.close()

    def now(self) -> int:
        end = self._end
        frame = end.frame_at(time := end.radio.now())
        share = (time - end.start(frame)) / (end.start(frame + 1) - end.start(frame))
        return frame * self._period + math.floor(share * self._period)

    def transmit(self, samples: Array, time: int) -> None:
        frame, slot, offset = self._place(samples, time, self._sends, "sends")
        factors = Chunk(frame, slot, 0, 1, 0, self._factors(frame)[None])
        self._modulator.work(Chunk(frame, slot, offset, len(samples), 0, samples.astype("F", "C", copy=False)), factors)

    def receive(self, out: Array, time: int) -> bool:
        frame, slot, offset = self._place(out, time, self._hears, "hears")
        if not self._incoming or self._incoming[:2] != (frame, slot):
            self._incoming = frame, slot, self._hear(frame, slot)
        symbols = self._incoming[2]
        out[:] = 0 if symbols is None else symbols[offset : offset + len(out)]
        return symbols is not None

    def status(self) -> dict[str, Any]:
        """The radio's counters, the received samples at full scale, and what this end has learned."""
        return self._end.status()

    @abstractmethod
    def _factors(self, frame: int) -> Array:
        """The modulator's, for a frame whose burst this may begin."""

    @abstractmethod
    def _hear(self, frame: int, slot: Slot) -> Array | None:
        """A whole slot's symbols, or None if they are lost."""

    def _send(self, samples: Chunk) -> None:
        self._end.send(samples.slot, samples.offset, samples.samples.reshape(-1, self._end.ports))

    def _demodulated(self, slot: Slot, factors: Array) -> Array:
        frame, samples = self._end.frame, self._samples[slot]
        self._parts.clear()
        self._demodulator.work(Chunk(frame, slot, 0, len(samples), 0, samples), Chunk(frame, slot, 0, 1, 0, factors))
        self._demodulator.output._end_frame(1)
        return np.concatenate([part.samples for part in self._parts])

    def _place(self, samples: Array, time: int, slots: tuple[Slot, ...], verb: str) -> tuple[int, Slot, int]:
        (frame, position), lengths = divmod(time, self._period), self._layout.lengths
        slot = max(slot for slot in Slot if sum(lengths[:slot]) <= position)
        offset = position - sum(lengths[:slot])
        if samples.shape[1:] != self.shape or offset + len(samples) > lengths[slot]:
            raise ValueError(f"this radio takes (count, *{self.shape}) within one slot, not {samples.shape} at {time}")
        if slot not in slots:
            raise ValueError(f"this end {verb} nothing in {slot.name}")
        return frame, slot, offset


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
        self._beacon_frame, self._whole = -1, True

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
            self._whole = self._beaconing.listen(listens).whole

    def _factors(self, frame: int) -> Array:
        self._begin(frame, False)
        if frame > self._beacon_frame:
            self._beacon_frame = frame
            self._beaconing.send()
        return self._beaconing.synchroniser.factors[1, 0]

    def _send(self, samples: Chunk) -> None:
        if samples.frame == self._end.frame:
            super()._send(samples)
            if samples.offset + samples.count == self._layout.rows[samples.slot]:
                self._end.finish()

    def _hear(self, frame: int, slot: Slot) -> Array | None:
        self._begin(frame, slot == Slot.UPLINK_PILOTS)
        self._whole = self._whole and self._end.hear(slot, 0, self._samples[slot])
        if not self._whole:
            if slot == Slot.UPLINK_PILOTS:
                self.send_beacon(frame)  # no downlink will follow
            return None
        synchroniser = self._beaconing.synchroniser
        symbols, absent = self._demodulated(slot, synchroniser.factors[0]), np.array(synchroniser.absent_in(frame))
        if slot == Slot.UPLINK_PILOTS and absent.any():
            return self._gate.without(absent, symbols, np.empty_like(symbols))
        return symbols


class UserModem(Modem):
    """One ``user`` as a symbol radio ``(subbands, 1)`` with unit noise. It numbers its own frames, from ``open``.

    Until it is ``locked``, receiving a frame searches one frame's samples for the beacon. It then sends a ranging
    symbol on its turn, and once the beacon has answered with its timing advance it is ``ranged``; three frames on,
    it sends what it is given. Give it every frame's uplink, up to two frames ahead of the downlink. Only a frame in
    which it sent its pilots is received; its symbols come with the phase tracked, right but for one quarter-turn.
    """

    _end: UserEnd

    def __init__(self, scenario: Scenario, radio: Radio, user: int = 0) -> None:
        sends = (Slot.UPLINK_PILOTS, Slot.UPLINK_DATA)[: 1 + scenario.uplink]
        super().__init__(scenario, UserEnd(scenario, radio, user), sends, (Slot.DOWNLINK_DATA,))
        self.number = user
        self._planned: tuple[int, Array] | None = None

    @property
    def locked(self) -> bool:
        return self._end.locked

    @property
    def ranged(self) -> bool:
        return self._end.ranged

    def send_ranging(self, frame: int) -> None:
        """Send the ranging symbol and no pilots, if the frame is this user's turn."""
        self._end.plan(frame)
        self._end.end_burst()

    def _factors(self, frame: int) -> Array:
        if not self._planned or self._planned[0] != frame:
            self._planned = frame, self._end.plan(frame)
        return self._planned[1]

    def _hear(self, frame: int, slot: Slot) -> Array | None:
        end = self._end
        end.begin(frame)
        factors = end.hear_beacon()
        whole = factors is not None and end.hear(0, self._samples[slot].reshape(-1, 1))
        end.finish()
        if factors is None or not whole:
            return None
        symbols = self._demodulated(slot, factors[None])[..., 0]
        return track_phase(symbols, self._scenario.modulation, self._layout.width, steep=True)[..., None]
