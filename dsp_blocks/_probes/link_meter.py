"""The quality of a link, as a receiver can measure it without being told the truth."""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Slot
from dsp_blocks._modulation import constellation
from dsp_blocks._parts import holes_of, slot_code_of
from dsp_blocks._receiver import compare_with_sent, tally_slot
from dsp_blocks._scenario import Scenario

_TURNS = np.array([1, 1j, -1, -1j], np.complex64)


class LinkMeter(Block):
    """Equalised symbols z and their expected ``noise`` in, with a ``PacketDecoder``'s three outputs.

    A packet that passes its CRC is coded again, which gives the symbols s that were sent. Unlike the nearest points
    of the constellation, these do not flatter a weak link. Over such packets, for each user:

    - ``evm`` is ``√(Σ|z − s|² / Σ|s|²)``, so it includes the error of the gain estimate;
    - ``sinr_db`` leaves that error out. With ``z = c s + e`` fitted to each coherence block of n symbols, it is the
      inverse of the mean of ``Σ|e|² / ((n − 1) |c|²)``.

    ``estimated_sinr_db`` is the inverse of the mean ``noise``: the receiver's own belief, over failed packets too.
    """

    def __init__(self, scenario: Scenario, slot: Slot = Slot.DOWNLINK_DATA, users: range | None = None) -> None:
        self._code = code = slot_code_of(scenario, slot, users)
        self.input = Input(*code.shape[1:])
        self.noise = Input(*code.shape[1:], dtype=np.float32)
        self.packets = Input(len(code.users), code.payload_bytes, dtype=np.uint8, per_frame=True)
        self.valid = Input(len(code.users), dtype=np.uint8, per_frame=True)
        self.turns = Input(len(code.users), dtype=np.uint8, per_frame=True)
        self._points, self._labels = (
            _TURNS[:, None] * constellation(scenario.modulation),
            np.zeros(code.shape, np.uint8),
        )
        self._sums, self._totals = np.zeros((6, math.prod(code.shape[1:]))), np.zeros((len(code.users), 6))
        self._holes, self._seen = holes_of(scenario, slot), 0.0

    def work(self, symbols: Chunk, noise: Chunk, packets: Chunk, valid: Chunk, turns: Chunk) -> None:
        if symbols.offset == 0 or not self._seen:
            self._code.encode_all(packets.samples[0], self._labels, valid.samples[0].nonzero()[0].copy())
            self._sums[:], self._seen = 0, 0.0
        labels = self._labels[symbols.offset : (end := symbols.offset + symbols.count)]
        if self._holes is None:
            compare_with_sent(symbols.samples, noise.samples, labels, self._points, turns.samples[0], self._sums)
            self._seen += symbols.count
        else:
            self._compare_around(self._holes[symbols.offset : end, :, None], symbols, noise, labels, turns.samples[0])
        if end == len(self._labels):
            tally_slot(self._sums, self._seen, valid.samples[0], self._totals)

    def _compare_around(self, holes: Array, symbols: Chunk, noise: Chunk, labels: Array, turns: Array) -> None:
        """The holes are given no error and no noise, and their energy is taken out again."""
        sent = self._points[turns & 3, labels] * holes
        heard, variances = np.where(holes, sent, symbols.samples), np.where(holes, 0, noise.samples)
        compare_with_sent(heard, variances, labels, self._points, turns, self._sums)
        self._sums[1] -= np.square(np.abs(sent)).sum(axis=0).ravel()
        self._seen += symbols.count - np.count_nonzero(holes) / holes.shape[1]

    def end_frame(self, frame: int) -> None:
        self._seen = 0.0

    def report(self) -> dict[str, Any]:
        """For each of the ``users``: the three figures (None without a packet), ``packets`` and ``crc_failures``."""
        return {"users": [self._figures(port, user) for port, user in enumerate(self._code.users)]}

    def _figures(self, port: int, user: int) -> dict[str, Any]:
        slots, expected, passed, error, energy, disturbance = self._totals[port].tolist()
        slots, passed = int(slots), int(passed)
        return {
            "user": user,
            "packets": slots,
            "crc_failures": slots - passed,
            "evm": math.sqrt(error / energy) if passed else None,
            "sinr_db": _decibels(passed, disturbance),
            "estimated_sinr_db": _decibels(slots, expected),
        }


def _decibels(count: int, total: float) -> float | None:
    return 10 * math.log10(count / total) if count and 0 < total < math.inf else None
