"""The blocks that put OFDM's downlink pilots among the data, and take them out."""

from collections import deque

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, Span
from dsp_blocks._parts import comb_of
from dsp_blocks._scenario import Scenario


class CombInserter(Block):
    """Data symbols ``(subbands, users)`` in; the air's downlink out, with the pilots in their places."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users)
        self.output = Output(scenario.subbands, scenario.users)
        comb, self._chunk = comb_of(scenario), scenario.chunk
        self._run = np.zeros((scenario.downlink_symbols, *self.input.shape), np.complex64)
        self._run[comb.is_pilot] = comb.symbols()
        self._places, self._sent = np.r_[np.flatnonzero(~comb.is_pilot), len(self._run)], 0

    def work(self, data: Chunk) -> None:
        self._run[self._places[data.offset :][: data.count]] = data.samples
        ready = self._places[data.offset + data.count]
        while (count := min(self._chunk, len(self._run) - self._sent)) and self._sent + count <= ready:
            out = self.output.buffer(count)
            out[:] = self._run[self._sent :][:count]
            self.output.send(out, Span(data.frame, Slot.DOWNLINK_DATA, self._sent, count, data.stamp_ns))
            self._sent += count

    def end_frame(self, frame: int) -> None:
        self._sent = 0


class CombRemover(Block):
    """Undoes ``CombInserter`` for some ``users`` (all). ``output`` gives the data alone.

    ``with_pilots`` also gives each pilot symbol, whole, before any data that follow it. Data wait for the pilots that
    they are equalised with: the first symbol of them, or with ``decide="slot"`` all.
    """

    def __init__(self, scenario: Scenario, users: range | None = None) -> None:
        shape = (scenario.subbands, len(users or range(scenario.users)))
        self.input, self.output, self.with_pilots = Input(*shape), Output(*shape), Output(*shape)
        is_pilot, width = comb_of(scenario).is_pilot, scenario.subband_width
        self._run = np.zeros((scenario.downlink_symbols, *shape), np.complex64)
        pilots, data = np.flatnonzero(is_pilot), np.flatnonzero(~is_pilot)
        parts = [(Slot.DOWNLINK_PILOTS, first, pilots[first:][:width]) for first in range(0, len(pilots), width)]
        chunks = scenario.frame.chunks(Slot.DOWNLINK_DATA, scenario.chunk)
        parts += [(Slot.DOWNLINK_DATA, first, data[first:][:count]) for first, count in chunks]
        self._awaited = pilots[width - 1 if scenario.decide == "running" else -1]
        self._parts = sorted(parts, key=lambda part: self._due(part[2]))
        self._left = deque(self._parts)

    def work(self, heard: Chunk) -> None:
        end = heard.offset + heard.count
        self._run[heard.offset : end] = heard.samples
        while self._left and self._due(self._left[0][2]) < end:
            slot, first, places = self._left.popleft()
            out = self._run.take(places, axis=0, out=self.output.buffer(len(places)), mode="clip")
            span = Span(heard.frame, slot, first, len(places), heard.stamp_ns)
            self.with_pilots.send(out, span)
            if slot == Slot.DOWNLINK_DATA:
                self.output.send(out, span)

    def end_frame(self, frame: int) -> None:
        self._left = deque(self._parts)

    def _due(self, places: Array) -> int:
        return max(places[-1], self._awaited)
