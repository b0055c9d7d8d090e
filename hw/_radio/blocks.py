"""The blocks through which a flowgraph touches symbol radios."""

from typing import Any

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Frame, Input, Output, Slot, Source, Span
from dsp_blocks._numerics import kernel
from hw._radio.interface import Radio


@kernel
def _all_finite(samples: Array) -> bool:
    words, largest = samples.reshape(-1).view(np.uint32), np.uint32(0)
    for n in range(len(words)):
        largest = max(largest, np.uint32(words[n] & np.uint32(0x7FFFFFFF)))
    return bool(largest < 0x7F800000)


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
        if not (radio.receive(out, self._time(span)) and _all_finite(out)):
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
