"""The modem as a symbol radio, for programs that drive it by hand. A flowgraph uses its blocks instead."""

import math
from abc import abstractmethod
from typing import Any

from dsp_blocks._blocks import OfdmModulator
from dsp_blocks._core import Array, Chunk, Slot, aligned_zeros
from dsp_blocks._scenario import Scenario
from hw._modem.end import End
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
        self._modulator, self._fft = OfdmModulator(scenario, end.ports), layout.analyser(stream=True)
        self._modulator.output.listeners.append(self._send)
        self._samples = aligned_zeros((max(layout.rows[slot] for slot in hears), layout.symbol, end.ports))
        self._symbols = aligned_zeros((max(layout.lengths[slot] for slot in hears), *self.shape))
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
        symbols, ports = self._symbols[: self._layout.lengths[slot]], self._end.ports
        self._fft(self._samples.reshape(-1, ports), symbols.reshape(-1, ports), None, factors)
        return symbols

    def _place(self, samples: Array, time: int, slots: tuple[Slot, ...], verb: str) -> tuple[int, Slot, int]:
        (frame, position), lengths = divmod(time, self._period), self._layout.lengths
        slot = max(slot for slot in Slot if sum(lengths[:slot]) <= position)
        offset = position - sum(lengths[:slot])
        if samples.shape[1:] != self.shape or offset + len(samples) > lengths[slot]:
            raise ValueError(f"this radio takes (count, *{self.shape}) within one slot, not {samples.shape} at {time}")
        if slot not in slots:
            raise ValueError(f"this end {verb} nothing in {slot.name}")
        return frame, slot, offset
