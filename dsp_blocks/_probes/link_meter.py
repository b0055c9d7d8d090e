"""The quality of a link, as a receiver can measure it without being told the truth."""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Slot
from dsp_blocks._modulation import constellation
from dsp_blocks._parts import slot_code_of
from dsp_blocks._receiver import compare_with_sent, sum_noise
from dsp_blocks._scenario import Scenario

_ABSENT = 1e12  # a combiner expects more noise than this of a user whose pilots it did not hear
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
        self._points = constellation(scenario.modulation)
        self._symbols, self._noise = np.zeros(code.shape, np.complex64), np.zeros((2, len(code.users)))
        self._labels = np.zeros(code.shape, np.uint8)
        self._sums = np.zeros((4, code.shape[1]))
        self._slots, self._passed = np.zeros((2, len(code.users)), np.int64)
        self._error, self._energy, self._disturbance, self._expected = np.zeros((4, len(code.users)))

    def work(self, symbols: Chunk, noise: Chunk, packets: Chunk, valid: Chunk, turns: Chunk) -> None:
        end = symbols.offset + symbols.count
        if symbols.offset == 0:
            self._noise[0], self._noise[1] = 0, np.inf
        self._symbols[symbols.offset : end] = symbols.samples
        sum_noise(noise.samples.reshape(-1, noise.samples.shape[2]), self._noise)
        if end < len(self._symbols):
            return
        present = self._noise[1] < _ABSENT
        self._slots += present
        self._expected += np.where(present, self._noise[0] / self._symbols[..., 0].size, 0)
        for port in np.flatnonzero(valid.samples[0] * present).tolist():
            self._code.encode(packets.samples[0, port].tobytes(), port, self._labels)
            points = self._points * _TURNS[turns.samples[0, port]]
            error, energy, disturbance = compare_with_sent(self._symbols, self._labels, port, points, self._sums)
            self._passed[port] += 1
            self._error[port] += error
            self._energy[port] += energy
            self._disturbance[port] += disturbance

    def report(self) -> dict[str, Any]:
        """For each of the ``users``: the three figures (None without a packet), ``packets`` and ``crc_failures``."""
        return {"users": [self._figures(port, user) for port, user in enumerate(self._code.users)]}

    def _figures(self, port: int, user: int) -> dict[str, Any]:
        slots, passed = int(self._slots[port]), int(self._passed[port])
        return {
            "user": user,
            "packets": slots,
            "crc_failures": slots - passed,
            "evm": math.sqrt(self._error[port] / self._energy[port]) if passed else None,
            "sinr_db": _decibels(passed, self._disturbance[port]),
            "estimated_sinr_db": _decibels(slots, self._expected[port]),
        }


def _decibels(count: int, total: float) -> float | None:
    return 10 * math.log10(count / total) if count and 0 < total < math.inf else None
