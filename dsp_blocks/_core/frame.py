"""The TDD frame, one coherence interval cut into slots, and the sizes that parameters and mathematics both go by."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "gaussian": 0}
# The code-division groups of each type of NR's DM-RS (TS 38.211, 7.4.1.1.2): the pair of subcarriers that a group's
# two ports share. The groups fill a period, which repeats across the band.
DMRS_GROUPS = {"type1": ((0, 2), (1, 3)), "type2": ((0, 1), (2, 3), (4, 5))}
LOWEST_RATE, HIGHEST_RATE = 0.02, 0.93  # 5G NR's tables run from 30/1024 to 948/1024


def fft_size(subcarriers: int) -> int:
    """The least ``2ⁿ`` or ``3 · 2ⁿ`` of which the subcarriers fill at most three quarters."""
    return min(size for n in range(24) for size in (2 << n, 3 << n) if 3 * size >= 4 * subcarriers)


def even_angles(users: int) -> tuple[float, ...]:
    """Bearings in degrees, spread evenly within ±60°."""
    return tuple(120 * (user + 0.5) / users - 60 for user in range(users))


class Slot(IntEnum):
    """The parts of a frame, in time order."""

    UPLINK_PILOTS = 0
    UPLINK_DATA = 1
    GUARD = 2
    DOWNLINK_PILOTS = 3
    DOWNLINK_DATA = 4


@dataclass(frozen=True)
class Frame:
    """The length of each slot in symbols, indexed by ``Slot``."""

    lengths: tuple[int, int, int, int, int]

    @property
    def symbols(self) -> int:
        """The coherence interval τc."""
        return sum(self.lengths)

    def start(self, slot: Slot) -> int:
        """The position of a slot's first symbol in the frame."""
        return sum(self.lengths[:slot])

    def chunks(self, slot: Slot, size: int) -> Iterator[tuple[int, int]]:
        """The ``(offset, count)`` of each chunk when a slot is cut into chunks of at most ``size`` symbols."""
        length = self.lengths[slot]
        return ((offset, min(size, length - offset)) for offset in range(0, length, size))
