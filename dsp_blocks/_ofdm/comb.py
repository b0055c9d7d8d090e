"""Downlink pilots on OFDM, laid out as 5G's demodulation reference signals are.

They fill the OFDM symbols of ``scenario.pilot_rows``, and pass the precoder like data. On the air, pilots and data are
one run of ``downlink_symbols`` in the slot ``DOWNLINK_DATA``, so that the modem need not tell them apart.
"""

import math

import numpy as np

from dsp_blocks._core import Array, Chunk, Slot
from dsp_blocks._ofdm.layout import Layout


class PilotComb:
    """Of K users, user k has the subcarriers k, k + K, … to itself, at K times the power of its data.

    So the pilots stay orthogonal on any channel, and a pilot symbol has the power of any other.
    """

    def __init__(self, layout: Layout, rows: tuple[int, ...], users: int) -> None:
        self._users, self._width, self._subbands = users, layout.width, layout.subcarriers // layout.width
        self._known = layout.sequence("downlink pilots", len(rows) * self._subbands * self._width)
        self._known = self._known.reshape(len(rows), -1)
        self.is_pilot = np.isin(
            np.arange(layout.lengths[Slot.DOWNLINK_DATA]) // self._width, rows
        )  # each symbol of the run

    def symbols(self) -> Array:
        """All the pilots, ``(count, subbands, users)``."""
        owners = np.arange(self._known.shape[1])[:, None] % self._users == np.arange(self._users)
        grid = (self._known[..., None] * owners).reshape(len(self._known), self._subbands, self._width, -1)
        return grid.swapaxes(1, 2).reshape(-1, self._subbands, self._users) * np.float32(math.sqrt(self._users))

    def tones(self, pilots: Chunk) -> Array:
        """One received pilot symbol without its known values, ``(subcarriers, ports)``."""
        row = pilots.samples.swapaxes(0, 1).reshape(self._subbands * self._width, -1)
        return row * self._known[pilots.offset // self._width, :, None].conj()

    def nearest(self, tones: Array, users: range) -> Array:
        """Each user's own tone that is nearest to the middle of each subband, ``(subbands, users)``."""
        middles, own = self._width * np.arange(self._subbands)[:, None] + (self._width - 1) / 2, np.array(users)
        steps = np.clip(np.rint((middles - own) / self._users), 0, (len(tones) - 1 - own) // self._users)
        return np.take_along_axis(tones, own + self._users * steps.astype(int), axis=0)
