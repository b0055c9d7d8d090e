"""Tries many code rates on one uncoded stream."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsp_blocks._coding import TransportCode, working_code
from dsp_blocks._core import Array, Block, Chunk, Input, Slot
from dsp_blocks._modulation import constellation, soft_demap
from dsp_blocks._parts import data_mask, data_places, tones_shape
from dsp_blocks._receiver import SecondTry, quarter_turns
from dsp_blocks._scenario import Scenario

_kept_code = functools.lru_cache(maxsize=256)(working_code)


def code_at(scenario: Scenario, rate: float) -> TransportCode | None:
    """The code that fills a user's downlink slot at this rate, if there is one that works."""
    bits = scenario.bits_per_symbol
    return _kept_code(int(np.count_nonzero(data_mask(scenario))) * bits, bits, rate)


def count_borne(bears: Callable[[int], bool], count: int, guess: int | None = None) -> int:
    """How many of ``count`` rising rates are borne: by bisection, after steps that double from any ``guess``."""
    low, high = 0, count
    index, step = (count // 2, count) if guess is None else (min(guess, count - 1), 1)
    while low < high:
        index = index if low <= index < high else (low + high) // 2
        if bears(index):
            low, index = index + 1, index + step
        else:
            high, index = index, index - step
        step *= 2
    return low


class RateProbe(Block):
    """The labels ``sent`` and a receiver's outputs in; finds how many of a user's rising ``rates`` its slot bears.

    Random bits are what a scrambler makes of the word of zeros, which belongs to every code. So the ratios, with the
    sent bits' signs taken off, can be decoded at any rate. A slot is supposed to bear all rates below its highest.
    ``any_turn`` and ``second_try`` are the receiver's. A ``guided`` search starts from the slot's mutual information.
    """

    def __init__(
        self,
        scenario: Scenario,
        rates: Sequence[Sequence[float]],
        any_turn: bool = False,
        second_try: SecondTry | None = None,
        guided: bool = False,
        first_frame: int = 0,
    ) -> None:
        shape, bits = (scenario.subbands, scenario.users), scenario.bits_per_symbol
        self.sent, self.equalised = Input(*shape, dtype=np.uint8), Input(*shape)
        self.noise, self.gain = Input(*shape, dtype=np.float32), Input(*shape)
        if second_try and second_try.measure:
            self.tones = Input(*tones_shape(scenario), scenario.users, per_frame=True)
        self._scenario, self._rates, self._first_frame = scenario, rates, first_frame
        self._any_turn, self._second_try, self._guided = any_turn, second_try, guided
        self._length = scenario.frame.lengths[Slot.DOWNLINK_DATA]
        self._places, self._points = data_places(scenario), constellation(scenario.modulation)
        self._signs = 1 - 2 * ((np.arange(2**bits)[:, None] >> np.arange(bits)[::-1]) & 1).astype(np.float32)
        self._chunks: list[tuple[Chunk, ...]] = []
        self._borne: list[list[int]] = []
        self._gaps = [0.05]  # between the mutual information and the highest rate

    def work(self, sent: Chunk, equalised: Chunk, noise: Chunk, gain: Chunk, tones: Chunk | None = None) -> None:
        self._chunks.append((sent, equalised, noise, gain))
        self._tones = tones.samples[0] if tones else None

    def end_frame(self, frame: int) -> None:
        streams = [np.concatenate([chunk.samples for chunk in own]) for own in zip(*self._chunks, strict=True)]
        self._chunks.clear()
        if frame >= self._first_frame:
            whole = streams and len(streams[0]) == self._length
            self._borne.append([
                self._search(user, *(stream[..., user].copy() for stream in streams)) if whole and rates else 0
                for user, rates in enumerate(self._rates)
            ])  # fmt: skip

    def report(self) -> dict[str, Any]:
        """The counts of rates that were ``borne``, ``(frames, users)``, from ``first_frame`` on."""
        return {"borne": np.array(self._borne, int)}

    def _search(self, user: int, labels: Array, equalised: Array, noise: Array, gain: Array) -> int:
        scenario, places, second_try, rates = self._scenario, self._places, self._second_try, self._rates[user]
        turn = quarter_turns(self._points[labels], equalised / (noise + 1e-6)) if self._any_turn else 0
        signs = self._signs.take(labels.take(places), axis=0).ravel()
        symbols = equalised.take(places) * np.complex64(1j**-turn)
        llrs = soft_demap(symbols, noise.take(places), scenario.modulation).ravel() * scenario.llr_scale * signs
        tones = None if self._tones is None else self._tones[..., user]
        candidates = functools.cache(lambda again: again.candidates(equalised, gain, tones, user))

        def bears(index: int) -> bool:
            if not (code := code_at(scenario, rates[index])):
                return not index or bears(index - 1)
            packet = code.decode(llrs, scenario.decoder_iterations)
            if packet is None and second_try:
                packet, _ = second_try.decode(candidates(second_try), code, signs, range(turn, turn + 1))
            return packet == bytes(code.payload_bytes)

        if not self._guided:
            return count_borne(bears, len(rates))
        information = 1 - float(np.log2(1 + np.exp(-llrs.clip(-20, 20))).mean())
        borne = count_borne(bears, len(rates), int(np.searchsorted(rates, information - np.median(self._gaps[-9:]))))
        if 0 < borne < len(rates):
            self._gaps.append(information - rates[borne - 1])
        return borne
