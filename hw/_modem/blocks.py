"""The blocks through which a flowgraph touches sampled radios. They share ends, so keep them in one group.

A radio is used in time order, and the streams say what that order is: each block here runs when its ``after`` inputs
have come, which are the ``sent`` outputs of transmitters, or the output of whatever begins the frame. A listener then
tells how the frame has gone on its ``state``, which has a ``FrameState`` for each end.
"""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from time import perf_counter_ns
from typing import Any

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Output, Slot, Span
from hw._modem.array_end import ArrayEnd
from hw._modem.end import FRAME_STATE, End, FrameState
from hw._modem.user_end import UserEnd
from hw._radio import EndOfSamples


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

    def __init__(self, ends: Sequence[End], after: Sequence[Output], chunk: int) -> None:
        self.after = [Input(*port.shape, dtype=port.dtype, per_frame=True) for port in after]
        self.state = Output(len(ends), dtype=FRAME_STATE, per_frame=True)
        self._first, self._layout, self._chunk = ends[0], ends[0].layout, chunk

    def work(self, *after: Chunk) -> None:
        out = self.state.buffer(1)
        try:
            out[0] = self._listen(after)
        except EndOfSamples:  # no fault, and no frame
            self._first.exhausted = True
        else:
            self.state.send(out, after[0])

    @abstractmethod
    def _listen(self, after: Sequence[Chunk]) -> list[FrameState]:
        """Send on the frame's samples, and return each end's state."""

    def _reads(self, slot: Slot) -> list[tuple[int, int]]:
        length, width = self._layout.lengths[slot], self._layout.width
        edges = sorted({-(-min(end, length) // width) for end in range(0, length + self._chunk, self._chunk)})
        return [(first, end - first) for first, end in itertools.pairwise(edges)]


def _just_heard(trigger: Chunk, slot: Slot, row: int) -> Span:
    return Span(trigger.frame, slot, row, 0, trigger.stamp_ns and perf_counter_ns())


class UplinkListener(_Listener):
    """The samples of one uplink ``slot``, as they arrive at the array, until any is lost.

    If the first of ``after`` is another listener's ``state``, it goes on from that, and leaves a spoilt frame unread.
    """

    def __init__(self, end: ArrayEnd, slot: Slot, after: Sequence[Output], chunk: int) -> None:
        super().__init__([end], after, chunk)
        self.output = Output(end.layout.symbol, end.ports)
        self._end, self._slot, self._parts = end, slot, self._reads(slot)

    def _listen(self, after: Sequence[Chunk]) -> list[FrameState]:
        state = self._begin(after[0])
        for row, count in self._parts if state.whole else ():
            if not self._end.hear(self._slot, row, out := self.output.scratch(count)):
                return [state._replace(whole=False)]
            self.output.send(out, _just_heard(after[0], self._slot, row))
        return [state]

    def _begin(self, trigger: Chunk) -> FrameState:
        told = trigger.samples.dtype == FRAME_STATE
        return FrameState(*trigger.samples.item()) if told else FrameState(self._end.frame)


class PilotListener(UplinkListener):
    """The pilots' samples, and before them the ``preamble``, ``frame`` and ``ratios`` for an ``ArraySynchroniser``."""

    def __init__(self, end: ArrayEnd, after: Sequence[Output], chunk: int) -> None:
        super().__init__(end, Slot.UPLINK_PILOTS, after, chunk)
        self.frame = Output(3, dtype=np.int64, per_frame=True)
        self.ratios = Output(*end.ratios.shape[1:], per_frame=True)
        self.preamble = Output(*self.output.shape, per_frame=True)

    def report(self) -> dict[str, Any]:
        return self._end.status()

    def _begin(self, trigger: Chunk) -> FrameState:
        end, frame = self._end, self.frame.buffer(1)
        state, preamble = end.listen(self.preamble.buffer(end.layout.pilots // end.layout.symbol))
        frame[0], span = (state.number, state.idle, end.revision), _just_heard(trigger, Slot.UPLINK_PILOTS, 0)
        self.frame.send(frame, span)
        self.ratios.send(end.ratios, span)
        self.preamble.send(preamble, span)
        return state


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
    frame whose SNR is below ``faintest`` for all, so that nothing decodes it; their ``state`` is then idle.
    """

    def __init__(
        self, ends: Sequence[UserEnd], after: Sequence[Output], chunk: int, faintest: float | None = None
    ) -> None:
        super().__init__(ends, after, chunk)
        self.factors = Output(self._layout.subcarriers, len(ends), per_frame=True)
        self.output = Output(self._layout.symbol, len(ends))
        self._ends, self._faintest, self._parts = ends, faintest, self._reads(Slot.DOWNLINK_DATA)
        self._unstamped = np.zeros(self._layout.rows[Slot.DOWNLINK_DATA], np.int64)

    def report(self) -> dict[str, Any]:
        return {"users": [end.status() for end in self._ends]}

    def _listen(self, after: Sequence[Chunk]) -> list[FrameState]:
        factors, states, hearing = self.factors.buffer(1), [], set()
        for port, end in enumerate(self._ends):
            state, own = end.listen()
            states.append(state)
            factors[0, :, port : port + 1] = 0 if own is None else own
            hearing |= set() if own is None else {port}
        if not hearing:
            return states
        self.factors.send(factors, _just_heard(after[0], Slot.DOWNLINK_DATA, 0))
        stamps = sum([chunk.samples[0] for chunk in after if chunk.samples.dtype != FRAME_STATE], self._unstamped)
        for row, count in self._parts:
            out = self.output.buffer(count)
            for port, end in enumerate(self._ends):
                own = out.reshape(-1, len(self._ends))[:, port : port + 1]
                if port in hearing and not end.hear(row, own):
                    hearing.remove(port)
                    states[port] = states[port]._replace(whole=False)
                if port not in hearing:
                    own[:] = 0
                elif self._faintest is not None and (row, count) == self._parts[-1] and end.snr < self._faintest:
                    states[port] = states[port]._replace(idle=True)
            if all(states[port].idle for port in hearing):
                break
            span = _just_heard(after[0], Slot.DOWNLINK_DATA, row)
            span.stamp_ns = int(stamps[row]) or span.stamp_ns  # the sender's, if it is in this flowgraph
            self.output.send(out, span)
        return states
