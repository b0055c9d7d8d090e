"""The blocks between symbols and OFDM samples, and those that put right the phases that delays and oscillators leave.

A stream of samples is ``(symbol, ports)``: each item is one OFDM symbol with its prefix, and a chunk's offset and count
are in OFDM symbols. The ``factors`` of a frame are ``(subcarriers, ports)``, in ``Layout.in_stream_order``.
"""

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Span, aligned_zeros
from dsp_blocks._ofdm import Layout, align_delays
from dsp_blocks._parts import layout_of
from dsp_blocks._receiver import derotate
from dsp_blocks._scenario import Scenario

_BACK = np.array([1, -1j, -1, 1j], np.complex64)


class _WholeSymbols:
    """Recuts a stream into whole OFDM symbols; only a slot's last may be short. A recut chunk lasts for one call."""

    def __init__(self, layout: Layout) -> None:
        self._width, self._lengths = layout.width, layout.lengths
        self._held: Array | None = None

    def take(self, chunk: Chunk) -> Chunk | None:
        """What this chunk completes, if anything."""
        end = chunk.offset + chunk.count
        first = chunk.offset - chunk.offset % self._width
        whole = end if end == self._lengths[chunk.slot] else end - end % self._width
        if first == chunk.offset and whole == end:
            return chunk
        if self._held is None:
            self._held = aligned_zeros((max(self._lengths), *chunk.samples.shape[1:]))
        self._held[chunk.offset : end] = chunk.samples
        if whole == first:
            return None
        return Chunk(chunk.frame, chunk.slot, first, whole - first, chunk.stamp_ns, self._held[first:whole])


class OfdmDealer(Block):
    """Deals a stream ``(subbands, ports)`` to several ``outputs`` in turn, in chunks of whole OFDM symbols."""

    def __init__(self, scenario: Scenario, ports: int, hands: int) -> None:
        self.input = Input(scenario.subbands, ports)
        self.outputs = [Output(scenario.subbands, ports) for _ in range(hands)]
        self._whole, self._turn = _WholeSymbols(layout_of(scenario)), 0

    def work(self, symbols: Chunk) -> None:
        if whole := self._whole.take(symbols):
            output = self.outputs[self._turn]
            out = output.buffer(whole.count)
            out[:] = whole.samples
            output.send(out, whole)
            self._turn = (self._turn + 1) % len(self.outputs)

    def end_frame(self, frame: int) -> None:
        self._turn = 0


class OfdmModulator(Block):
    """Symbols ``(subbands, ports)`` and the frame's ``factors`` in; each OFDM symbol's samples out, once it is full.

    The factors hold all that differs by subcarrier or port: the scale, a calibration, a fraction of a sample's delay.
    """

    def __init__(self, scenario: Scenario, ports: int) -> None:
        layout = layout_of(scenario)
        self.input = Input(scenario.subbands, ports)
        self.factors = Input(layout.subcarriers, ports, per_frame=True)
        self.output = Output(layout.symbol, ports)
        self._fft, self._width = layout.synthesiser(stream=True), layout.width
        self._whole = _WholeSymbols(layout)

    def work(self, symbols: Chunk, factors: Chunk) -> None:
        if whole := self._whole.take(symbols):
            out, ports = self.output.scratch(-(-whole.count // self._width)), self.output.shape[1]
            self._fft(whole.samples.reshape(-1, ports), out.reshape(-1, ports), factors.samples[0])
            self.output.send(out, Span(whole.frame, whole.slot, whole.offset // self._width, 0, whole.stamp_ns))


class OfdmDemodulator(Block):
    """Samples and the frame's ``factors`` in; symbols ``(subbands, ports)`` out, in the scenario's chunks.

    A synchroniser's factors bring the noise to unit power, and take out what is left of the delay.
    """

    def __init__(self, scenario: Scenario, ports: int) -> None:
        layout = layout_of(scenario)
        self.input = Input(layout.symbol, ports)
        self.factors = Input(layout.subcarriers, ports, per_frame=True)
        self.output = Output(scenario.subbands, ports)
        self._fft, self._width, self._lengths = layout.analyser(stream=True), layout.width, layout.lengths
        self._chunk, self._base, self._sent = scenario.chunk, 0, 0
        self._held: Array | None = None  # the symbols from ``_base`` on, while any is still to be sent

    def work(self, samples: Chunk, factors: Chunk) -> None:
        length, ports = self._lengths[samples.slot], self.output.shape[1]
        first, end = samples.offset * self._width, min((samples.offset + samples.count) * self._width, length)
        if first == 0:
            self._held, self._sent = None, 0
        if self._held is None:
            self._base = min(self._sent, first)
            self._held = self.output.scratch((length if end % self._chunk else end) - self._base)
        held, base = self._held, self._base
        target = held[first - base : end - base].reshape(-1, ports)
        self._fft(samples.samples.reshape(-1, ports), target, None, factors.samples[0])
        while self._sent < (stop := min(self._sent + self._chunk, length)) <= end:
            span, self._sent = Span(samples.frame, samples.slot, self._sent, 0, samples.stamp_ns), stop
            self.output.send(held[span.offset - base : stop - base], span)
        if self._sent >= end:
            self._held = None


class PhaseRemover(Block):
    """Derotates each sample ``(subbands, users)`` by the phase of its ``gain``, as ``track`` has found it."""

    def __init__(self, subbands: int, users: int) -> None:
        self.input = Input(subbands, users)
        self.gain = Input(subbands, users)
        self.output = Output(subbands, users)

    def work(self, samples: Chunk, gain: Chunk) -> None:
        derotate(samples.samples, gain.samples, out := self.output.buffer(samples.count))
        self.output.send(out, samples)


class DelayAligner(Block):
    """Takes each user's mean delay out of a channel estimate ``(subbands, users, antennas)``, for precoding.

    The phase that the user sees then slopes across the subbands as it does within them, which lets it tell a steep
    slope from its alias. Estimates that take turns also get one phase, so that the user's does not jump between them.
    """

    def __init__(self, subbands: int, users: int, antennas: int) -> None:
        self.input = Input(subbands, users, antennas, per_frame=True)
        self.output = Output(subbands, users, antennas, per_frame=True)

    def work(self, estimate: Chunk) -> None:
        align_delays(estimate.samples, out := self.output.buffer(estimate.count))
        self.output.send(out, estimate)


class Derotator(Block):
    """Takes out of equalised symbols ``(subbands, users)`` the quarter ``turns`` that a ``PacketDecoder`` found."""

    def __init__(self, subbands: int, users: int) -> None:
        self.input = Input(subbands, users)
        self.turns = Input(users, dtype=np.uint8, per_frame=True)
        self.output = Output(subbands, users)

    def work(self, symbols: Chunk, turns: Chunk) -> None:
        out = np.multiply(symbols.samples, _BACK[turns.samples[0]], self.output.buffer(symbols.count))
        self.output.send(out, symbols)
