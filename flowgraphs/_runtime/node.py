"""A block at work: it lines up its inputs, passes on the end of each frame, and answers for its own faults."""

from collections import deque
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

from dsp_blocks._core import Block, Chunk, Input, InputError, Output, RunError, Source

Listeners = tuple[Callable[[Chunk], None], Callable[[int], None]]  # for a chunk, and for the end of a frame
_head = itemgetter(0)


class BlockError(RunError):
    """A block raised; the message names it."""


class Node:
    """Calls one block. ``end_listeners`` hear when it has finished a frame."""

    def __init__(self, name: str, block: Block, buffered_frames: int) -> None:
        self.name, self.block = name, block
        self.end_listeners: list[Callable[[int], None]] = []
        self.inputs: list[Input] = list(block._ports(Input).values())
        self.outputs: list[Output] = list(block._ports(Output).values())
        self.queues: list[deque[Any]] = [deque() for _ in self.inputs]  # chunks, and frame numbers that end frames
        per_symbol = [number for number, port in enumerate(self.inputs) if not port.per_frame]
        self._consumed_numbers = per_symbol or range(len(self.inputs))
        self._consumed = [self.queues[number] for number in self._consumed_numbers]
        self._in_step = [self.queues[number] for number in per_symbol[1:]]
        self._buffered_frames = buffered_frames
        for output in self.outputs:
            output._filling_frames = buffered_frames + 1  # a reader may still hold a chunk of a finished frame
        self.perform: Callable[..., object] = block.work  # a meter may wrap it
        self.lines_up = len(self.inputs) > 1 and not isinstance(block, Source)
        self.lead = self._consumed_numbers[0] if self.lines_up else 0  # the argument of work that gives its span
        self._ends_queued = [0] * len(self.inputs)
        self._any_end_queued = False

    def listeners(self, port: Input) -> Listeners:
        """What the output that feeds ``port`` should call."""
        if len(self.inputs) == 1:
            return self.work, self.end_frame
        number = self.inputs.index(port)
        return partial(self._arrive, self.queues[number]), partial(self._arrive_at_end, number)

    def waiting(self) -> int:
        """The most chunks that wait at any one input. Per-frame inputs count only if there are no others."""
        most = 0
        for number in self._consumed_numbers:
            most = max(most, len(self.queues[number]) - self._ends_queued[number])
        return most

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call one of the block's methods."""
        try:
            return method(*arguments)
        except BlockError:  # from a block downstream, called within this one
            raise
        except Exception as error:
            raise self._blame(error) from error

    def work(self, *chunks: Any) -> None:
        """``call`` for the one method that runs on every chunk."""
        try:
            if self.perform(*chunks) is not None:
                raise RunError("work returned a value; pass samples on with self.output.send(samples, chunk)")
        except BlockError:
            raise
        except Exception as error:
            raise self._blame(error) from error

    def end_frame(self, frame: int) -> None:
        self.call(self.block.end_frame, frame)
        for output in self.outputs:
            output._end_frame(self._buffered_frames)
        for listener in self.end_listeners:
            listener(frame)

    def _blame(self, error: Exception) -> BlockError:
        cause = str(error) if isinstance(error, RunError | InputError) else f"{type(error).__name__}: {error}"
        return BlockError(f"block {self.name} failed: {cause}")

    def _arrive_at_end(self, number: int, frame: int) -> None:
        self._ends_queued[number] += 1
        self._any_end_queued = True
        self._arrive(self.queues[number], frame)

    def _arrive(self, queue: deque[Any], item: Chunk | int) -> None:
        queue.append(item)
        queues = self.queues
        while all(queues):
            heads = [*map(_head, queues)]
            if self._any_end_queued and int in map(type, heads):
                if not self._finish_frame():
                    return
                continue
            lead = self._consumed[0][0]
            for queue in self._in_step:
                other = queue[0]
                if other.offset != lead.offset or other.count != lead.count or other.slot != lead.slot:
                    spans = " and ".join(f"{c.count} from {c.offset} in {c.slot.name}" for c in (lead, other))
                    raise BlockError(f"block {self.name} failed: its inputs are out of step, with symbols {spans}")
            for queue in self._consumed:
                queue.popleft()
            self.work(*heads)

    def _finish_frame(self) -> bool:
        """One input has ended the frame, so what the others still bring for it has no partner."""
        for queue in self.queues:
            while queue and type(queue[0]) is not int:
                queue.popleft()
        if not all(self.queues):
            return False
        frame, *_ = [queue.popleft() for queue in self.queues]
        self._ends_queued = [ends - 1 for ends in self._ends_queued]
        self._any_end_queued = any(self._ends_queued)
        self.end_frame(frame)
        return True
