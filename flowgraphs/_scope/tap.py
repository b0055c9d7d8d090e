"""The lossy tap, and the traces that it makes of a receiver's streams for the page to draw.

It looks at a frame now and then, on the receivers' own worker, and never waits for its reader.
"""

import contextlib
import functools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

from dsp_blocks._core import Array, Block, Chunk, Input, Output
from dsp_blocks._modulation import demap_symbols, map_symbols
from flowgraphs._links import Reception
from flowgraphs._runtime import Flowgraph, pack

SHORTEST_PAUSE = 0.45  # seconds between the frames that a tap looks at
_SHARE = 0.015  # of one core's time, for all taps together
_MOST_SUBBANDS, _MOST_SYMBOLS = 64, 8192  # that are looked at, for each user
POINTS = 1536  # of each user's constellation, in one frame
POINT_SCALE = 4096  # points travel as int16
_STEPS = 128  # of the running estimate


@dataclass(frozen=True)
class Outlet:
    """Where taps send, and the ``ticket`` that tells their messages from an earlier flowgraph's."""

    address: str
    ticket: bytes


def add_taps(graph: Flowgraph, receptions: Sequence[Reception], outlet: Outlet) -> None:
    """Give each bank of users one tap, so that its estimators are shown on the same frame."""
    banks: dict[tuple[str | None, range], list[Reception]] = {}
    for reception in receptions:
        banks.setdefault((reception.group, reception.users), []).append(reception)
    for bank in banks.values():
        Tap(graph, bank, outlet, _SHARE / len(banks))


class Tap:
    """Gathers one frame from its leads, sends the traces if the socket has room, and pauses to keep to its ``share``.

    Leads are blocks of one input each, because lining up many inputs would cost time on every chunk.
    """

    def __init__(self, graph: Flowgraph, bank: list[Reception], outlet: Outlet, share: float) -> None:
        self.newest = self.chosen = -1  # frames: the latest that any lead has seen, and the one being gathered
        self._scenario, self._outlet, self._share, self._users = graph.scenario, outlet, share, bank[0].users
        most = max(1, min(_MOST_SUBBANDS, _MOST_SYMBOLS // max(self._scenario.frame.lengths)))
        stride = math.ceil(bank[0].equalised.shape[0] / most)
        leads: dict[Output, Lead] = {}
        self._columns: dict[str, dict[str, Lead]] = {}
        self._counters: dict[str, PacketCounter] = {}
        for reception in bank:
            name, ports = reception.name, {"symbols": reception.equalised, "gain": reception.gain}
            ports |= {"sent": reception.sent, "true_gain": reception.true_gain}
            for role, port in ports.items():
                if port is not None:
                    if port not in leads:
                        leads[port] = graph.add(Lead(port, self, stride), reception.group, f"Lead {self._users[0]}")
                        graph.connect(port, leads[port])
                    self._columns.setdefault(name, {})[role] = leads[port]
            if reception.decoder:
                self._counters[name] = PacketCounter(reception.decoder.valid)
                graph.connect(reception.decoder.valid, self._counters[name])
        self._leads = list(leads.values())
        self._socket: zmq.Socket[bytes] | None = None
        self._ended = 0
        self._spent = self._resume = 0.0

    def open(self) -> None:
        if self._socket is None:
            nothing = np.ones((1, 1, 1), np.complex64)
            symbol_trace(nothing, None, self._scenario.modulation)  # loading kernels is no reason for a long pause
            self._socket = zmq.Context.instance().socket(zmq.PUSH)
            self._socket.setsockopt(zmq.SNDHWM, 2)
            self._socket.setsockopt(zmq.LINGER, 500)  # the last look may still leave; closing does not wait for it
            self._socket.connect(self._outlet.address)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()

    def consider(self, frame: int) -> None:
        """A frame begins that no lead has seen."""
        self.newest = frame
        if time.monotonic() >= self._resume:
            self.chosen, self._resume, self._spent, self._ended = frame, math.inf, 0.0, 0

    def keep(self, lead: "Lead", chunk: Chunk) -> None:
        began = time.thread_time()
        lead.keep(chunk, self._scenario.frame.lengths[chunk.slot])
        self._spent += time.thread_time() - began

    def end(self) -> None:
        """One more lead has ended the chosen frame."""
        self._ended += 1
        if self._ended < len(self._leads):
            return
        began = time.thread_time()
        assert self._socket
        if traces := self._traces():
            message = {"frame": self.chosen, "first_user": self._users[0], "traces": traces}
            with contextlib.suppress(zmq.Again):
                self._socket.send(self._outlet.ticket + pack(message), zmq.DONTWAIT)
        for lead in self._leads:
            lead.count = 0
        self._resume = time.monotonic() + max(SHORTEST_PAUSE, (self._spent + time.thread_time() - began) / self._share)

    def _traces(self) -> dict[str, dict[str, Any]]:
        traces = {}
        for name, leads in self._columns.items():
            if not all(lead.count == len(lead.samples) > 0 for lead in leads.values()):
                continue  # the frame was lost, or a part of it
            kept = {role: lead.samples for role, lead in leads.items()}
            symbols = len(kept["symbols"])
            trace = traces[name] = symbol_trace(kept["symbols"], kept.get("sent"), self._scenario.modulation)
            trace |= {role: gain_trace(kept[role], symbols) for role in ("gain", "true_gain") if role in kept}
            if name in self._counters:
                trace["block_errors"] = self._counters[name].take_error_rate()
        return traces


class Lead(Block):
    """Brings every ``stride``-th subband of a stream like ``port`` to a tap of its own group."""

    def __init__(self, port: Output, tap: Tap, stride: int) -> None:
        self.input = Input(*port.shape, dtype=port.dtype, per_frame=port.per_frame)
        self.samples: Array = np.empty(0)
        self.count = 0  # of the chosen frame's symbols, in ``samples``
        self._tap, self._stride = tap, stride

    def start(self) -> None:
        self._tap.open()

    def work(self, chunk: Chunk) -> None:
        tap = self._tap
        if chunk.frame > tap.newest:
            tap.consider(chunk.frame)
        if chunk.frame == tap.chosen:
            tap.keep(self, chunk)

    def keep(self, chunk: Chunk, slot_symbols: int) -> None:
        part = chunk.samples[:, :: self._stride]
        if not len(self.samples):
            self.samples = np.empty((len(part) if self.input.per_frame else slot_symbols, *part.shape[1:]), part.dtype)
        self.samples[self.count : self.count + len(part)] = part
        self.count += len(part)

    def end_frame(self, frame: int) -> None:
        if frame == self._tap.chosen:
            self._tap.end()

    def stop(self) -> None:
        self._tap.close()


class PacketCounter(Block):
    """Counts a decoder's ``valid`` flags in every frame, so that no block error falls between two looks."""

    def __init__(self, valid: Output) -> None:
        self.input = Input(*valid.shape, dtype=valid.dtype, per_frame=True)
        self._frames, self._delivered, self._valid = 0, np.zeros(valid.shape), np.zeros(valid.shape)

    def work(self, valid: Chunk) -> None:
        self._valid[:] = valid.samples[0]

    def end_frame(self, frame: int) -> None:
        self._frames += 1
        self._delivered += self._valid
        self._valid[:] = 0

    def take_error_rate(self) -> Array:
        """Each user's share of packets that failed or were lost since the last call; NaN if no frame has ended."""
        rate = 1 - self._delivered / (self._frames or math.nan)
        self._frames, self._delivered[:] = 0, 0
        return rate


def symbol_trace(equalised: Array, sent: Array | None, modulation: str) -> dict[str, Any]:
    """Each user's ``points``, ``evm`` and ``ser``, from complex64 ``(symbols, subbands, users)``.

    ``evm`` is the median over subbands of ``√(Σ|ŝ − s|² / Σ|s|²)``. Where ``sent`` is unknown, s is the nearest point
    of the constellation and there is no ``ser``. Gaussian symbols form no constellation, so their points are ŝ − s.
    """
    trace: dict[str, Any] = {}
    reference, points = sent, equalised
    if modulation != "gaussian":
        decided = demap_symbols(equalised, modulation)
        if sent is None:
            reference = map_symbols(decided, modulation)
        else:
            trace["ser"] = _total(decided != demap_symbols(sent, modulation)) / decided[..., 0].size
    if reference is not None:
        error = equalised - reference
        with np.errstate(all="ignore"):
            trace["evm"] = np.median(np.sqrt(_energy(error) / _energy(reference)), axis=0)
        if modulation == "gaussian":
            points = error
    points = points.reshape(-1, points.shape[2])
    parts = np.ascontiguousarray(points.take(_some_of(len(points)), axis=0).T).view(np.float32)
    with np.errstate(invalid="ignore"):
        trace["points"] = (parts.clip(-7.9, 7.9) * POINT_SCALE).astype("<i2")
    return trace


def gain_trace(gain: Array, symbols: int) -> dict[str, Array]:
    """|α| by user, from ``(symbols or 1, subbands, users)``: ``last`` on each subband, ``running`` on the first."""
    count = min(symbols, _STEPS)
    steps = (np.arange(1, count + 1) * len(gain) - 1) // count
    return {"last": np.abs(gain[-1]).T, "running": np.abs(gain[steps, 0]).T}


def _total(flags: Array) -> Array:
    return flags.sum(axis=0, dtype=np.uint16).sum(axis=0)


def _energy(symbols: Array) -> Array:
    parts = symbols.view(np.float32)
    sums = np.einsum("tsk,tsk->sk", parts, parts)
    return sums[:, ::2] + sums[:, 1::2]


@functools.lru_cache(maxsize=4)
def _some_of(count: int) -> Array:
    """A fixed random choice: a stride could fall on the same few subbands or symbols."""
    return np.sort(np.random.default_rng(0).permutation(count)[:POINTS])
