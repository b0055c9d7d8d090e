"""The quality of a link, as a receiver can measure it without being told the truth."""

import math
from typing import Any

import numpy as np

from dsp_blocks._coding import SlotCode
from dsp_blocks._core import Block, Chunk, Input, Slot
from dsp_blocks._modulation import constellation
from dsp_blocks._scenario import Scenario

_ABSENT = 1e12  # a combiner expects more noise than this of a user whose pilots it did not hear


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
        self._code = code = SlotCode(scenario, slot, users)
        self.input = Input(*code.shape[1:])
        self.noise = Input(*code.shape[1:], dtype=np.float32)
        self.packets = Input(len(code.users), code.payload_bytes, dtype=np.uint8, per_frame=True)
        self.valid = Input(len(code.users), dtype=np.uint8, per_frame=True)
        self.turns = Input(len(code.users), dtype=np.uint8, per_frame=True)
        self._points = constellation(scenario.modulation)
        self._symbols, self._noise = np.zeros(code.shape, np.complex64), np.zeros(code.shape, np.float32)
        self._labels = np.zeros(code.shape, np.uint8)
        self._slots, self._passed = np.zeros((2, len(code.users)), np.int64)
        self._error, self._energy, self._disturbance, self._expected = np.zeros((4, len(code.users)))

    def work(self, symbols: Chunk, noise: Chunk, packets: Chunk, valid: Chunk, turns: Chunk) -> None:
        end = symbols.offset + symbols.count
        self._symbols[symbols.offset : end], self._noise[symbols.offset : end] = symbols.samples, noise.samples
        if end < len(self._symbols):
            return
        present = self._noise.min(axis=(0, 1)) < _ABSENT
        self._slots += present
        self._expected += np.where(present, self._noise.mean(axis=(0, 1), dtype=float), 0)
        for port in np.flatnonzero(valid.samples[0] * present).tolist():
            self._code.encode(packets.samples[0, port].tobytes(), port, self._labels)
            self._compare(port, self._points[self._labels[..., port]] * 1j ** int(turns.samples[0, port]))

    def _compare(self, port: int, sent: np.ndarray) -> None:
        heard = self._symbols[..., port].astype(complex)
        energy = np.sum(np.abs(sent) ** 2, axis=0)
        gain = np.sum(heard * sent.conj(), axis=0) / energy
        residue = np.sum(np.abs(heard - gain * sent) ** 2, axis=0)
        self._passed[port] += 1
        self._error[port] += np.sum(np.abs(heard - sent) ** 2)
        self._energy[port] += energy.sum()
        if len(sent) > 1:
            self._disturbance[port] += np.mean(residue / (np.abs(gain) ** 2 + 1e-30)) / (len(sent) - 1)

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
