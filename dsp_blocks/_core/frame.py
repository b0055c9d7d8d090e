"""The TDD frame: one coherence interval, cut into slots."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum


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
