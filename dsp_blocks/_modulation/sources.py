"""Seeded random payload."""

import numpy as np

from dsp_blocks._core import Output, Slot, Source, Span
from dsp_blocks._modulation.qam import bits_of
from dsp_blocks._numerics import fill_bits, fill_normal, random_key
from dsp_blocks._scenario import Scenario


class BitSource(Source):
    """Fair random bits in a data slot, as labels ``(subbands, users)``."""

    def __init__(self, scenario: Scenario, slot: Slot = Slot.DOWNLINK_DATA) -> None:
        self.output = Output(scenario.subbands, scenario.users, dtype=np.uint8)
        self.slots = (slot,)
        self._seed, self._purpose, self._bits = scenario.seed, f"bits in {slot.name}", bits_of(scenario.modulation)

    def work(self, span: Span) -> None:
        out = self.output.buffer(span.count)
        fill_bits(out, random_key(self._seed, self._purpose, span.frame), span.offset, self._bits)
        self.output.send(out, span)


class GaussianSource(Source):
    """CN(0, 1) symbols in a data slot, ``(subbands, users)``: the input that the capacity bound assumes."""

    def __init__(self, scenario: Scenario, slot: Slot = Slot.DOWNLINK_DATA) -> None:
        self.output = Output(scenario.subbands, scenario.users)
        self.slots = (slot,)
        self._seed, self._purpose = scenario.seed, f"symbols in {slot.name}"

    def work(self, span: Span) -> None:
        out = self.output.buffer(span.count)
        self.output.send(fill_normal(out, random_key(self._seed, self._purpose, span.frame), span.offset), span)
