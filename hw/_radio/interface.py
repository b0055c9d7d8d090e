"""The one interface between a flowgraph and the air."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from time import sleep
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass
class RadioCounters:
    """What has gone wrong since the radio opened."""

    late: int = 0  # bursts that came after their time, and were dropped
    overflows: int = 0  # stretches of received samples that were lost
    underflows: int = 0  # bursts that ran dry while being sent
    clipped: int = 0  # samples beyond full scale


class Radio(ABC):
    """Timed transmission and reception of complex64 samples on one clock.

    Time is a whole number of samples since ``open``. Arrays are ``(count, *shape)``. A sampled radio has
    ``shape == (channels,)`` and full scale ±1 in each of I and Q. A symbol radio has ``shape == (subbands, ports)``
    and noise of unit power, and its clock counts symbols.

    The constructor only keeps settings, so that a radio can be handed to another process; ``open`` takes the device.
    A fault that costs samples is counted in ``counters`` and never shifts the clock. A fault that ends the radio
    raises ``RunError``, and no call waits for ever. An overflow may leave the chains with new phases.

    ``deaf_together`` adjacent channels stop hearing their antennas while any of them sends: 1 if a channel that is
    given only zeros goes on listening, 2 on a two-channel USRP. None says that this is not known.
    ``burst_gap`` is the silence, in samples, that the radio needs between two bursts. A radio
    ``continues_bursts`` if one that begins where another ends joins it without a seam. ``packet_size`` is how many
    received samples come at a time, if that is known.
    """

    deaf_together: int | None = None
    burst_gap = 0
    continues_bursts = False
    packet_size: int | None = None
    __parts: NDArray[Any] | None = None
    __parts_end: int | None = None
    __gathered, __dropping = 0, False

    most_frames_in_flight: int | None = None
    """The most frames that a flowgraph may have under way round this radio, if there is a limit."""

    def __init__(self, shape: tuple[int, ...], sample_rate: float) -> None:
        self.shape = shape
        self.sample_rate = sample_rate
        self.counters = RadioCounters()

    def open(self) -> None:  # noqa: B027
        """Take the device and start the clock."""

    def close(self) -> None:  # noqa: B027
        """Release the device. Safe to call twice."""

    @abstractmethod
    def now(self) -> int:
        """The clock: a burst for an earlier time is certainly late."""

    @abstractmethod
    def transmit(self, samples: NDArray[Any], time: int) -> None:
        """Send a burst whose first sample leaves at ``time``; the radio is silent between bursts.

        Bursts come in order and do not overlap. A late one is dropped whole and counted. ``samples`` stays untouched
        until the caller's frame ends only on a symbol radio; a sampled radio copies what it needs.
        """

    def transmit_part(self, samples: NDArray[Any], time: int, last: bool) -> None:
        """Send a burst in parts, each of which begins where the one before ends.

        They are gathered, and go to ``transmit`` with the ``last``, unless the radio ``continues_bursts``.
        """
        if time != self.__parts_end:  # a burst that was never finished is given up
            self.__gathered, self.__dropping = 0, False
        self.__parts_end = None if last else time + len(samples)
        if self.continues_bursts:
            if not self.__dropping:
                late = self.counters.late
                self.transmit(samples, time)
                self.__dropping = self.counters.late > late
        elif last and not self.__gathered:
            self.transmit(samples, time)
        else:
            start, end = self.__gathered, self.__gathered + len(samples)
            if self.__parts is None or len(self.__parts) < end:
                earlier, self.__parts = self.__parts, np.empty((2 * end, *self.shape), np.complex64)
                if earlier is not None:
                    self.__parts[:start] = earlier[:start]
            self.__parts[start:end], self.__gathered = samples, end
            if last:
                self.transmit(self.__parts[:end], time - start)

    @abstractmethod
    def receive(self, out: NDArray[Any], time: int) -> bool:
        """Fill ``out`` with what arrived from ``time`` on, waiting for it if need be.

        Calls come in order and do not overlap; samples between them are skipped. Returns False if any sample was
        lost, with zeros in its place.
        """

    def stall(self, seconds: float) -> None:
        """Take no samples from the device for a while, as a busy host would, to provoke an overflow."""
        sleep(seconds)

    def status(self) -> dict[str, Any]:
        """The counters, and whatever else the radio can tell of itself, as plain data."""
        return asdict(self.counters)

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
