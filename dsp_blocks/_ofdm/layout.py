"""Where a frame's symbols lie in time and frequency.

Downlink pilots are laid out as 5G's demodulation reference signals are. They lie in the OFDM symbols of
``scenario.pilot_rows``, and pass the precoder like data. On the air, pilots and data are one run of
``downlink_symbols`` in the slot ``DOWNLINK_DATA``, so that the modem need not tell them apart.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from dsp_blocks._core import DMRS_GROUPS, Array, Frame, Slot, fft_size
from dsp_blocks._ofdm.grid import ResourceGrid

SYNC_SYMBOLS = 2
_CONTROL_SUBCARRIERS = 144  # at least, which codes the beacon's message at a rate under 1/7


class Layout(ResourceGrid):
    """A frame as OFDM symbols. Places are in samples from the frame's start, on the base station's clock:

        quiet | ranging | gap | pilots | uplink data | guard, gap | sync, sync, message | downlink | quiet

    That is a whole ``period``. Of a ``cycle`` of ``beacon_every`` frames, only the first has the beacon and is used for
    ranging, and only the last ends with the quiet symbol; the others are so much shorter.

    Symbol ``t`` of a slot lies on subcarrier ``t mod width`` of its subband, in the slot's OFDM symbol ``t // width``.
    A symbol of unit power lies ``backoff_db`` below a radio's full scale, and so do the array's ``antenna_power`` and
    a user's ``user_power``.
    """

    def __init__(
        self,
        subbands: int,
        width: int,
        prefix: int,
        frame: Frame,
        beacon_every: int,
        backoff_db: float,
        antenna_power: float,
        user_power: float,
    ) -> None:
        super().__init__(subbands * width, fft_size(subbands * width), prefix, width)
        self.lengths = [
            *frame.lengths[: Slot.DOWNLINK_PILOTS],
            0,
            sum(frame.lengths[Slot.DOWNLINK_PILOTS :]),
        ]  # by Slot
        self.rows = [math.ceil(length / self.width) for length in self.lengths]  # OFDM symbols
        self.beacon_rows = SYNC_SYMBOLS + math.ceil(_CONTROL_SUBCARRIERS / self.subcarriers)

        self.ranging = self.symbol
        self.pilots = 3 * self.symbol
        self.uplink_data = self.pilots + self.rows[Slot.UPLINK_PILOTS] * self.symbol
        self.turnaround = (self.rows[Slot.UPLINK_DATA] + self.rows[Slot.GUARD] + 1) * self.symbol
        self.beacon = self.uplink_data + self.turnaround
        self.period = self.beacon + (self.beacon_rows + self.rows[Slot.DOWNLINK_DATA] + 1) * self.symbol
        self.beacon_every, self._beacon_length = beacon_every, self.beacon_rows * self.symbol
        self._bare = self.period - self._beacon_length - self.symbol
        self.cycle = self.period + (self.beacon_every - 1) * self._bare
        self.mean_period = self.cycle / self.beacon_every

        # The amplitude on a radio's scale of a unit symbol. It is fixed, so that the effective gain is steady.
        self.unit = 10 ** (-backoff_db / 20) * math.sqrt(self.fft_size / self.subcarriers)
        self.array_unit = self.unit / math.sqrt(antenna_power)
        self.user_unit = self.unit / math.sqrt(user_power)

    def start(self, frame: int) -> int:
        """The sample at which a frame begins, if frame 0 begins at 0."""
        cycles, place = divmod(frame, self.beacon_every)
        return cycles * self.cycle + place * self._bare + (place > 0) * self._beacon_length

    def frame_at(self, time: int) -> int:
        """The frame that holds a sample."""
        cycles, within = divmod(time, self.cycle)
        place = min(max(within - self._beacon_length, 0) // self._bare, self.beacon_every - 1)
        return cycles * self.beacon_every + place

    def has_beacon(self, frame: int) -> bool:
        return frame % self.beacon_every == 0

    def downlink(self, frame: int) -> int:
        """The place in a frame of its first precoded sample."""
        return self.beacon + self.has_beacon(frame) * self._beacon_length

    def spent(self, slot: Slot) -> float:
        """Subcarriers times OFDM symbols that a data slot's direction takes: all of the frame but guard_symbols."""
        if slot == Slot.DOWNLINK_DATA:
            return (self.rows[slot] + (self.beacon_rows + 1) / self.beacon_every) * self.subcarriers
        return (self.beacon // self.symbol - self.rows[Slot.GUARD]) * self.subcarriers


class PilotPattern(NamedTuple):
    """Where each port lies in a pilot symbol. It has some ``offsets`` in every ``period`` of the ``subcarriers``, with
    the signs of its ``covers``, at ``boost`` times the power of its users' data."""

    subcarriers: int
    period: int
    offsets: Array  # (ports, elements)
    covers: Array  # likewise. Those of ports with the same offsets are orthogonal
    boost: int

    @classmethod
    def of(cls, dmrs: str, ports: int, subcarriers: int) -> Self:
        """In the comb, port p of P has the subcarriers p, p + P, … to itself, so that it is orthogonal on any channel.

        In a DM-RS, ports 2g and 2g + 1 share group g. The boost is the count of groups (TS 38.214, table 4.1-1).
        """
        port = np.arange(ports)
        if dmrs not in DMRS_GROUPS:
            return cls(subcarriers, ports, port[:, None], np.ones((ports, 1), np.float32), ports)
        groups, covers = np.array(DMRS_GROUPS[dmrs]), np.array([[1, 1], [1, -1]], np.float32)
        return cls(subcarriers, groups.size, groups[port // 2], covers[port % 2], math.ceil(ports / 2))

    @property
    def taken(self) -> Array:
        """Whether each subcarrier is a pilot's. The others carry data."""
        return np.isin(np.arange(self.subcarriers) % self.period, self.offsets)

    @property
    def variance(self) -> float:
        """What ``despread`` leaves of noise of unit power."""
        return 1 / (self.boost * self.covers.shape[1])

    def elements(self, port: int) -> Array:
        """A port's subcarriers in each period that the band's edge has not cut short, ``(periods, elements)``."""
        offsets = self.offsets[port]
        return np.arange(0, self.subcarriers - offsets[-1], self.period)[:, None] + offsets

    def despread(self, tones: Array, port: int) -> Array:
        """A port's gain in each of those periods, from ``tones`` whose last axis is the subcarriers."""
        return (tones[..., self.elements(port)] * self.covers[port]).mean(axis=-1) / math.sqrt(self.boost)


class PilotComb:
    """A ``pattern`` in some ``rows`` of the downlink, for users who each have a ``port``.

    Users who share a port get different sequences, which makes them noise to each other. Of the steps of the run,
    ``is_pilot`` marks those in the pilot symbols, and ``has_data`` those of the data slot.
    """

    def __init__(self, layout: Layout, rows: tuple[int, ...], pattern: PilotPattern, port: Array) -> None:
        self.rows, self.pattern, self.port = np.array(rows, int), pattern, port
        self.width, self._subbands = layout.width, layout.subcarriers // layout.width
        self._sequence = np.tril(port[:, None] == port, -1).sum(axis=1)  # of each user
        names = [f"downlink pilots {n}" if n else "downlink pilots" for n in range(self._sequence.max() + 1)]
        known = [layout.sequence(name, len(rows) * layout.subcarriers) for name in names]
        self._known = np.stack(known, axis=-1).reshape(len(rows), layout.subcarriers, len(names))
        for first, *others in (pattern.elements(each).T for each in range(len(pattern.offsets))):
            for other in others:  # all sequences turn alike under a cover, which so parts the ports whoever uses them
                turn = self._known[:, other, :1] / self._known[:, first, :1]
                self._known[:, other, 1:] = self._known[:, first, 1:] * turn
        self.is_pilot = np.isin(np.arange(layout.lengths[Slot.DOWNLINK_DATA]) // self.width, rows)
        self.has_data = ~(self.is_pilot & pattern.taken.all())

    def symbols(self) -> Array:
        """The pilot symbols, with zeros for any data: ``(count, subbands, users)``."""
        pattern, users = self.pattern, len(self.port)
        signs = np.zeros((pattern.period, users), np.float32)
        signs[pattern.offsets[self.port], np.arange(users)[:, None]] = pattern.covers[self.port]
        grid = self._known[..., self._sequence] * signs[np.arange(pattern.subcarriers) % pattern.period]
        grid = grid.reshape(len(self._known), self._subbands, self.width, users)
        return grid.swapaxes(1, 2).reshape(-1, self._subbands, users) * np.float32(math.sqrt(pattern.boost))

    def tones(self, pilots: Array, offset: int, users: range) -> Array:
        """The pilot symbol that some users got at an ``offset``, less their sequences: ``(subcarriers, users)``."""
        row = pilots.swapaxes(0, 1).reshape(self._subbands * self.width, -1)
        return row * self._known[offset // self.width][:, self._sequence[users]].conj()

    def nearest(self, tones: Array, users: range) -> Array:
        """Each user's pilot nearest to the middle of each subband, despread to unit noise: ``(subbands, users)``."""
        pattern, middles = self.pattern, self.width * np.arange(self._subbands)[:, None] + (self.width - 1) / 2
        offsets, covers = pattern.offsets[self.port[users]], pattern.covers[self.port[users]]
        last = (len(tones) - 1 - offsets[:, -1]) // pattern.period
        periods = np.clip(np.rint((middles - offsets.mean(axis=1)) / pattern.period), 0, last).astype(int)
        own = tones[pattern.period * periods[..., None] + offsets, np.arange(len(users))[:, None]]
        return (own * covers).sum(axis=-1) / math.sqrt(covers.shape[1])
