"""The blocks through which a flowgraph touches sampled radios. They share ends, so keep them in one group.

A radio is used in time order, and the streams say what that order is: each block here runs when its ``after`` inputs
have come, which are the ``sent`` outputs of transmitters, or the output of whatever begins the frame.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from time import perf_counter_ns
from typing import Any

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Output, Slot, Span
from hw._modem.array_end import ArrayEnd
from hw._modem.end import End
from hw._modem.user_end import UserEnd
from hw._radio import EndOfSamples


@contextlib.contextmanager
def until_exhausted(end: End) -> Iterator[None]:
    """A recording that ends spoils the frame, and is no fault."""
    try:
        yield
    except EndOfSamples:
        end.exhausted, end.whole = True, False


class Transmitter(Block):
    """Hands each chunk of samples to the radios of some ends, whose ports lie side by side.

    When the frame is over, ``sent`` gives the stamp of each OFDM symbol of the downlink that went this way.
    """

    def __init__(self, ends: Sequence[End], per_frame: bool = False) -> None:
        layout, self._ends = ends[0].layout, ends
        self.input = Input(layout.symbol, sum(end.ports for end in ends), per_frame=per_frame)
        self.sent = Output(layout.rows[Slot.DOWNLINK_DATA], dtype=np.int64, per_frame=True)
        self._stamps, self._stamp_ns = np.zeros(self.sent.shape, np.int64), 0
        for end in ends:
            end.senders += 1

    def work(self, chunk: Chunk) -> None:
        samples, self._stamp_ns = chunk.samples.reshape(-1, self.input.shape[1]), chunk.stamp_ns
        for number, end in enumerate(self._ends):
            end.send(chunk.slot, chunk.offset, samples[:, number * end.ports : (number + 1) * end.ports])
        if chunk.slot == Slot.DOWNLINK_DATA:
            self._stamps[chunk.offset : chunk.offset + chunk.count] = chunk.stamp_ns

    def end_frame(self, frame: int) -> None:
        for end in self._ends:
            end.sender_done()
        out = self.sent.buffer(1)
        out[0], self._stamps[:] = self._stamps, 0
        self.sent.send(out, Span(frame, Slot.GUARD, 0, 1, self._stamp_ns))


class _Listener(Block):
    """Runs once a frame, and reads as many OFDM symbols at a time as a ``chunk`` of symbols needs."""

    def __init__(self, end: End, after: Sequence[Output], chunk: int) -> None:
        self.after = [Input(*port.shape, dtype=port.dtype, per_frame=True) for port in after]
        self._layout, self._chunk = end.layout, chunk

    def _reads(self, slot: Slot) -> list[tuple[int, int]]:
        length, width = self._layout.lengths[slot], self._layout.width
        edges = sorted({-(-min(end, length) // width) for end in range(0, length + self._chunk, self._chunk)})
        return [(first, end - first) for first, end in itertools.pairwise(edges)]


def _just_heard(trigger: Chunk, slot: Slot, row: int) -> Span:
    return Span(trigger.frame, slot, row, 0, trigger.stamp_ns and perf_counter_ns())


class UplinkListener(_Listener):
    """The samples of one uplink ``slot``, as they arrive at the array."""

    def __init__(self, end: ArrayEnd, slot: Slot, after: Sequence[Output], chunk: int) -> None:
        super().__init__(end, after, chunk)
        self.output = Output(end.layout.symbol, end.ports)
        self._end, self._slot, self._parts = end, slot, self._reads(slot)

    def work(self, *after: Chunk) -> None:
        if self._end.active:
            with until_exhausted(self._end):
                self._listen(after[0])

    def _listen(self, trigger: Chunk) -> None:
        for row, count in self._parts:
            if not self._end.hear(self._slot, row, out := self.output.scratch(count)):
                return
            self.output.send(out, _just_heard(trigger, self._slot, row))


class PilotListener(UplinkListener):
    """The pilots' samples, and before them the ``preamble``, ``frame`` and ``ratios`` for an ``ArraySynchroniser``."""

    def __init__(self, end: ArrayEnd, after: Sequence[Output], chunk: int) -> None:
        super().__init__(end, Slot.UPLINK_PILOTS, after, chunk)
        self.frame = Output(3, dtype=np.int64, per_frame=True)
        self.ratios = Output(*end.ratios.shape[1:], per_frame=True)
        self.preamble = Output(*self.output.shape, per_frame=True)

    def report(self) -> dict[str, Any]:
        return self._end.status()

    def _listen(self, trigger: Chunk) -> None:
        end, frame = self._end, self.frame.buffer(1)
        preamble = end.hear_preamble(self.preamble.buffer(end.layout.pilots // end.layout.symbol))
        frame[0], span = (end.frame, end.idle, end.revision), _just_heard(trigger, Slot.UPLINK_PILOTS, 0)
        self.frame.send(frame, span)
        self.ratios.send(end.ratios, span)
        self.preamble.send(preamble, span)
        super()._listen(trigger)


class UplinkTimer(Block):
    """Begins the users' bursts for the frame that is ``ahead`` of their downlink, and gives the modulator's factors."""

    def __init__(self, ends: Sequence[UserEnd], after: Output, ahead: int) -> None:
        self.input = Input(*after.shape, dtype=after.dtype, per_frame=True)
        self.output = Output(ends[0].layout.subcarriers, len(ends), per_frame=True)
        self._ends, self._ahead = ends, ahead

    def work(self, trigger: Chunk) -> None:
        out = self.output.buffer(1)
        for port, end in enumerate(self._ends):
            out[0, :, port : port + 1] = end.plan(end.frame + self._ahead)
        self.output.send(out, trigger)


class UserSynchroniser(_Listener):
    """The downlink of some users, each at its own timing and carrier: samples, and ``factors`` for the demodulator.

    A user that does not hear a frame gives zeros, and a frame that none hears is left out. So is the last chunk of a
    frame whose SNR is below ``faintest`` for all, so that nothing decodes it; those ends are then marked ``idle``.
    """

    def __init__(
        self, ends: Sequence[UserEnd], after: Sequence[Output], chunk: int, faintest: float | None = None
    ) -> None:
        super().__init__(ends[0], after, chunk)
        self.factors = Output(self._layout.subcarriers, len(ends), per_frame=True)
        self.output = Output(self._layout.symbol, len(ends))
        self._ends, self._faintest, self._parts = ends, faintest, self._reads(Slot.DOWNLINK_DATA)

    def work(self, *after: Chunk) -> None:
        if self._ends[0].active:
            with until_exhausted(self._ends[0]):
                self._listen(after[0], np.sum([chunk.samples[0] for chunk in after], axis=0).tolist())

    def report(self) -> dict[str, Any]:
        return {"users": [end.status() for end in self._ends]}

    def _listen(self, trigger: Chunk, stamps: list[int]) -> None:
        """``stamps`` are the sender's, if it is in this flowgraph."""
        factors = self.factors.buffer(1)
        hearing: dict[int, UserEnd] = {}
        for port, end in enumerate(self._ends):
            own = end.hear_beacon()
            factors[0, :, port : port + 1] = 0 if own is None else own
            hearing |= {} if own is None else {port: end}
        if hearing:
            self.factors.send(factors, _just_heard(trigger, Slot.DOWNLINK_DATA, 0))
        for row, count in self._parts if hearing else ():
            out = self.output.buffer(count)
            for port in range(len(self._ends)):
                own = out.reshape(-1, len(self._ends))[:, port : port + 1]
                if port not in hearing or not hearing[port].hear(row, own):
                    hearing.pop(port, None)
                    own[:] = 0
            if self._faintest is not None and (row, count) == self._parts[-1]:
                for end in hearing.values():
                    end.idle = end.snr < self._faintest
            if all(end.idle for end in hearing.values()):
                return
            span = _just_heard(trigger, Slot.DOWNLINK_DATA, row)
            span.stamp_ns = stamps[row] or span.stamp_ns
            self.output.send(out, span)
