"""The blocks that put pilots into a frame, or on OFDM's downlink among the data, and take them out."""

import dataclasses
from collections import deque

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, Source, Span, aligned_zeros
from dsp_blocks._mimo import orthogonal_pilots
from dsp_blocks._parts import comb_of, data_mask, downlink_ports, uplink_pilots
from dsp_blocks._scenario import Scenario


def _pilot_slot(scenario: Scenario, slot: Slot, amplitude: float) -> Array:
    if slot == Slot.UPLINK_PILOTS:
        pilots = uplink_pilots(scenario)
    else:
        pilots = orthogonal_pilots(scenario.frame.lengths[slot], scenario.pilot_ports)[:, downlink_ports(scenario)]
    pilots = pilots * np.float32(amplitude)
    return np.repeat(pilots[:, None], scenario.subbands, axis=1)


class PilotSource(Source):
    """The users' uplink pilots at power ρu, ``(subbands, users)``."""

    slots = (Slot.UPLINK_PILOTS,)

    def __init__(self, scenario: Scenario) -> None:
        self.output = Output(scenario.subbands, scenario.users)
        self._pilots = _pilot_slot(scenario, Slot.UPLINK_PILOTS, scenario.uplink_power**0.5)

    def work(self, span: Span) -> None:
        self.output.send(self._pilots[span.offset : span.offset + span.count], span)


class PilotInserter(Block):
    """Passes data symbols ``(subbands, users)`` on, after filling the pilot slot that comes before them."""

    def __init__(self, scenario: Scenario, slot: Slot = Slot.DOWNLINK_PILOTS, amplitude: float = 1.0) -> None:
        self.input = Input(scenario.subbands, scenario.users)
        self.output = Output(scenario.subbands, scenario.users)
        self._pilots, self._slot = _pilot_slot(scenario, slot, amplitude), slot
        self._chunks = list(scenario.frame.chunks(slot, scenario.chunk))

    def work(self, data: Chunk) -> None:
        if data.offset == 0:
            for offset, count in self._chunks:
                span = Span(data.frame, self._slot, offset, count, data.stamp_ns)
                self.output.send(self._pilots[offset : offset + count], span)
        self.output.send(data.samples, data)


class PilotGate(Block):
    """Takes the pilots of ``absent`` users out of the uplink ``(subbands, antennas)``, and passes on the rest.

    What leaks into such a pilot resembles the other users' channels, and zero-forcing would null them.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.antennas)
        self.absent = Input(scenario.users, dtype=np.uint8, per_frame=True)
        self.output = Output(scenario.subbands, scenario.antennas)
        self._pilots, self._pilot = uplink_pilots(scenario), scenario.network.pilot
        self._heard = aligned_zeros((scenario.pilot_symbols, *self.input.shape))
        self._chunks = list(scenario.frame.chunks(Slot.UPLINK_PILOTS, scenario.chunk))

    def work(self, uplink: Chunk, absent: Chunk) -> None:
        if uplink.slot != Slot.UPLINK_PILOTS or 1 not in absent.samples.tobytes():
            self.output.send(uplink.samples, uplink)
            return
        self._heard[uplink.offset : uplink.offset + uplink.count] = uplink.samples
        if uplink.offset + uplink.count == len(self._heard):
            out = self.without(absent.samples[0] == 1, self._heard, self.output.buffer(len(self._heard)))
            for offset, count in self._chunks:
                self.output.send(out[offset : offset + count], dataclasses.replace(uplink, offset=offset))

    def without(self, absent: Array, heard: Array, out: Array) -> Array:
        """Put into ``out`` a whole slot of pilots, less those whose users are all marked."""
        first = np.unique(self._pilot, return_index=True)[1]
        pilots, length = self._pilots[:, first[np.bincount(self._pilot, np.logical_not(absent)) == 0]], len(heard)
        keep = np.eye(length, dtype=np.complex64) - pilots @ pilots.conj().T / length
        np.matmul(keep, heard.reshape(length, -1), out.reshape(length, -1))
        return out


class CombInserter(Block):
    """Data symbols ``(subbands, users)`` in; the air's downlink out, with the pilots in their places."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users)
        self.output = Output(scenario.subbands, scenario.users)
        comb, self._chunk = comb_of(scenario), scenario.chunk
        self._run = np.zeros((scenario.downlink_symbols, *self.input.shape), np.complex64)
        self._run[comb.is_pilot] = comb.symbols()
        self._places, self._sent = np.r_[np.flatnonzero(comb.has_data), len(self._run)], 0
        self._is_data = data_mask(scenario)[..., None]

    def work(self, data: Chunk) -> None:
        steps = slice(data.offset, data.offset + data.count)
        self._run[self._places[steps]] = np.where(self._is_data[steps], data.samples, self._run[self._places[steps]])
        ready = self._places[data.offset + data.count]
        while (count := min(self._chunk, len(self._run) - self._sent)) and self._sent + count <= ready:
            out = self.output.buffer(count)
            out[:] = self._run[self._sent :][:count]
            self.output.send(out, Span(data.frame, Slot.DOWNLINK_DATA, self._sent, count, data.stamp_ns))
            self._sent += count

    def end_frame(self, frame: int) -> None:
        self._sent = 0


class CombRemover(Block):
    """Undoes ``CombInserter`` for some ``users`` (all). ``output`` gives the data, with zeros for any pilots.

    ``with_pilots`` also gives each pilot symbol, whole, before any data that follow it. Data wait for the pilots that
    they are equalised with: the first symbol of them, or with ``decide="slot"`` all.
    """

    def __init__(self, scenario: Scenario, users: range | None = None) -> None:
        shape = (scenario.subbands, len(users or range(scenario.users)))
        self.input, self.output, self.with_pilots = Input(*shape), Output(*shape), Output(*shape)
        comb, width, self._holes = comb_of(scenario), scenario.subband_width, ~data_mask(scenario)
        self._run = np.zeros((scenario.downlink_symbols, *shape), np.complex64)
        pilots, data = np.flatnonzero(comb.is_pilot), np.flatnonzero(comb.has_data)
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
            if slot == Slot.DOWNLINK_DATA:
                out[self._holes[first:][: len(places)]] = 0
            self.with_pilots.send(out, span)
            if slot == Slot.DOWNLINK_DATA:
                self.output.send(out, span)

    def end_frame(self, frame: int) -> None:
        self._left = deque(self._parts)

    def _due(self, places: Array) -> int:
        return max(places[-1], self._awaited)
