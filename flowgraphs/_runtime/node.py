"""A block at work: it lines up its inputs, passes on the end of each frame, and answers for its own faults."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from dsp_blocks._block import Block, Chunk, Input, Output
from dsp_blocks._errors import RunError

Listeners = tuple[Callable[[Chunk], None], Callable[[int], None]]  # for a chunk, and for the end of a frame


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
        per_symbol = [queue for queue, port in zip(self.queues, self.inputs, strict=True) if not port.per_frame]
        self._consumed = per_symbol or self.queues
        self._in_step = per_symbol[1:]
        self._buffered_frames = buffered_frames

    def listeners(self, port: Input) -> Listeners:
        """What the output that feeds ``port`` should call."""
        if len(self.inputs) == 1:
            return self.work, self.end_frame
        arrive = partial(self._arrive, self.queues[self.inputs.index(port)])
        return arrive, arrive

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
            self.block.work(*chunks)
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
        cause = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
        return BlockError(f"block {self.name} failed: {cause}")

    def _arrive(self, queue: deque[Any], item: Chunk | int) -> None:
        queue.append(item)
        queues = self.queues
        while all(queues):
            heads = [queue[0] for queue in queues]
            if int in map(type, heads):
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
        self.end_frame(frame)
        return True
