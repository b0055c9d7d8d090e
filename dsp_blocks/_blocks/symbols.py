"""Random payload, and the blocks between labels, symbols and ratios."""

import numpy as np
from numpy import float32

from dsp_blocks._core import Block, Chunk, Input, Output, Slot, Source, Span
from dsp_blocks._modulation import bits_of, constellation, fill_labels, fill_ratios, fill_symbols, level_scale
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


class Mapper(Block):
    """Labels in, symbols out, ``(subbands, users)``."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users, dtype=np.uint8)
        self.output = Output(scenario.subbands, scenario.users)
        self._points = constellation(scenario.modulation)

    def work(self, labels: Chunk) -> None:
        out = self.output.buffer(labels.count)
        fill_symbols(labels.samples, self._points, out)
        self.output.send(out, labels)


class Demapper(Block):
    """Equalised symbols in, hard-decided labels out, for ``users`` of the scenario's users (all)."""

    def __init__(self, scenario: Scenario, users: range | None = None) -> None:
        shape = (scenario.subbands, len(users or range(scenario.users)))
        self.input = Input(*shape)
        self.output = Output(*shape, dtype=np.uint8)
        self._bits = bits_of(scenario.modulation)

    def work(self, symbols: Chunk) -> None:
        out = self.output.buffer(symbols.count)
        fill_labels(symbols.samples, self._bits, level_scale(self._bits), out)
        self.output.send(out, symbols)


class SoftDemapper(Block):
    """Equalised symbols and their ``noise`` variance in, ``(subbands, users)``; ratios out, with an axis of bits."""

    def __init__(self, scenario: Scenario, users: range | None = None) -> None:
        shape = (scenario.subbands, len(users or range(scenario.users)))
        self.input = Input(*shape)
        self.noise = Input(*shape, dtype=float32)
        self.output = Output(*shape, bits_of(scenario.modulation), dtype=float32)

    def work(self, symbols: Chunk, noise: Chunk) -> None:
        out = self.output.buffer(symbols.count)
        fill_ratios(symbols.samples, noise.samples, out)
        self.output.send(out, symbols)
