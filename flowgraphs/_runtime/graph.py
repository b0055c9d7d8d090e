"""Wiring blocks into a flowgraph, apart from where they will run."""

import graphlib
import itertools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

from dsp_blocks._core import Block, Input, InputError, Output, Parameter, Port, Source
from dsp_blocks._scenario import Scenario
from flowgraphs._runtime.conductor import conduct
from flowgraphs._runtime.placements import Placement, Processes, Threads
from flowgraphs._runtime.plan import GroupPlan, Outcome, Plan, Schedule, Stream
from hw._radio import Radio

if TYPE_CHECKING:
    from flowgraphs._runtime.hosts import Hosts

AnyBlock = TypeVar("AnyBlock", bound=Block)
AnyPort = TypeVar("AnyPort", bound=Port)
MOST_FRAMES_IN_FLIGHT = 3
_LOCAL: dict[str, Callable[[list[GroupPlan]], Placement]] = {"threads": Threads, "processes": Processes}


class Flowgraph:
    """Blocks and their connections. The scenario gives the frame, the chunk size, the pace and the placement.

    At most ``frames_in_flight`` frames are under way at once: that is the back-pressure, and it bounds every queue.
    A block, or a radio that it holds, lowers that with its ``most_frames_in_flight``. Frames are numbered from
    ``first_frame``.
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
        self._outcome = Outcome(self._names, first_frame)
        self._hosts: Hosts | None = None
        self._measured: set[Block] = set()
        self._measured_every = 1
        self._kept: set[str] = set()
        self._sharing = {"inline"}

    def add(self, block: AnyBlock, group: str | None = None, name: str | None = None) -> AnyBlock:
        """Add a block and return it. Each group is one worker; a block given none joins the block that feeds it."""
        if not isinstance(block, Block) or not callable(getattr(block, "work", None)):
            raise InputError(f"{block!r} is not a block; make an instance of a Block subclass that defines work")
        if block not in self._names:
            if block._has_run:
                raise InputError(f"this {type(block).__name__} has run, and holds that run's state; make a new one")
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

    def keep(self, *groups: str) -> None:
        """Keep groups in this process, on threads, when the placement is ``processes``. Their blocks are not copied."""
        self._kept |= set(groups)

    def share(self, *groups: str) -> None:
        """Have the kernels of these groups share the scenario's ``base_station_workers`` cores. Inline, all do."""
        self._sharing |= set(groups)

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

    def block(self, name: str) -> Block:
        """The block of that name, as the scope and ``shape`` show it."""
        for block, its_name in self._names.items():
            if its_name == name:
                return block
        raise InputError(f"name: there is no block {name!r}; choose from {', '.join(self._names.values())}")

    def replace(self, name: str, block: AnyBlock) -> AnyBlock:
        """Put a new block in the place, group and connections of the one so named. It needs the same ports."""
        old = self.block(name)
        if block in self._names:
            raise InputError(f"this {type(block).__name__} is in the flowgraph already; make a new one")
        forms = [
            {key: f"{type(port).__name__.lower()} {port}" for key, port in each._ports(Port).items()}
            for each in (old, block)
            if isinstance(each, Block)
        ]
        for key, form in forms[0].items():
            if forms[-1].get(key) != form:
                raise InputError(f"{type(block).__name__} cannot replace {name}; give it the {form}, as {key}")
        order, new = list(self._names), self.add(block, self._groups.pop(old, None))._ports(Port)
        swapped: dict[Any, Any] = {port: new[key] for key, port in old._ports(Port).items()}
        names = {block if each is old else each: self._names[each] for each in order}
        self._names.clear()  # the outcome shares it
        self._names |= names
        self._feeds = {swapped.get(to, to): swapped.get(source, source) for to, source in self._feeds.items()}
        self._measured = {block if each is old else each for each in self._measured}
        return block

    def run(self, progress: Callable[[int], object] | None = None) -> Outcome:
        """Stream the scenario's frames; ``progress`` is told how many are over after each.

        A failure raises ``RunError`` and Ctrl-C raises ``KeyboardInterrupt``; either has the ``outcome`` so far.
        """
        plan = self._plan()
        placement: Placement | None = None
        if self._hosts:
            from flowgraphs._runtime.remote import Remote, shared_settings

            placement = Remote(plan.groups, self._hosts, shared_settings(self.scenario, plan.groups))
        elif self.scenario.placement != "inline":
            placement = _LOCAL[self.scenario.placement](plan.groups)
        self._mark_run()
        return conduct(plan, placement, self._outcome, progress)

    @property
    def outcome(self) -> Outcome:
        """What ``run`` returns, as far as it has come."""
        return self._outcome

    def stop(self) -> None:
        """From any thread: start no new frame. ``run`` returns as usual once those under way are finished."""
        self._outcome._stop_wanted = True

    def place(self, hosts: "Hosts | None") -> None:
        """Have ``run`` conduct workers on ``hosts``, whatever the scenario's placement. Each calls ``serve``."""
        self._hosts = hosts

    @property
    def _apart(self) -> bool:
        """Whether the groups share no memory."""
        return bool(self._hosts) or self.scenario.placement == "processes"

    def serve(self, group: str, hosts: "Hosts") -> None:
        """Be the worker of one group until the run is over. Every host must build the same flowgraph."""
        from flowgraphs._runtime.remote import serve, shared_settings

        self.place(hosts)
        plan = self._plan()
        self._mark_run()
        serve(plan.groups, group, hosts, shared_settings(self.scenario, plan.groups))

    def measure(self, every: int = 1) -> None:
        """Before ``run``: put a meter on every block so far, for ``figures`` here and in the outcome.

        Meters cost about a microsecond a chunk. They can read one frame in ``every``, and estimate from those.
        """
        self._measured_every = Parameter(int, "", low=1, high=2**20).convert("every", every)
        self._measured = set(self._names)

    def figures(self) -> dict[str, dict[str, Any]]:
        """From any thread: by block name, what its meter read over the last quarter second or so.

        ``symbols_per_second`` is what it worked on, ``busy`` its own share of the time, and ``queue`` the most chunks
        that waited for it. ``latency_us`` is the median time from when a chunk was due until the block was through
        with it. Warm-up is not measured, nor is a run across hosts whose clocks differ.
        """
        return self._outcome._figures

    def shape(self) -> dict[str, list[dict[str, str]]]:
        """The ``blocks``, each after those that feed it, and the ``streams`` between them, as plain data."""
        blocks = [
            {"name": self._names[block], "kind": type(block).__name__, "group": home}
            for block, home in self._homes().items()
        ]
        streams = []
        for input_, output in self._feeds.items():
            ends = (*self._describe(output).rsplit(".", 1), *self._describe(input_).rsplit(".", 1), str(output))
            streams.append(dict(zip(("from", "output", "to", "input", "carries"), ends, strict=True)))
        return {"blocks": blocks, "streams": streams}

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

    def _homes(self) -> dict[Block, str]:
        """Each block's group, in the order of the flow."""
        homes: dict[Block, str] = {}
        for block in self._in_order():
            feeders = [self._owners[self._feeds[port]] for port in block._ports(Input).values()]
            homes[block] = self._groups.get(block) or ("main" if isinstance(block, Source) else homes[feeders[0]])
        return homes

    def _mark_run(self) -> None:
        for block in self._names:
            block._has_run = True

    def _schedule(self) -> Schedule:
        in_flight = self._frames_in_flight
        for part in _with_radios(self._names):
            if (most := part.most_frames_in_flight) is not None:
                label = f"{type(part).__name__}.most_frames_in_flight"
                in_flight = min(in_flight, Parameter(int, "", low=1).convert(label, most))
        link = self.scenario
        return Schedule(link.frame, link.chunk, link.symbol_rate, link.frames, self._first_frame, in_flight)

    def _plan(self) -> Plan:
        if any(block._has_run for block in self._names):
            raise InputError("this flowgraph has run, and its blocks hold that run's state; build a new one")
        homes = self._homes()
        for name in self._kept - set(homes.values()):
            raise InputError(f"keep: there is no group {name!r}; choose from {', '.join(sorted(set(homes.values())))}")
        if self.scenario.placement == "inline" and not self._hosts:
            homes = dict.fromkeys(homes, "inline")

        schedule, cores = self._schedule(), self.scenario.base_station_workers
        groups = {
            name: GroupPlan(name, number, schedule, name in self._kept, cores if name in self._sharing else 1)
            for number, name in enumerate(sorted(set(homes.values())))
        }
        for block, name in self._names.items():
            groups[homes[block]].blocks[name] = block
            groups[homes[block]].measured += block in self._measured
            groups[homes[block]].measured_every = self._measured_every
        streams: dict[tuple[Output, str], Stream] = {}
        for input_, output in self._feeds.items():
            sender, receiver = groups[homes[self._owners[output]]], groups[homes[self._owners[input_]]]
            if sender is not receiver:
                if (output, receiver.name) not in streams:
                    copy = Output(*output.shape, dtype=output.dtype, per_frame=output.per_frame)
                    number = len(streams)
                    stream = Stream(self._describe(output), copy, sender.number)
                    streams[output, receiver.name] = receiver.incoming[number] = stream
                    sender.outgoing.append((output, number, receiver.name, receiver.number))
                output = streams[output, receiver.name].port
            receiver.feeds[input_] = output
        return Plan(schedule, list(groups.values()))


def _with_radios(blocks: Iterable[Block]) -> list[Block | Radio]:
    """The blocks, the radios that they hold, and the radios that those wrap."""
    parts: list[Block | Radio] = list(blocks)
    for part in parts:
        for value in vars(part).values():
            held = value if isinstance(value, list | tuple) else [value]
            parts += [radio for radio in held if isinstance(radio, Radio) and radio not in parts]
    return parts
