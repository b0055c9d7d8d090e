"""The search for the best code on recorded slots, which decodes only those that can still change the answer."""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from dsp_blocks._coding import TransportCode, spread_places, working_code
from dsp_blocks._core import Array, Output
from dsp_blocks._modulation import BitSource, constellation, soft_demap
from dsp_blocks._probes import Capture
from dsp_blocks._receiver import SecondTry, SlotFit, quarter_turns
from dsp_blocks._scenario import BITS_PER_SYMBOL, Scenario
from flowgraphs._links import add_link, add_source
from flowgraphs._runtime import Flowgraph


class _Slot:
    """What one user equalised of one slot of random labels.

    Random bits are what a scrambler makes of the word of zeros, which belongs to every code, so it can be decoded at
    any rate. It is supposed to bear all rates below one that it bears.
    """

    def __init__(self, scenario: Scenario, places: Array, labels: Array, equalised: Array, noise: Array) -> None:
        self._scenario, self._places, self._labels = scenario, places, labels
        sent = constellation(scenario.modulation)[labels]
        self._turns = quarter_turns(sent, equalised / np.maximum(noise, 1e-6)) if scenario.sampled else 0
        self._equalised, self._noise = equalised, noise
        self._again: tuple[SecondTry, Array] | None = None
        self._fit: SlotFit | None = None
        self._borne, self._failed = 0.0, 1.0

    def allow(self, second_try: SecondTry, gain: Array) -> None:
        self._again = second_try, gain

    def bears(self, rate: float, code: TransportCode) -> bool:
        if self._borne < rate < self._failed:
            if self._decoded(code) == bytes(code.payload_bytes):
                self._borne = rate
            else:
                self._failed = rate
        return rate <= self._borne

    def _decoded(self, code: TransportCode) -> bytes | None:
        scenario, places = self._scenario, self._places
        signs = (
            1
            - 2
            * np.unpackbits(self._labels.take(places))
            .reshape(-1, 8)[:, 8 - scenario.bits_per_symbol :]
            .astype(np.float32)
            .ravel()
        )
        symbols = self._equalised.take(places) * np.complex64(1j**-self._turns)
        llrs = soft_demap(symbols, self._noise.take(places), scenario.modulation).ravel() * signs
        packet = code.decode(llrs, scenario.decoder_iterations)
        if packet is not None or not self._again:
            return packet
        second_try, gain = self._again
        self._fit = self._fit or second_try.fit(self._equalised, gain)
        return second_try.decode(self._fit, code, signs, range(self._turns, self._turns + 1))[0]


def _record(scenario: Scenario) -> list[_Slot]:
    graph, source = Flowgraph(scenario), BitSource(scenario)
    ((reception,),) = add_link(graph, add_source(graph, source), on_grid=not scenario.impaired).banks
    ports: list[Output | None] = [source.output, reception.equalised, reception.noise]
    captures = []
    for port in filter(None, ports + [reception.gain] * reception.tries_again):
        graph.connect(port, capture := Capture(port, scenario.frames))
        captures.append(capture)
    outcome = graph.run()
    reports = [outcome.report(capture) for capture in captures]
    length, slots = max(reports[0]["counts"]), []
    places, second_try = spread_places(length * scenario.subbands), SecondTry(scenario)
    for parts in zip(*(np.split(each["samples"], np.cumsum(each["counts"])[:-1]) for each in reports), strict=True):
        for user in range(scenario.users * all(len(part) == length for part in parts)):  # a lost frame bears nothing
            labels, equalised, noise, *gain = (np.ascontiguousarray(part[..., user]) for part in parts)
            slots.append(_Slot(scenario, places, labels, equalised, noise))
            if gain:
                slots[-1].allow(second_try, *gain)
    return slots


def _best_rate(slots: list[_Slot], symbols: int, bits: int, rates: list[float], to_beat: float) -> tuple[float, float]:
    """The most payload bits that the slots deliver, with the rate; or no more than ``to_beat``.

    No rate in a range delivers more than its highest would at the success of the rate below the range. The range
    that promises most is split, until none promises more than has been found.
    """
    best, ranges = (0.0, rates[-1]), [(-math.inf, len(slots), rates)]
    while ranges and -ranges[0][0] > max(best[0], to_beat):
        _, most, within = heapq.heappop(ranges)
        within = [rate for rate in within if rate * bits * symbols * most > max(best[0], to_beat)]
        if not within:
            continue
        middle, borne = len(within) // 2, most
        if code := working_code(symbols * bits, bits, within[middle]):
            borne = sum(slot.bears(within[middle], code) for slot in slots)
            best = max(best, (8.0 * code.payload_bytes * borne, within[middle]))
        for count, part in ((most, within[:middle]), (borne, within[middle + 1 :])):
            if part:
                heapq.heappush(ranges, (-part[-1] * bits * symbols * count, count, part))
    return best


def choose_on_slots(scenario: Scenario, modulations: Sequence[str], rates: list[float], symbols: int) -> Scenario:
    """The scenario with the modulation and rate that deliver most in its ``frames``, of ``symbols`` for each user.

    From 64-QAM or the nearest below, modulations are tried upwards and then downwards while they gain.
    """
    ordered = sorted(set(modulations), key=BITS_PER_SYMBOL.__getitem__)
    first = max(sum(BITS_PER_SYMBOL[modulation] <= 6 for modulation in ordered) - 1, 0)
    best = (0.0, ordered[0], rates[0])

    def gains(modulation: str) -> bool:
        nonlocal best
        bits = BITS_PER_SYMBOL[modulation]
        if bits * rates[-1] * symbols * scenario.frames * scenario.users <= best[0]:
            return False
        delivered, rate = _best_rate(_record(scenario.replace(modulation=modulation)), symbols, bits, rates, best[0])
        if delivered > best[0]:
            best = (delivered, modulation, rate)
        return delivered == best[0]

    gains(ordered[first])
    if best[2] > 0.5:  # below that, a denser constellation has nothing to add
        all(map(gains, ordered[first + 1 :]))
    if best[1] == ordered[first] or not best[0]:
        all(map(gains, reversed(ordered[:first])))
    return scenario.replace(modulation=best[1], code_rate=best[2])
