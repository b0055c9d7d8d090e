"""Keeps a flowgraph's frames in step with a clock that does not wait for it, and counts what became of each."""

from collections.abc import Callable, Sequence

from dsp_blocks._core import Block, Chunk, Input, Output, Slot, Source, Span
from hw._modem import FRAME_STATE, End, FrameState, UserEnd
from hw._radio import EndOfSamples


class Timekeeper(Source):
    """Begins each frame at the array's ``end``, once the radio is through with the one before, until all is ``over``.

    If a frame's downlink is already due by then, it could only be late, and so could those after it. The flowgraph
    is then moved on to the next frame that has not begun on the air. In ``frames``, each is ``heard``, ``lost`` or
    ``skipped``. It runs with the first chunk of the downlink, so a source that was added earlier codes its packets
    before the pilots are waited for.
    """

    slots = (Slot.DOWNLINK_DATA,)

    def __init__(self, end: End, over: Callable[[], bool]) -> None:
        self.output = Output(1, dtype=FRAME_STATE, per_frame=True)
        self.frames = {"heard": 0, "lost": 0, "skipped": 0}
        self.unheard = 0  # frames since the last that was heard, skipped ones apart
        self._end, self._over = end, over
        self._begun = self._ended = -1  # as the flowgraph counts
        self._counted = -1  # as the air does

    @property
    def finished(self) -> bool:  # type: ignore[override]
        return self._over()

    def ready(self, frame: int) -> bool:
        return frame == self._begun or self._begun == self._ended

    def work(self, span: Span) -> None:
        if span.offset:
            return
        self._begun, end = span.frame, self._end
        if not self._over():
            frame = max(end.frame + 1, self._first_in_time(end.radio.now()))
            end.begin(frame)
            out = self.output.buffer(1)
            out[0] = FrameState(frame)
            self.output.send(out, span)

    def count(self, state: FrameState) -> None:
        """Finish a frame that the blocks at the radio are through with."""
        try:
            self._end.finish()
        except EndOfSamples:
            self._end.exhausted = True
            return
        self.frames[fate := self._fate(state)] += 1
        self.frames["skipped"] += state.number - self._counted - 1
        self._counted, self.unheard = state.number, 0 if fate == "heard" else self.unheard + 1

    def release(self, frame: int) -> None:
        """Let the flowgraph's next frame begin."""
        self._ended = frame

    def _first_in_time(self, now: int) -> int:
        end, next_frame = self._end, self._end.frame + 1
        return end.frame_at(now) + 1 if now >= end.start(next_frame) + end.layout.beacon else next_frame

    def _fate(self, state: FrameState) -> str:
        return "heard" if state.whole else "lost"


class UserTimekeeper(Timekeeper):
    """A user's. A frame may also be spent ``searching``, until the first one after a lock is heard, or be ``silent``:
    the base station sent nothing, or nothing that is strong enough."""

    slots = (Slot.UPLINK_PILOTS,)
    _end: UserEnd

    def __init__(self, end: UserEnd, over: Callable[[], bool]) -> None:
        super().__init__(end, over)
        self.frames |= {"silent": 0, "searching": 0}
        self._joined = False

    def _first_in_time(self, now: int) -> int:
        return self._end.frame_at(now)

    def _fate(self, state: FrameState) -> str:
        self._joined = state.whole or (self._joined and self._end.ranged)
        return "searching" if not self._joined else "lost" if not state.whole else "silent" if state.idle else "heard"


class FrameCount(Block):
    """Hands a timekeeper the last listener's ``state``, which is the first of ``after``, once all of them have come."""

    def __init__(self, timekeeper: Timekeeper, after: Sequence[Output]) -> None:
        self.after = [Input(*port.shape, dtype=port.dtype, per_frame=True) for port in after]
        self._timekeeper = timekeeper

    def work(self, state: Chunk, *sent: Chunk) -> None:
        self._timekeeper.count(FrameState(*state.samples.item()))

    def end_frame(self, frame: int) -> None:
        self._timekeeper.release(frame)
