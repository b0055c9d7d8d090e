"""Blocks, their ports, the chunks between them, and the two that split and join streams. A block needs no runtime."""

import inspect
import itertools
import math
import weakref
from abc import ABCMeta
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp_blocks._core.arrays import Array, aligned_zeros
from dsp_blocks._core.frame import Slot


@dataclass(slots=True)
class Span:
    """A place in the stream: ``count`` symbols from ``offset`` in one slot of one frame.

    ``stamp_ns`` is when the first of them was due at its source, by ``time.perf_counter_ns``; 0 in warm-up.
    On Linux and macOS that is the clock of ``time.monotonic_ns``, which on Windows may tick only every 16 ms.
    """

    frame: int
    slot: Slot
    offset: int
    count: int
    stamp_ns: int


@dataclass(slots=True)
class Chunk(Span):
    """A span with its samples, ``(count, *port.shape)``. They are read-only to you, and valid until the frame ends."""

    samples: Array


class Port:
    """One end of a stream. ``shape`` is that of one symbol, usually ``(subbands, ports)``.

    A ``per_frame`` stream carries one chunk a frame, such as a channel estimate.
    """

    def __init__(self, *shape: int, dtype: Any = np.complex64, per_frame: bool = False) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.per_frame = per_frame
        self.block: Block | None = None
        self.symbol_bytes = math.prod(shape) * self.dtype.itemsize

    def __str__(self) -> str:
        return f"{self.dtype} {self.shape} per {'frame' if self.per_frame else 'symbol'}"


class Input(Port):
    """A port that a block reads."""


class Output(Port):
    """A port that a block writes."""

    def __init__(self, *shape: int, dtype: Any = np.complex64, per_frame: bool = False) -> None:
        super().__init__(*shape, dtype=dtype, per_frame=per_frame)
        self.listeners: list[Callable[[Chunk], None]] = []
        self._pools: list[list[Array]] = [[]]  # the buffers of one frame each, the latest last
        self._taken = 0
        self._scratch: list[tuple[weakref.ref[Array], bytearray, int]] = []  # lent, its memory and start; latest first
        self._frames_ended = self._most_unfinished = 0
        self._filling_frames = 0  # in which no scratch is used again; the runtime sets it
        self._frames_finished: Callable[[], int] = int  # everywhere; 0 unless the runtime can tell

    def buffer(self, count: int) -> Array:
        """An array for ``count`` symbols to fill and send. It holds old samples, and is yours until the frame ends."""
        if self._most_unfinished:
            self._turn_pools()
        pool, index = self._pools[-1], self._taken
        self._taken = index + 1
        if index == len(pool) or len(pool[index]) != count:
            pool[index : index + 1] = [aligned_zeros((count, *self.shape), self.dtype)]
        return pool[index]

    def scratch(self, count: int) -> Array:
        """A ``buffer`` whose memory is used again as soon as nobody holds it, so that large chunks stay in cache.

        Nothing is used again in the first frames, so that there is then enough for readers that fall behind.
        """
        size = count * self.symbol_bytes
        for index, (lent, memory, start) in enumerate(
            self._scratch if self._frames_ended >= self._filling_frames else ()
        ):
            if lent() is None and len(memory) >= start + size:
                del self._scratch[index]
                break
        else:
            memory = bytearray(size + 64)
            start = -np.frombuffer(memory, np.uint8).ctypes.data % 64
        array: Array = np.ndarray((count, *self.shape), self.dtype, memory, start)  # every view of it keeps it alive
        self._scratch.insert(0, (weakref.ref(array), memory, start))
        return array

    def send(self, samples: Array, at: Span) -> None:
        """Pass on samples as the place ``at``, usually the chunk they came from. Leave them alone afterwards."""
        if samples.shape[1:] != self.shape:
            raise ValueError(f"sent shape {samples.shape} to a port of {self}")
        if samples.dtype != self.dtype or not samples.flags.carray:
            given, samples = samples, self.buffer(len(samples))
            np.copyto(samples, given, casting="same_kind")
        if self.listeners:
            chunk = Chunk(at.frame, at.slot, at.offset, len(samples), at.stamp_ns, samples)
            for listener in self.listeners:
                listener(chunk)

    def _end_frame(self, frames_in_flight: int) -> None:
        self._frames_ended += 1
        self._most_unfinished, self._taken = frames_in_flight - 1, 0

    def _turn_pools(self) -> None:
        """Begin a frame in the latest buffers that nobody reads any more: they are the likeliest to be in cache.

        The first frames each make their own, as many as can be in flight, so that no later frame has to.
        """
        unfinished = min(self._most_unfinished, self._frames_ended - self._frames_finished())
        self._pools.append(self._pools.pop(-1 - unfinished) if self._most_unfinished < len(self._pools) else [])
        self._most_unfinished = 0


class _BlockType(ABCMeta):
    """Tells a new block's ports whose they are, so that connecting a port brings its block along."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        block = super().__call__(*arguments, **keywords)
        for port in block._ports(Port).values():
            port.block = block
        return block

    @property
    def __signature__(cls) -> inspect.Signature:
        """The constructor's, which ``help`` and editors would otherwise take from ``__call__``."""
        if (construct := cls.__init__) is object.__init__:  # type: ignore[misc]
            return inspect.Signature()
        signature = inspect.signature(construct)
        return signature.replace(parameters=list(signature.parameters.values())[1:])


class Block(metaclass=_BlockType):
    """One step of a flowgraph. Make ``Input`` and ``Output`` attributes in ``__init__``, and write ``work``.

    ``work`` gets one chunk for each input, in the order the inputs were made. Chunks of per-symbol inputs cover the
    same span. A per-frame input gives the same chunk all through its frame; a block with only those runs once a frame.
    A list of ports counts as its ports in order.

    Set ``most_frames_in_flight`` to 1 if a frame must be finished everywhere before the next begins.
    """

    work: Callable[..., None]
    most_frames_in_flight: int | None = None
    _has_run = False

    def start(self) -> None:
        """Called once where the block will run: open files and devices here, not in ``__init__``."""

    def end_frame(self, frame: int) -> None:
        """Called after the frame's last chunk, also if some or all of them were lost. It may still send."""

    def stop(self) -> None:
        """Called once after ``start``, however the run ends."""

    def report(self) -> dict[str, Any]:
        """Results so far, as plain data and NumPy arrays. This is how results leave another process."""
        return {}

    def _ports(self, kind: type) -> dict[str, Any]:
        found = {}
        for name, value in vars(self).items():
            if isinstance(value, kind):
                found[name] = value
            elif isinstance(value, list):
                found |= {f"{name}[{index}]": port for index, port in enumerate(value) if isinstance(port, kind)}
        return found


class Source(Block):
    """A block that the frame clock drives: ``work`` gets each ``Span`` of its ``slots``, in time order.

    Set ``finished`` to end the run; frames already under way are still asked for. An input of a source is feedback,
    and may close a loop: ``feedback`` gets the chunks of the frame ``frames_in_flight`` back, before a new one starts.
    """

    slots: tuple[Slot, ...] = (Slot.DOWNLINK_DATA,)
    finished = False

    def ready(self, frame: int) -> bool:
        """Whether to make the next chunk of ``frame`` now. Asked only while several frames may be in flight.

        While it is False the group's sources wait, and it is asked again whenever the group has taken something in.
        """
        return True

    def feedback(self, chunk: Chunk) -> None:
        """Take one chunk that came back."""


def even_parts(total: int, parts: int) -> list[range]:
    """``range(total)`` in consecutive parts whose lengths differ by one at most."""
    edges = [total * part // parts for part in range(parts + 1)]
    return list(itertools.starmap(range, itertools.pairwise(edges)))


def _part_shape(whole: Port, axis: int, part: range) -> tuple[int, ...]:
    return (*whole.shape[:axis], len(part), *whole.shape[axis + 1 :])


class Split(Block):
    """One of ``outputs`` for each part of a stream like ``whole``, along its subbands (axis 0) or ports (axis 1)."""

    def __init__(self, whole: Port, axis: int, parts: list[range]) -> None:
        self.input = Input(*whole.shape, dtype=whole.dtype, per_frame=whole.per_frame)
        self.outputs = [
            Output(*_part_shape(whole, axis, p), dtype=whole.dtype, per_frame=whole.per_frame) for p in parts
        ]
        self._selections = [(*[slice(None)] * (axis + 1), slice(part.start, part.stop)) for part in parts]

    def work(self, chunk: Chunk) -> None:
        for output, selection in zip(self.outputs, self._selections, strict=True):
            output.send(chunk.samples[selection], chunk)


class Join(Block):
    """The inverse of ``Split``: its ``inputs`` are like the given ports, side by side along ``axis``."""

    def __init__(self, parts: list[Output], axis: int) -> None:
        like = parts[0]
        self.inputs = [Input(*part.shape, dtype=like.dtype, per_frame=like.per_frame) for part in parts]
        whole = range(sum(part.shape[axis] for part in parts))
        self.output = Output(*_part_shape(like, axis, whole), dtype=like.dtype, per_frame=like.per_frame)
        self._axis = axis + 1

    def work(self, *chunks: Chunk) -> None:
        out = self.output.buffer(chunks[0].count)
        np.concatenate([chunk.samples for chunk in chunks], self._axis, out)
        self.output.send(out, chunks[0])
