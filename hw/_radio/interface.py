"""The one interface between a flowgraph and the air."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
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
    ``burst_gap`` is the silence, in samples, that the radio needs between two bursts.
    """

    deaf_together: int | None = None
    burst_gap = 0
    _parts: tuple[NDArray[Any], ...] = ()
    _parts_time = 0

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

        They are gathered, and go to ``transmit`` with the ``last``. A radio that can send them sooner overrides this.
        """
        if not self._parts or time != self._parts_time + sum(map(len, self._parts)):
            self._parts, self._parts_time = (), time  # a burst that was never finished is not sent
        if not last:
            self._parts += (samples.copy(),)
            return
        parts, self._parts = self._parts, ()
        self.transmit(np.concatenate([*parts, samples]) if parts else samples, self._parts_time)

    @abstractmethod
    def receive(self, out: NDArray[Any], time: int) -> bool:
        """Fill ``out`` with what arrived from ``time`` on, waiting for it if need be.

        Calls come in order and do not overlap; samples between them are skipped. Returns False if any sample was
        lost, with zeros in its place.
        """

    def status(self) -> dict[str, Any]:
        """The counters, and whatever else the radio can tell of itself, as plain data."""
        return asdict(self.counters)

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
