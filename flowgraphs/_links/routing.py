"""The workers' names, and streams fed to blocks, cut apart and joined."""

from collections.abc import Sequence
from typing import TypeVar

from dsp_blocks._blocks import CombRemover
from dsp_blocks._core import Block, Join, Output, Slot, Split
from dsp_blocks._scenario import Scenario
from flowgraphs._runtime import Flowgraph

BASE_STATION, AIR, USERS = "base station", "air", "users"
AnyBlock = TypeVar("AnyBlock", bound=Block)


def base_station_worker(number: int) -> str:
    """The group of one of the base station's workers, from 0."""
    return f"{BASE_STATION} {number + 1}" if number else BASE_STATION


def sending_group(scenario: Scenario, slot: Slot) -> str:
    """The worker that makes a data slot's symbols."""
    if slot == Slot.DOWNLINK_DATA:
        return BASE_STATION
    return USERS if scenario.user_workers == "bank" else "user 0"


def feed(graph: Flowgraph, block: AnyBlock, **streams: Output | Sequence[Output]) -> AnyBlock:
    """Connect streams to the block's inputs of those names, in this order. A list goes to a list of inputs."""
    for name, given in streams.items():
        ports = getattr(block, name)
        for stream, port in [(given, ports)] if isinstance(given, Output) else zip(given, ports, strict=True):
            graph.connect(stream, port)
    return block


def split(graph: Flowgraph, whole: Output, axis: int, parts: list[range]) -> list[Output]:
    """A stream in parts, cut on the worker that makes it."""
    if len(parts) == 1:
        return [whole]
    return feed(graph, Split(whole, axis, parts), input=whole).outputs


def join(graph: Flowgraph, parts: list[Output], group: str, axis: int = 0) -> Output:
    """A stream put together from its parts, by default its subbands, on the worker that needs it."""
    if len(parts) == 1:
        return parts[0]
    return feed(graph, graph.add(Join(parts, axis), group), inputs=parts).output


def add_comb_remover(graph: Flowgraph, heard: Output, users: range, group: str | None) -> tuple[Output, Output]:
    """What some users heard, for the receivers that need no pilots, and for those that do."""
    if not graph.scenario.pilot_rows:
        return heard, heard
    graph.connect(heard, remover := graph.add(CombRemover(graph.scenario, users), group))
    return remover.output, remover.with_pilots
