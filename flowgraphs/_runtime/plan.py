"""A run as data: a checked flowgraph, cut into what each worker needs, and what the run leaves behind."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

from dsp_blocks._core import Block, Frame, Input, Output, Source


@dataclass(frozen=True)
class Schedule:
    """All that the runtime knows of a link: which frames to run, in what pieces, and how fast."""

    frame: Frame
    chunk: int  # the most symbols that a source makes at once
    symbol_rate: float  # per second; 0 for flat out
    frames: int
    first_frame: int
    frames_in_flight: int


@dataclass
class Stream:
    """A stream from the group numbered ``sender``. ``port`` stands in for the far output, and holds the buffers."""

    name: str
    port: Output
    sender: int


@dataclass
class GroupPlan:
    """One worker's share. It refers to no block of another group, so it can travel alone."""

    name: str
    number: int
    schedule: Schedule
    kept: bool = False  # in the caller's process, whatever the placement on this host
    cores: int = 1  # that its kernels share
    measured: int = 0  # how many of the blocks, from the first, have a meter
    measured_every: int = 1  # the meters read one frame in so many
    blocks: dict[str, Block] = field(default_factory=dict)
    feeds: dict[Input, Output] = field(default_factory=dict)
    incoming: dict[int, Stream] = field(default_factory=dict)  # by stream number
    outgoing: list[tuple[Output, int, str, int]] = field(default_factory=list)  # port, stream, its group and number

    def on_its_cores(self) -> contextlib.AbstractContextManager[object]:
        """For the thread that runs the blocks. One core needs no numba."""
        if self.cores == 1:
            return contextlib.nullcontext()
        from dsp_blocks._numerics import using_cores

        return using_cores(self.cores)

    @property
    def has_source(self) -> bool:
        return any(isinstance(block, Source) for block in self.blocks.values())


@dataclass
class Plan:
    """The whole run."""

    schedule: Schedule
    groups: list[GroupPlan]


class Outcome:
    """The count of frames, the speed, and each block's report."""

    def __init__(self, names: dict[Block, str], first_frame: int = 0) -> None:
        self.frames_sent = 0  # that fell due, the late ones included
        self.frames_late = 0  # dropped whole, because a paced run was behind
        self.frames_per_second: float | None = None  # after warm-up
        self._names, self._first_frame = names, first_frame
        self._reports: dict[str, dict[str, Any]] = {}
        self._meters: dict[str, dict[str, Any]] = {}  # of the whole run
        self._figures: dict[str, dict[str, Any]] = {}  # the latest; replaced whole, as other threads read it
        self._stop_wanted = False

    @property
    def next_frame(self) -> int:
        """The ``first_frame`` of a flowgraph that goes on from here."""
        return self._first_frame + self.frames_sent

    def report(self, block: Block) -> dict[str, Any]:
        """What the block's ``report`` returned, wherever it ran; empty if its worker died."""
        return self._reports.get(self._names[block], {})

    def figures(self) -> dict[str, dict[str, Any]]:
        """As ``Flowgraph.figures``, over the whole run; ``latency_us`` has ``p50``, ``p99``, ``p999`` and ``max``."""
        return dict(self._meters)
