"""A checked flowgraph, cut into what each worker needs."""

from dataclasses import dataclass, field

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
    measured: int = 0  # how many of the blocks, from the first, have a meter
    measured_every: int = 1  # the meters read one frame in so many
    blocks: dict[str, Block] = field(default_factory=dict)
    feeds: dict[Input, Output] = field(default_factory=dict)
    incoming: dict[int, Stream] = field(default_factory=dict)  # by stream number
    outgoing: list[tuple[Output, int, str, int]] = field(default_factory=list)  # port, stream, its group and number

    @property
    def has_source(self) -> bool:
        return any(isinstance(block, Source) for block in self.blocks.values())


@dataclass
class Plan:
    """The whole run."""

    schedule: Schedule
    groups: list[GroupPlan]
