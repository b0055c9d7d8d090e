"""Orthogonal pilots, and the blocks that put them into a frame."""

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, InputError, Output, Slot, Source, Span
from dsp_blocks._scenario import Scenario


def orthogonal_pilots(pilot_symbols: int, users: int) -> Array:
    """Columns of the DFT matrix, ``(pilot_symbols, users)``: unit modulus, and ``Φᴴ Φ = pilot_symbols · I``."""
    if not 0 < users <= pilot_symbols:
        raise InputError(
            f"pilot_symbols: {pilot_symbols} cannot be orthogonal for {users} users; give at least as many"
        )
    turns = np.outer(np.arange(pilot_symbols), np.arange(users)) / pilot_symbols
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def uplink_pilots(scenario: Scenario) -> Array:
    """What each user sends, ``(pilot_symbols, users)``. Users may share a pilot."""
    pilot = scenario.network.pilot
    return orthogonal_pilots(scenario.pilot_symbols, pilot.max() + 1).take(pilot, axis=1)


def _pilot_slot(scenario: Scenario, slot: Slot, amplitude: float) -> Array:
    length = scenario.frame.lengths[slot]
    pilots = uplink_pilots(scenario) if slot == Slot.UPLINK_PILOTS else orthogonal_pilots(length, scenario.users)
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
