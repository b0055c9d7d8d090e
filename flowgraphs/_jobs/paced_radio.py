"""A radio that plays an emulated uplink from memory by the wall clock, so that a base station can be timed alone."""

import time as clock
from typing import NamedTuple

import numpy as np

from dsp_blocks._blocks import PacketSource
from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, aligned_zeros
from dsp_blocks._ofdm import JOINING_FRAMES
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario
from flowgraphs._links import RadioAir, add_link, add_source, feed
from flowgraphs._runtime import Flowgraph
from hw._radio import Radio

_AWAKE_NS = 150_000  # before a due time: a sleep may overshoot by about this much


class Uplink(NamedTuple):
    """What an array hears once all users have joined."""

    preambles: list[Array]  # the samples before the pilots, for each user's turn to range
    slots: Array  # one frame's pilots, and any data


class _Keeper(Block):
    """Keeps each frame's chunks of a stream, or only the ``latest`` frame's."""

    def __init__(self, port: Output, latest: bool) -> None:
        self.input = Input(*port.shape, dtype=port.dtype, per_frame=port.per_frame)
        self.kept: list[Array] = []
        self._latest = latest

    def work(self, chunk: Chunk) -> None:
        if self._latest and chunk.offset == 0:
            self.kept.clear()
        self.kept.append(chunk.samples.reshape(-1, chunk.samples.shape[-1]).copy())


def emulate_uplink(scenario: Scenario) -> Uplink:
    """Run the emulator for one round of ranging."""
    every, users = scenario.beacon_every, scenario.users
    graph = Flowgraph(scenario.replace(frames=every * users, placement="inline", symbol_rate=0, calibration="off"))
    data = add_source(graph, PacketSource(scenario, Slot.UPLINK_DATA)) if scenario.uplink else None
    medium = add_link(graph, add_source(graph, PacketSource(scenario)), data).medium
    assert isinstance(medium, RadioAir)
    listener, keepers = medium.array.listener, []
    for number, port in enumerate([listener.frame, listener.preamble, *medium.array.heard]):
        keepers.append(feed(graph, _Keeper(port, latest=number > 1), input=port))
    graph.run()
    frames, preambles, *slots = (keeper.kept for keeper in keepers)
    turns = {
        int(frame[0, 0]) // every % users: heard for frame, heard in zip(frames, preambles, strict=True) if len(heard)
    }
    return Uplink([turns[user] for user in range(users)], np.concatenate([part for slot in slots for part in slot]))


class PacedRadio(Radio):
    """Gives an ``uplink`` in every frame, at ``pace`` samples a second, and copies what is sent, as a driver would.

    Without a pace, and up to the frame ``first``, it waits while kernels load and users join. From there on,
    ``turnaround_ns`` has each frame's time from its last pilot sample until it was handed the first precoded sample,
    and ``late`` the frames in which any sample was handed over after its time.
    """

    continues_bursts = True

    def __init__(self, scenario: Scenario, uplink: Uplink, pace: float | None) -> None:
        super().__init__((scenario.antennas,), scenario.sample_rate)
        self._layout, self._uplink, self._sample_ns = layout_of(scenario), uplink, 1e9 / pace if pace else 0.0
        self.first = scenario.users * scenario.beacon_every + JOINING_FRAMES + 1
        self.turnaround_ns: dict[int, int] = {}
        self.late: set[int] = set()
        self.frame = self._heard_until = 0
        self._zero_ns: float | None = None  # when sample 0 would have been due
        self._sent = aligned_zeros((self._layout.period, scenario.antennas))

    def now(self) -> int:
        if self._zero_ns is None:
            return self._heard_until
        return int((clock.perf_counter_ns() - self._zero_ns) / self._sample_ns)

    def receive(self, out: Array, time: int) -> bool:
        layout, preambles = self._layout, self._uplink.preambles
        self.frame, self._heard_until = layout.frame_at(time), time + len(out)
        if self._zero_ns is None and self._sample_ns and self.frame >= self.first:
            self._zero_ns = clock.perf_counter_ns() - time * self._sample_ns
        while self._zero_ns is not None and (wait_ns := self._due_ns(self._heard_until) - clock.perf_counter_ns()) > 0:
            if wait_ns > _AWAKE_NS:
                clock.sleep((wait_ns - _AWAKE_NS) / 1e9)
        if (place := time - layout.start(self.frame)) < layout.pilots:
            out[:] = preambles[self.frame // layout.beacon_every % len(preambles)][place : place + len(out)]
        else:
            out[:] = self._uplink.slots[place - layout.pilots :][: len(out)]
        return True

    def transmit(self, samples: Array, time: int) -> None:
        self.transmit_part(samples, time, True)

    def transmit_part(self, samples: Array, time: int, last: bool) -> None:
        now_ns, layout, frame = clock.perf_counter_ns(), self._layout, self.frame
        if self._zero_ns is not None:
            if time == layout.start(frame) + layout.downlink(frame):
                self.turnaround_ns[frame] = round(now_ns - self._due_ns(layout.start(frame) + layout.uplink_data))
            if now_ns > self._due_ns(time):
                self.late.add(frame)
        self._sent[: len(samples)] = samples

    def _due_ns(self, time: int) -> float:
        return (self._zero_ns or 0) + time * self._sample_ns
