"""Fast convolution with a matrix of filters, which may change with time."""

import math
from collections.abc import Iterator

import numpy as np

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._numerics import Fft, to_antennas, to_users
from hw._emulation.propagation import PRECURSOR, Propagation, Stretch

_BATCH_ENTRIES, _FEWEST_BLOCKS = 2**16, 12  # of the spectra in one pass: they should stay in the cache


class Convolution:
    """Carries samples over a ``Propagation``, whose filters end ``tail`` samples after they begin.

    The chains ``(frequencies, users, antennas)`` of each direction hold a delay of ``PRECURSOR``. A channel that moves
    is two filters, its value at a knot and its change up to the next; the ramp between them is put on the users'
    samples, which are the fewer.
    """

    def __init__(self, propagation: Propagation, uplink_chains: Array, downlink_chains: Array) -> None:
        self._propagation, self._chains = propagation, {"up": uplink_chains, "down": downlink_chains}
        size, users, antennas = uplink_chains.shape
        self.tail, self._size, self._users = propagation.taps - 1, size, users
        step = self._step = size - self.tail
        self._blocks = max(_FEWEST_BLOCKS, _BATCH_ENTRIES // (size * antennas))
        self._work = aligned_zeros((3, self._blocks * size * max(antennas, 2 * users)))
        self._filters: dict[str, tuple[tuple[int, int], Array]] = {}

        points = np.arange(size)
        self._overlapping = Fft(size, steps=(step, size))
        self._saving = Fft(size, inverse=True, writes=points - self.tail, steps=(size, step))
        self._padding = Fft(size, reads=np.where(points < step, points, -1), steps=(step, size))
        self._inverse = Fft(size, inverse=True)

    def uplink(self, sent: Array, out: Array, time: int) -> None:
        """Fill ``out``, from ``time`` on, by overlap-save. The users' samples begin ``tail`` rows before its own."""
        for stretch, first, end in self._batches(time, len(out)):
            part = sent[first : end + self.tail]
            if self._propagation.spacing:
                part = np.hstack([part, part * self._ramp(stretch, time + first + PRECURSOR - self.tail, len(part))])
            spectra, heard = self._areas(end - first, part.shape[1], out.shape[1])
            self._overlapping(part, _rows(spectra))
            to_antennas(spectra, self._filter("up", stretch), heard)
            self._saving(_rows(heard), out[first:end])

    def coupled(self, sent: Array, transmit: Array, coupling: Array, receive: Array) -> Array:
        """As ``uplink``, through chains ``(frequencies, ports)`` on either side of a flat matrix."""
        out = np.empty((len(sent) - self.tail, coupling.shape[1]), np.complex64)
        for first in range(0, len(out), batch := self._blocks * self._step):
            spectra, heard = self._areas(len(part := out[first : first + batch]), *coupling.shape)
            self._overlapping(sent[first:], _rows(spectra), after=transmit)
            to_antennas(_rows(spectra)[:, None], coupling[None] / np.float32(self._size), _rows(heard)[:, None])
            self._saving(_rows(heard), part, before=receive)
        return out

    def downlink(self, sent: Array, time: int) -> Array:
        """What a burst of the array leaves at the users, by overlap-add, from ``PRECURSOR`` samples before ``time``."""
        users, step = self._users, self._step
        out = np.zeros((len(sent) + 2 * step, users), np.complex64)
        for stretch, first, end in self._batches(time, len(sent)):
            filters = self._filter("down", stretch)
            spectra, heard = self._areas(end - first, sent.shape[1], filters.shape[1])
            self._padding(sent[first:end], _rows(spectra))
            to_users(spectra, filters, heard)
            self._inverse(_rows(heard), _rows(pieces := self._work[2, : heard.size].reshape(heard.shape)))
            joined = np.zeros((len(pieces) + 1, step, filters.shape[1]), np.complex64)
            joined[:-1] = pieces[:, :step]
            joined[1:, : self.tail] += pieces[:, step:]
            arrival = _rows(joined)[: end - first + self.tail]
            target = out[first : first + len(arrival)]
            target += arrival[:, :users]
            if self._propagation.spacing:
                target += arrival[:, users:] * self._ramp(stretch, time + first - PRECURSOR, len(arrival))
        return out[: len(sent) + self.tail]

    def _batches(self, time: int, count: int) -> Iterator[tuple[Stretch, int, int]]:
        first = 0
        while first < count:
            stretch = self._propagation.stretch(time + first)
            end = min(count, first + self._blocks * self._step, stretch.end - time)
            yield stretch, first, end
            first = end

    def _areas(self, samples: int, *ports: int) -> list[Array]:
        """Room for the spectra ``(blocks, frequencies, ports)`` on each side of the channel."""
        rows = math.ceil(samples / self._step) * self._size
        return [self._work[n, : rows * each].reshape(-1, self._size, each) for n, each in enumerate(ports)]

    def _ramp(self, stretch: Stretch, time: int, count: int) -> Array:
        return ((np.arange(count, dtype=np.float32) + (time - stretch.knot)) / self._propagation.spacing)[:, None]

    def _filter(self, direction: str, stretch: Stretch) -> Array:
        key, propagation = (stretch.drop, stretch.knot), self._propagation
        if direction not in self._filters or self._filters[direction][0] != key:
            channel, chains = propagation.channel(*key), self._chains[direction]
            filters = np.empty((self._size, 1 + bool(propagation.spacing), *channel.shape[1:]), np.complex64)
            np.multiply(channel, chains, out=filters[:, 0])
            if propagation.spacing:
                change = propagation.channel(stretch.drop, stretch.knot + propagation.spacing) - channel
                np.multiply(change, chains, out=filters[:, 1])
            self._filters[direction] = key, filters.reshape(self._size, -1, channel.shape[2])
        return self._filters[direction][1]


def _rows(blocks: Array) -> Array:
    return blocks.reshape(-1, blocks.shape[2])
