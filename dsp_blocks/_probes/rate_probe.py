"""Tries many code rates on one uncoded stream."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp_blocks._coding import TransportCode, spread_places, working_code
from dsp_blocks._core import Array, Block, Chunk, Input, Slot
from dsp_blocks._scenario import Scenario


class RateProbe(Block):
    """A ``SoftDemapper``'s ratios and the labels ``sent`` in; finds the highest of ``rates`` that each slot would bear.

    Random bits are what a scrambler makes of the word of zeros, which belongs to every code. So the ratios, with the
    sent bits' signs taken off, can be decoded at any rate. A slot is supposed to bear all rates below its highest.
    """

    def __init__(self, scenario: Scenario, rates: Sequence[float]) -> None:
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
        self._delivered = np.zeros(len(self._codes), np.int64)

    def work(self, llrs: Chunk, sent: Chunk) -> None:
        end = llrs.offset + llrs.count
        np.multiply(llrs.samples, self._signs.take(sent.samples, axis=0), self._llrs[llrs.offset : end])
        if end == len(self._llrs):
            for user in np.moveaxis(self._llrs.reshape(len(self._places), *self.input.shape[1:]), 1, 0):
                self._delivered[: self._rates_borne(user[self._places].ravel())] += 1

    def _rates_borne(self, llrs: Array) -> int:
        def fails(code: TransportCode) -> bool:
            return code.decode(llrs, self._iterations) != bytes(code.payload_bytes)

        return bisect.bisect_left(self._codes, True, key=fails)

    def report(self) -> dict[str, Any]:
        """The payload ``bytes`` that would have been delivered at each of the ``rates`` that make a working code."""
        return {"rates": self._rates, "bytes": self._delivered * [code.payload_bytes for code in self._codes]}
