"""Downlink pilots on OFDM, laid out as 5G's demodulation reference signals are.

They fill the OFDM symbols of ``scenario.pilot_rows``, and pass the precoder like data. On the air, pilots and data are
one run of ``downlink_symbols`` in the slot ``DOWNLINK_DATA``, so that the modem need not tell them apart.
"""

import math

import numpy as np

from dsp_blocks._core import Array, Slot
from dsp_blocks._ofdm.layout import Layout


class PilotComb:
    """Of P ``ports``, port p has the subcarriers p, p + P, … to itself, at P times the power of its users' data.

    So the ports stay orthogonal on any channel, and a pilot symbol has the power of any other. Users who share a
    ``port`` get different sequences, which makes them noise to each other.
    """

    def __init__(self, layout: Layout, rows: tuple[int, ...], ports: int, port: Array) -> None:
        self.ports, self.port = ports, port
        self._width, self._subbands = layout.width, layout.subcarriers // layout.width
        self._sequence = np.tril(port[:, None] == port, -1).sum(axis=1)  # of each user
        names = [f"downlink pilots {n}" if n else "downlink pilots" for n in range(self._sequence.max() + 1)]
        known = [layout.sequence(name, len(rows) * layout.subcarriers) for name in names]
        self._known = np.stack(known, axis=-1).reshape(len(rows), layout.subcarriers, -1)
        self.is_pilot = np.isin(np.arange(layout.lengths[Slot.DOWNLINK_DATA]) // self._width, rows)  # of the run

    def symbols(self) -> Array:
        """All the pilots, ``(count, subbands, users)``."""
        owners = np.arange(self._known.shape[1])[:, None] % self.ports == self.port
        grid = (self._known[..., self._sequence] * owners).reshape(len(self._known), self._subbands, self._width, -1)
        return grid.swapaxes(1, 2).reshape(-1, self._subbands, len(self.port)) * np.float32(math.sqrt(self.ports))

    def tones(self, pilots: Array, offset: int, users: range) -> Array:
        """The pilot symbol that some users got at an ``offset``, less its known values: ``(subcarriers, users)``."""
        row = pilots.swapaxes(0, 1).reshape(self._subbands * self._width, -1)
        return row * self._known[offset // self._width][:, self._sequence[users]].conj()

    def nearest(self, tones: Array, users: range) -> Array:
        """Each user's own tone that is nearest to the middle of each subband, ``(subbands, users)``."""
        middles, own = self._width * np.arange(self._subbands)[:, None] + (self._width - 1) / 2, self.port[users]
        steps = np.clip(np.rint((middles - own) / self.ports), 0, (len(tones) - 1 - own) // self.ports)
        return np.take_along_axis(tones, own + self.ports * steps.astype(int), axis=0)
