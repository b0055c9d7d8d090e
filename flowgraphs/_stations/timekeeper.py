"""Keeps a flowgraph's frames in step with a clock that does not wait for it, and counts what became of each."""

from collections.abc import Callable, Sequence

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Output, Slot, Source, Span
from hw._modem import End, UserEnd, until_exhausted


class Timekeeper(Source):
    """Begins each frame at the array's ``end``, once the radio is through with the one before, until all is ``over``.

    If a frame's downlink is already due by then, it could only be late, and so could those after it. The flowgraph
    is then moved on to the next frame that has not begun on the air. In ``frames``, each is ``heard``, ``lost`` or
    ``skipped``. It runs with the first chunk of the downlink, so a source that was added earlier codes its packets
    before the pilots are waited for.
    """

    slots = (Slot.DOWNLINK_DATA,)

    def __init__(self, end: End, over: Callable[[], bool]) -> None:
        self.output = Output(1, dtype=np.int64, per_frame=True)
        self.frames = {"heard": 0, "lost": 0, "skipped": 0}
        self.unheard = 0  # frames since the last that was heard, skipped ones apart
        self._end, self._over = end, over
        self._begun = self._ended = -1  # as the flowgraph counts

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
            self._skipped = frame - end.frame - 1
            end.begin(frame)
            out = self.output.buffer(1)
            out[:] = frame
            self.output.send(out, span)

    def count(self, frame: int) -> None:
        """The blocks at the radio are through with a frame."""
        if self._end.active:
            with until_exhausted(self._end):
                self._end.finish()
            if not self._end.exhausted:
                self.frames[fate := self._fate()] += 1
                self.frames["skipped"] += self._skipped
                self.unheard = 0 if fate == "heard" else self.unheard + 1
        self._ended = frame

    def _first_in_time(self, now: int) -> int:
        end, next_frame = self._end, self._end.frame + 1
        return end.frame_at(now) + 1 if now >= end.start(next_frame) + end.layout.beacon else next_frame

    def _fate(self) -> str:
        return "heard" if self._end.whole else "lost"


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

    def _fate(self) -> str:
        end = self._end
        whole = end.receiving and end.whole
        self._joined = whole or (self._joined and end.ranged)
        return "searching" if not self._joined else "lost" if not whole else "silent" if end.idle else "heard"


class FrameCount(Block):
    """Tells a timekeeper when the streams ``after`` have ended a frame."""

    def __init__(self, timekeeper: Timekeeper, after: Sequence[Output]) -> None:
        self.after = [Input(*port.shape, dtype=port.dtype, per_frame=port.per_frame) for port in after]
        self._timekeeper = timekeeper

    def work(self, *chunks: Chunk) -> None:
        pass

    def end_frame(self, frame: int) -> None:
        self._timekeeper.count(frame)
