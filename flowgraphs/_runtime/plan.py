"""A checked flowgraph, cut into what each worker needs."""

from dataclasses import dataclass, field

from dsp_blocks._block import Block, Input, Output
from dsp_blocks._scenario import Scenario


@dataclass
class Stream:
    """A stream from another group. ``port`` stands in for the far output, and holds the receive buffers."""

    name: str
    port: Output


@dataclass
class GroupPlan:
    """One worker's share. It refers to no block of another group, so it can travel alone."""

    name: str
    scenario: Scenario
    frames_in_flight: int
    blocks: dict[str, Block] = field(default_factory=dict)
    feeds: dict[Input, Output] = field(default_factory=dict)
    incoming: dict[int, Stream] = field(default_factory=dict)  # by stream number
    outgoing: list[tuple[Output, int, str]] = field(default_factory=list)  # port, stream number, receiving group


@dataclass
class Plan:
    """The whole run."""

    scenario: Scenario
    frames_in_flight: int
    first_frame: int
    groups: list[GroupPlan]
