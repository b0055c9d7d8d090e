"""What an array multiplies each subcarrier and antenna by, to receive and to transmit."""

import math
from collections import deque

import numpy as np

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._ofdm.layout import Layout
from dsp_blocks._ofdm.noise import NoiseFloor, middle

_MOST_CORRECTION = 4  # in amplitude: a weak transmitter is not driven harder than this, at the others' cost
_STALE = 0.03  # the change in an antenna's noise amplitude for which the factors are worked out again
_KEPT_FACTORS = 4  # sets of them: frames that are still under way use the older ones


class ArrayFactors:
    """``latest`` are those to receive and those to transmit, each ``(1, subcarriers, antennas)`` in a stream's order.

    The first hold the ``whitening``, which gives every antenna unit ``noise``. If it ``corrects``, the second make each
    transmit chain look like its receive chain.
    """

    def __init__(self, layout: Layout, antennas: int, corrects: bool) -> None:
        self._layout, self._corrects, self._revision, shape = layout, corrects, -1, (layout.subcarriers, antennas)
        self.noise, self.whitening = NoiseFloor(), np.ones(antennas, np.float32)
        self._kept = deque(aligned_zeros((_KEPT_FACTORS, 2, 1, *shape)))
        self.latest: Array = self._kept[0]
        self._levels = np.zeros((2, *shape), np.float32)
        self._fft, self._window, self._grid = layout.analyser(), layout.window(), aligned_zeros(shape)
        # Pilots are alike in all subbands and would peak, so the users scramble the uplink.
        self._descrambling = layout.in_stream_order(self._window * layout.sequence("uplink").conj()[:, None])

    def update(self, samples: Array, frame: int, ratios: Array, revision: int) -> None:
        """Learn from a frame's first samples, if there are any. ``revision`` changes with the calibration's ratios."""
        whitening = self.whitening
        if len(samples) and self.noise.wants(frame // self._layout.beacon_every):
            self._fft(samples, self._grid, None, self._window)
            self.noise.learn(self._grid)
            whitening = (np.maximum(self.noise.value, middle(self.noise.value) / 4) ** -0.5).astype(np.float32)
            whitening = whitening if np.abs(whitening / self.whitening - 1).max() > _STALE else self.whitening
        if whitening is not self.whitening or revision != self._revision:
            self.whitening, self._revision = whitening, revision
            self._make(ratios)

    def _make(self, ratios: Array) -> None:
        """The transmit factors have unit mean power on each subcarrier, but for the radio's scale."""
        self._kept.rotate()
        self.latest = self._kept[0]
        (receive,), (transmit,) = self.latest
        np.multiply(self._descrambling, self.whitening, receive)
        scale = self._layout.array_unit / math.sqrt(self._layout.fft_size)
        if not self._corrects:
            transmit[:] = scale
            return
        wanted, limited = self._levels
        np.abs(np.divide(self.whitening, ratios, transmit), wanted)
        limited[:] = wanted
        np.minimum(wanted, _MOST_CORRECTION * np.median(limited, 1, overwrite_input=True, keepdims=True), out=limited)
        rms = np.sqrt(np.vecdot(limited, limited) / len(self.whitening))[:, None]
        limited *= scale / rms
        transmit *= np.divide(limited, wanted, limited)
