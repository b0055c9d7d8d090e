"""Downlink pilots on OFDM, laid out as 5G's demodulation reference signals are.

They fill the OFDM symbols of ``scenario.pilot_rows``, and pass the precoder like data. On the air, pilots and data are
one run of ``downlink_symbols`` in the slot ``DOWNLINK_DATA``, so that the modem need not tell them apart.
"""

import math
from collections import deque

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, Span
from dsp_blocks._ofdm.layout import Layout
from dsp_blocks._scenario import Scenario


class PilotComb:
    """Of K users, user k has the subcarriers k, k + K, … to itself, at K times the power of its data.

    So the pilots stay orthogonal on any channel, and a pilot symbol has the power of any other.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._users, self._width, self._subbands = scenario.users, scenario.subband_width, scenario.subbands
        rows = np.array(scenario.pilot_rows)
        self._known = Layout(scenario).sequence("downlink pilots", len(rows) * self._subbands * self._width)
        self._known = self._known.reshape(len(rows), -1)
        self.is_pilot = np.isin(np.arange(scenario.downlink_symbols) // self._width, rows)  # each symbol of the run

    def symbols(self) -> Array:
        """All the pilots, ``(count, subbands, users)``."""
        owners = np.arange(self._known.shape[1])[:, None] % self._users == np.arange(self._users)
        grid = (self._known[..., None] * owners).reshape(len(self._known), self._subbands, self._width, -1)
        return grid.swapaxes(1, 2).reshape(-1, self._subbands, self._users) * np.float32(math.sqrt(self._users))

    def tones(self, pilots: Chunk) -> Array:
        """One received pilot symbol without its known values, ``(subcarriers, ports)``."""
        row = pilots.samples.swapaxes(0, 1).reshape(self._subbands * self._width, -1)
        return row * self._known[pilots.offset // self._width, :, None].conj()

    def nearest(self, tones: Array, users: range) -> Array:
        """Each user's own tone that is nearest to the middle of each subband, ``(subbands, users)``."""
        middles, own = self._width * np.arange(self._subbands)[:, None] + (self._width - 1) / 2, np.array(users)
        steps = np.clip(np.rint((middles - own) / self._users), 0, (len(tones) - 1 - own) // self._users)
        return np.take_along_axis(tones, own + self._users * steps.astype(int), axis=0)


class CombInserter(Block):
    """Data symbols ``(subbands, users)`` in; the air's downlink out, with the pilots in their places."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users)
        self.output = Output(scenario.subbands, scenario.users)
        comb, self._chunk = PilotComb(scenario), scenario.chunk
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
        is_pilot, width = PilotComb(scenario).is_pilot, scenario.subband_width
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
