"""Tries many code rates on one uncoded stream."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp_blocks._coding import spread_places, working_code
from dsp_blocks._core import Array, Block, Chunk, Input, Slot
from dsp_blocks._scenario import Scenario


class RateProbe(Block):
    """A ``SoftDemapper``'s ratios and the labels ``sent`` in; finds the highest of ``rates`` that each slot would bear.

    Random bits are what a scrambler makes of the word of zeros, which belongs to every code. So the ratios, with the
    sent bits' signs taken off, can be decoded at any rate. A slot is supposed to bear all rates below its highest.
    With ``tries``, each user is decoded only at those of the rates that are listed for it.
    """

    def __init__(
        self, scenario: Scenario, rates: Sequence[float], tries: Sequence[Sequence[float]] | None = None
    ) -> None:
        shape, bits = (scenario.subbands, scenario.users), scenario.bits_per_symbol
        self.input = Input(*shape, bits, dtype=np.float32)
        self.sent = Input(*shape, dtype=np.uint8)
        self._llrs = np.zeros((scenario.frame.lengths[Slot.DOWNLINK_DATA], *shape, bits), np.float32)
        self._places = spread_places(len(self._llrs) * scenario.subbands)
        self._signs = 1 - 2 * ((np.arange(2**bits)[:, None] >> np.arange(bits)[::-1]) & 1).astype(np.float32)
        self._iterations = scenario.decoder_iterations
        self._rates, self._codes = [], []
        for rate in sorted(rates):
            if code := working_code(len(self._places) * bits, bits, rate):
                self._codes.append(code)
                self._rates.append(rate)
        self._tries = [[n for n, rate in enumerate(self._rates) if rate in own] for own in tries or [rates] * shape[1]]
        self._borne: list[list[int]] = []

    def work(self, llrs: Chunk, sent: Chunk) -> None:
        end = llrs.offset + llrs.count
        np.multiply(llrs.samples, self._signs.take(sent.samples, axis=0), self._llrs[llrs.offset : end])
        if end == len(self._llrs):
            users = np.moveaxis(self._llrs.reshape(len(self._places), *self.input.shape[1:]), 1, 0)
            self._borne.append([self._rates_borne(*each) for each in zip(users, self._tries, strict=True)])

    def _rates_borne(self, slot: Array, tries: list[int]) -> int:
        if not tries:
            return 0
        llrs = slot[self._places].ravel()

        def fails(place: int) -> bool:
            return self._codes[place].decode(llrs, self._iterations) != bytes(self._codes[place].payload_bytes)

        return tries[passed - 1] + 1 if (passed := bisect.bisect_left(tries, True, key=fails)) else 0

    def report(self) -> dict[str, Any]:
        """The ``rates`` that make a working code, the bytes of their ``payloads``, and how many of them were ``borne``
        by each frame and user."""
        payloads = [code.payload_bytes for code in self._codes]
        return {"rates": self._rates, "payloads": payloads, "borne": np.array(self._borne, int)}
