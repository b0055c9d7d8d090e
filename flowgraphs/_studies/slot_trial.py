"""The choice of modulation and rate from the highest rate that each of some slots would have borne."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from dsp_blocks._blocks import BitSource
from dsp_blocks._coding import spread_places, working_code
from dsp_blocks._core import BITS_PER_SYMBOL, Array, Block, Chunk, Input, Slot
from dsp_blocks._modulation import constellation, soft_demap
from dsp_blocks._parts import second_try_of
from dsp_blocks._receiver import quarter_turns
from dsp_blocks._scenario import Scenario
from flowgraphs._links import add_link, add_source
from flowgraphs._runtime import Flowgraph

_SMOOTHING = 0.4  # the kernel's width, in deviations of the slots' highest rates
_FEWEST_FRAMES = 16  # that choose the modulation; otherwise a quarter of the trial does
_working_code = functools.lru_cache(maxsize=128)(working_code)


def _count_borne(bears: Callable[[int], bool], guess: int, count: int) -> int:
    """How many of ``count`` rising rates are borne, by steps that double from a ``guess`` and then halve."""
    low, high, step = 0, count, 1
    while low < high:
        guess = guess if low <= guess < high else (low + high) // 2
        if bears(guess):
            low, guess = guess + 1, guess + step
        else:
            high, guess = guess, guess - step
        step *= 2
    return low


class _BorneRates(Block):
    """Finds how many of the ``rates`` each user's slot of random labels bears, in all frames from ``first`` on.

    Random bits are what a scrambler makes of the word of zeros, which belongs to every code, so a slot can be decoded
    at any rate. The search starts from its mutual information.
    """

    def __init__(self, scenario: Scenario, rates: Sequence[float], tries_again: bool, first: int) -> None:
        shape = (scenario.subbands, scenario.users)
        self.sent, self.equalised = Input(*shape, dtype=np.uint8), Input(*shape)
        self.noise, self.gain = Input(*shape, dtype=np.float32), Input(*shape)
        self._scenario, self._rates, self._first = scenario, rates, first
        self._second_try = second_try_of(scenario) if tries_again else None
        self._length, bits = scenario.frame.lengths[Slot.DOWNLINK_DATA], scenario.bits_per_symbol
        self._places, self._points = spread_places(self._length * shape[0]), constellation(scenario.modulation)
        self._signs = 1 - 2 * ((np.arange(2**bits)[:, None] >> np.arange(bits)[::-1]) & 1).astype(np.float32)
        self._chunks: list[tuple[Chunk, ...]] = []
        self._borne: list[int] = []
        self._gaps = [0.05]  # between the mutual information and the highest rate

    def work(self, *chunks: Chunk) -> None:
        self._chunks.append(chunks)

    def end_frame(self, frame: int) -> None:
        streams = [np.concatenate([chunk.samples for chunk in own]) for own in zip(*self._chunks, strict=True)]
        self._chunks.clear()
        for user in range(self._scenario.users * (frame >= self._first)):
            whole = streams and len(streams[0]) == self._length
            self._borne.append(self._search(*(stream[..., user].copy() for stream in streams)) if whole else 0)

    def report(self) -> dict[str, Any]:
        return {"borne": self._borne}

    def _search(self, labels: Array, equalised: Array, noise: Array, gain: Array) -> int:
        scenario, places, second_try = self._scenario, self._places, self._second_try
        turn = quarter_turns(self._points[labels], equalised / (noise + 1e-6)) * scenario.ofdm
        signs = self._signs.take(labels.take(places), axis=0).ravel()
        symbols = equalised.take(places) * np.complex64(1j**-turn)
        llrs = soft_demap(symbols, noise.take(places), scenario.modulation).ravel() * signs
        fit = functools.cache(lambda again: again.fit(equalised, gain))

        def bears(index: int) -> bool:
            if not (code := _working_code(len(llrs), scenario.bits_per_symbol, self._rates[index])):
                return not index or bears(index - 1)
            packet = code.decode(llrs, scenario.decoder_iterations)
            if packet is None and second_try:
                packet, _ = second_try.decode(fit(second_try), code, signs, range(turn, turn + 1))
            return packet == bytes(code.payload_bytes)

        information = 1 - float(np.log2(1 + np.exp(-llrs.clip(-20, 20))).mean())
        guess = np.searchsorted(self._rates, information - np.median(self._gaps[-9:]))
        borne = _count_borne(bears, min(int(guess), len(self._rates) - 1), len(self._rates))
        if 0 < borne < len(self._rates):
            self._gaps.append(information - self._rates[borne - 1])
        return borne


def _borne(scenario: Scenario, rates: Sequence[float], frames: range) -> list[int]:
    if not frames:
        return []
    start = 0 if scenario.behind_radios else frames.start  # emulated radios go through their frames from the first
    graph, source = Flowgraph(scenario.replace(frames=frames.stop - start), first_frame=start), BitSource(scenario)
    ((reception,),) = add_link(graph, add_source(graph, source)).banks
    probe = _BorneRates(scenario, rates, bool(reception.second_try), frames.start)
    assert reception.gain
    graph.connect(source, probe.sent)
    graph.connect(reception.equalised, probe.equalised)
    graph.connect(reception.noise, probe.noise)
    graph.connect(reception.gain, probe.gain)
    return graph.run().report(probe)["borne"]


def success_shares(counts: Sequence[int], count: int) -> Array:
    """The share of slots that bear each of ``count`` rates, smoothed with a kernel that keeps their mean and variance.

    Goodput is flat near its peak, so the raw shares would choose a rate that suits the trial's chance.
    """
    borne, rates = np.array(counts), np.arange(count)
    inner = borne[(borne > 0) & (borne < count)]
    shares = np.full(count, np.sum(borne == count), float)
    if len(inner):
        quartiles, middle = np.percentile(inner, [25, 75]), np.median(inner)
        spread = min(inner.std(), np.ptp(quartiles) / 1.35)
        nearer = inner - np.clip(inner - middle, -2 * spread, 2 * spread) * (1 - math.sqrt(1 - _SMOOTHING**2))
        shares += ndtr((nearer[:, None] - 0.5 - rates) / (_SMOOTHING * spread + 0.3)).sum(axis=0)
    return shares / len(borne)


def choose_on_slots(scenario: Scenario, modulations: Sequence[str], rates: Sequence[float]) -> Scenario:
    """The scenario with the modulation and rate that deliver most in its ``frames``.

    From 64-QAM or the nearest below, modulations are tried upwards while they gain, or else the sparser ones.
    """
    symbols = scenario.frame.lengths[Slot.DOWNLINK_DATA] * scenario.subbands
    ordered = sorted(set(modulations), key=BITS_PER_SYMBOL.__getitem__)
    early = min(scenario.frames, max(_FEWEST_FRAMES, scenario.frames // 4))
    tried: dict[str, list[int]] = {}

    def best(modulation: str) -> tuple[float, int, float]:
        """The goodput, then what sends a tie to the sturdier modulation, then the rate."""
        bits = BITS_PER_SYMBOL[modulation]
        goodputs = bits * np.array(rates) * success_shares(tried[modulation], len(rates))
        working = (n for n in np.argsort(-goodputs, kind="stable") if _working_code(symbols * bits, bits, rates[n]))
        return next(((goodputs[n], -bits, rates[n]) for n in working), (-1.0, -bits, rates[-1]))

    def leads(modulation: str) -> bool:
        if tried and BITS_PER_SYMBOL[modulation] * rates[-1] < max(map(best, tried))[0]:
            return False
        tried[modulation] = _borne(scenario.replace(modulation=modulation), rates, range(early))
        return max(tried, key=best) == modulation

    first = max(sum(BITS_PER_SYMBOL[modulation] <= 6 for modulation in ordered) - 1, 0)
    leads(ordered[first])
    if len(rates) == 1 or best(ordered[first])[2] > 0.5:  # below that, a denser constellation has nothing to add
        all(map(leads, ordered[first + 1 :]))
    if max(tried, key=best) == ordered[first]:
        for modulation in reversed(ordered[:first]):
            leads(modulation)
    chosen = scenario.replace(modulation=max(tried, key=best))
    tried[chosen.modulation] += _borne(chosen, rates, range(early, scenario.frames * (len(rates) > 1)))
    return chosen.replace(code_rate=best(chosen.modulation)[2])
