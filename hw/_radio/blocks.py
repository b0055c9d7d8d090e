"""The blocks through which a flowgraph touches symbol radios."""

import math
from typing import Any

from dsp_blocks._core import Block, Chunk, Frame, Input, Output, Slot, Source, Span
from hw._radio.interface import Radio
from hw._radio.samples import peak


class _OnRadio(Block):
    """A block that turns spans into a radio's time: ``frame · τc + position``."""

    output: Output

    def __init__(self, radio: Radio, frame: Frame) -> None:
        self._radio = radio
        self._period, self._starts = frame.symbols, [frame.start(slot) for slot in Slot]
        self._damaged_frame = -1

    def start(self) -> None:
        self._radio.open()

    def stop(self) -> None:
        self._radio.close()

    def report(self) -> dict[str, Any]:
        return self._radio.status()

    def _time(self, span: Span) -> int:
        return span.frame * self._period + self._starts[span.slot] + span.offset

    def _pass_on(self, radio: Radio, span: Span) -> None:
        """Receive a span and send it on. Lost or non-finite samples cost the rest of their frame."""
        out = self.output.buffer(span.count)
        if not (radio.receive(out, self._time(span)) and math.isfinite(peak(out))):
            self._damaged_frame = span.frame
        if span.frame != self._damaged_frame:
            self.output.send(out, span)


class Air(_OnRadio):
    """One direction of a link: transmits each chunk on ``sender``, and gives what ``receiver`` hears at that time.

    It opens, closes and reports on the sender alone; the other direction's block does so for the receiver.
    """

    def __init__(self, sender: Radio, receiver: Radio, frame: Frame) -> None:
        super().__init__(sender, frame)
        self.input = Input(*sender.shape)
        self.output = Output(*receiver.shape)
        self._receiver = receiver

    def work(self, chunk: Chunk) -> None:
        self._radio.transmit(chunk.samples, self._time(chunk))
        self._pass_on(self._receiver, chunk)


class RadioSource(_OnRadio, Source):
    """What a radio hears in some slots, for a program that holds one end alone. It opens and closes the radio."""

    def __init__(self, radio: Radio, frame: Frame, slots: tuple[Slot, ...]) -> None:
        super().__init__(radio, frame)
        self.output = Output(*radio.shape)
        self.slots = slots

    def work(self, span: Span) -> None:
        self._pass_on(self._radio, span)


class RadioSink(_OnRadio):
    """Transmits each chunk, on a radio that a ``RadioSource`` of the same group has opened."""

    def __init__(self, radio: Radio, frame: Frame) -> None:
        super().__init__(radio, frame)
        self.input = Input(*radio.shape)

    def start(self) -> None:
        pass

    def stop(self) -> None:
        pass

    def work(self, chunk: Chunk) -> None:
        self._radio.transmit(chunk.samples, self._time(chunk))
