"""Wiring blocks into a flowgraph, apart from where they will run."""

import graphlib
import itertools
from collections.abc import Callable
from typing import TypeVar

from dsp_blocks._block import Block, Input, Output, Port, Source
from dsp_blocks._errors import InputError
from dsp_blocks._scenario import Scenario
from flowgraphs._runtime.conductor import conduct
from flowgraphs._runtime.outcome import Outcome
from flowgraphs._runtime.plan import GroupPlan, Plan, Stream

AnyBlock = TypeVar("AnyBlock", bound=Block)
AnyPort = TypeVar("AnyPort", bound=Port)
MOST_FRAMES_IN_FLIGHT = 3


class Flowgraph:
    """Blocks and their connections. The scenario gives the frame, the chunk size, the pace and the placement.

    At most ``frames_in_flight`` frames are under way at once: that is the back-pressure, and it bounds every queue.
    Frames are numbered from ``first_frame``.
    """

    def __init__(self, scenario: Scenario, frames_in_flight: int = MOST_FRAMES_IN_FLIGHT, first_frame: int = 0) -> None:
        if not 1 <= frames_in_flight <= MOST_FRAMES_IN_FLIGHT:
            raise InputError(f"frames_in_flight: {frames_in_flight} is out of range; give 1 to {MOST_FRAMES_IN_FLIGHT}")
        self.scenario = scenario
        self._frames_in_flight, self._first_frame = frames_in_flight, first_frame
        self._names: dict[Block, str] = {}
        self._groups: dict[Block, str] = {}
        self._owners: dict[Port, Block] = {}
        self._feeds: dict[Input, Output] = {}
        self._has_run = False

    def add(self, block: AnyBlock, group: str | None = None, name: str | None = None) -> AnyBlock:
        """Add a block and return it. Each group is one worker; a block given none joins the block that feeds it."""
        if not isinstance(block, Block) or not callable(getattr(block, "work", None)):
            raise InputError(f"{block!r} is not a block; make an instance of a Block subclass that defines work")
        if block not in self._names:
            wanted = name or type(block).__name__
            numbered = (wanted if n == 1 else f"{wanted} {n}" for n in itertools.count(1))
            self._names[block] = next(free for free in numbered if free not in self._names.values())
            self._owners |= dict.fromkeys(block._ports(Port).values(), block)
        if group is not None:
            self._groups[block] = group
        return block

    def group(self, name: str, *blocks: Block) -> None:
        """Put blocks on the worker ``name``. Only blocks of one group may share objects."""
        for block in blocks:
            self.add(block, name)

    def connect(self, *chain: Block | Port) -> None:
        """Connect each to the next. A block stands for its ports ``input`` and ``output``."""
        for end in chain:
            if not isinstance(end, Port):
                self.add(end)
            elif end.block:
                self.add(end.block)
        for upstream, downstream in itertools.pairwise(chain):
            output, input_ = self._port(upstream, "output", Output), self._port(downstream, "input", Input)
            if str(output) != str(input_):
                raise InputError(
                    f"{self._describe(output)} gives {output}, but {self._describe(input_)} takes {input_}; "
                    "connect ports that match"
                )
            if input_ in self._feeds:
                raise InputError(f"{self._describe(input_)} is connected already; an input takes one stream")
            self._feeds[input_] = output

    def run(self, progress: Callable[[int], object] | None = None) -> Outcome:
        """Stream the scenario's frames; ``progress`` is told how many are over after each.

        A failure raises ``RunError`` and Ctrl-C raises ``KeyboardInterrupt``; either has the ``outcome`` so far.
        """
        if self._has_run:
            raise InputError("this flowgraph has run, and its blocks hold that run's state; build a new one")
        plan = self._plan()
        self._has_run = True
        return conduct(plan, Outcome(self._names), progress)

    def _port(self, end: Block | Port, default: str, kind: type[AnyPort]) -> AnyPort:
        port = end if isinstance(end, Port) else getattr(end, default, None)
        if not isinstance(port, kind):
            what = self._describe(end) if isinstance(end, Port) else self._names[end]
            raise InputError(f"{what} offers no {default} here; name a port, and connect from outputs to inputs")
        return port

    def _describe(self, port: Port) -> str:
        if port not in self._owners:
            return f"an {type(port).__name__.lower()}"
        owner = self._owners[port]
        return f"{self._names[owner]}.{next(name for name, other in owner._ports(Port).items() if other is port)}"

    def _in_order(self) -> list[Block]:
        """The blocks, each after those that feed it, once the wiring has passed its checks."""
        for port in itertools.chain(*self._feeds.items()):
            if port not in self._owners:
                raise InputError(f"the port of {port} belongs to no block of the flowgraph; add its block")
        if not any(isinstance(block, Source) for block in self._names):
            raise InputError("the flowgraph has no source; add a Source block")
        sorter: graphlib.TopologicalSorter[Block] = graphlib.TopologicalSorter()
        for block, name in self._names.items():
            inputs = block._ports(Input).values()
            for port in inputs:
                if port not in self._feeds:
                    raise InputError(f"{self._describe(port)} is not connected; connect an output to it")
            if not inputs and not isinstance(block, Source):
                raise InputError(f"{name} has no input, so it would never run; give it one, or make it a Source")
            sorter.add(block, *(self._owners[self._feeds[port]] for port in inputs if not isinstance(block, Source)))
        try:
            return list(sorter.static_order())
        except graphlib.CycleError as error:
            loop = " → ".join(self._names[block] for block in error.args[1])
            raise InputError(f"{loop} is a loop; only a Source may take feedback") from None

    def _plan(self) -> Plan:
        homes = dict(self._groups)
        for block in self._in_order():
            feeders = [self._owners[self._feeds[port]] for port in block._ports(Input).values()]
            homes.setdefault(block, "main" if isinstance(block, Source) else homes[feeders[0]])
        if self.scenario.placement == "inline":
            homes = dict.fromkeys(homes, "inline")

        groups = {
            name: GroupPlan(name, self.scenario, self._frames_in_flight) for name in dict.fromkeys(homes.values())
        }
        for block, name in self._names.items():
            groups[homes[block]].blocks[name] = block
        streams: dict[tuple[Output, str], Stream] = {}
        for input_, output in self._feeds.items():
            sender, receiver = groups[homes[self._owners[output]]], groups[homes[self._owners[input_]]]
            if sender is not receiver:
                if (output, receiver.name) not in streams:
                    copy = Output(*output.shape, dtype=output.dtype, per_frame=output.per_frame)
                    number = len(streams)
                    streams[output, receiver.name] = receiver.incoming[number] = Stream(self._describe(output), copy)
                    sender.outgoing.append((output, number, receiver.name))
                output = streams[output, receiver.name].port
            receiver.feeds[input_] = output
        return Plan(self.scenario, self._frames_in_flight, self._first_frame, list(groups.values()))
